"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pemsd.columns import Bools, Floats
from pemsd.tables.sheet import Heading, Sheet, TableError, quote
from pemsd.tables.unit_text import agree, suffix_of

UNREADABLE = "?"
_BLANK = re.compile(r"|[-–—.]+|-?nan|#?n[./]?[avd]\.?|<na>|null|none|nil|nat|missing|no data|not available", re.I)
_NOT_PLAIN = re.compile(r"[^0-9.,eE+\-\n]")
_NUMBER = re.compile(r"([-+]?) ?((?:\d|[.,]\d)(?:[\d.,]|[ '’](?=\d{3}(?!\d)))*(?:[eE][-+]?\d+)?)(-?) ?(.*)")
_OTHER = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{_OTHER[mark]}]\d{{3}})+"


def _cells(pattern: str) -> re.Pattern[str]:
    return re.compile(f"^(?:{pattern})$", re.M)


_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_AMBIGUOUS = _cells(_EITHER)
_WITH_THOUSANDS = {mark: _cells(rf"{_grouped(mark)}(?:[{mark}]\d*)?") for mark in _OTHER}
# Cells that can be read with this decimal mark only.
_PROOF = {
    mark: _cells(rf"(?!{_EITHER}$)(?:[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?|{_grouped(mark)}(?:[{mark}]\d*)?)")
    for mark in _OTHER
}


@dataclass(frozen=True)
class Parsed:
    values: Floats
    unreadable: Bools


def is_blank(cell: str) -> bool:
    """Empty, or one of the ways to write "no value"."""
    return _BLANK.fullmatch(cell.strip()) is not None


def tidy_cell(cell: str, unit: str) -> str:
    """Sign, digits and marks alone. The column's own unit may stand beside the number."""
    cell = unicodedata.normalize("NFKC", cell[:100]).replace("−", "-").strip().removeprefix("'")
    if is_blank(cell):
        return ""
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1]
    match = _NUMBER.fullmatch(cell.replace("–", "-"))
    if not match or (match[1] and match[3]):
        return UNREADABLE
    if match[4] and not (unit and agree(unit, suffix_of(match[4]) or "")):
        return UNREADABLE
    return match[1] + match[3] + re.sub("[ '’]", "", match[2])


def tidy(text: str, unit: str) -> str:
    if not _NOT_PLAIN.search(text) and "-\n" not in text and not text.endswith("-"):
        return text
    cells = [cell.strip() for cell in text.split("\n")]
    odd = {cell: tidy_cell(cell, unit) for cell in set(cells) if _NOT_PLAIN.search(cell) or cell[-1:] == "-"}
    return "\n".join([odd.get(cell, cell) for cell in cells])


def proves(text: str, mark: str) -> bool:
    """Whether a cell can be read with this decimal mark only."""
    return mark in _proofs(text)


def _proofs(text: str) -> dict[str, re.Match[str]]:
    found = {}
    for mark, other in _OTHER.items():
        # The cheap search spares most columns a second look at every cell.
        possible = mark in text or re.search(rf"[{other}]\d{{3}}[{other}]", text)
        if possible and (match := _PROOF[mark].search(text)):
            found[mark] = match
    return found


def decimal_marks(sheet: Sheet, texts: dict[Heading, str], given: str | None) -> dict[Heading, str]:
    """Each tidied column's decimal mark: by its own cells, else by those of the other columns."""
    if given:
        return dict.fromkeys(texts, given)

    def line(match: re.Match[str]) -> int:
        return int(sheet.lines[match.string.count("\n", 0, match.start())])

    proofs = {heading: _proofs(text) for heading, text in texts.items()}
    in_file = {mark for found in proofs.values() for mark in found}
    marks = {}
    for heading, found in proofs.items():
        if len(found) == 2:
            raise TableError(
                f"{heading.place}: {quote(found[','][0])} has a decimal comma or thousands points, but "
                f"{quote(found['.'][0])} on line {line(found['.'])} has a decimal point or thousands commas. "
                'Correct the cell, or set table.decimal to "." or ",".',
                line(found[","]),
            )
        options = set(found) or in_file
        if not options and sheet.separator == "," and "," not in texts[heading]:
            options = {"."}
        if len(options) != 1 and (match := _AMBIGUOUS.search(texts[heading])):
            mark = _MARK_NAMES["." if "." in match[0] else ","]
            raise TableError(
                f"{heading.place}: the {mark} in {quote(match[0])} may mark decimals or thousands, and the "
                'other cells do not settle which. Set table.decimal to "." or ",".',
                line(match),
            )
        marks[heading] = max(options, default=".")
    return marks


def to_numbers(text: str, mark: str) -> Parsed:
    """A tidied column's values."""
    other = _OTHER[mark]
    if other in text:
        text = _WITH_THOUSANDS[mark].sub(lambda match: match[0].replace(other, ""), text)
        text = text.replace(other, UNREADABLE)
    cells = text.replace(",", ".").split("\n")
    unreadable = np.zeros(len(cells), dtype=bool)
    with suppress(ValueError):
        return Parsed(np.array([float(cell) if cell else np.nan for cell in cells]), unreadable)
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            values[row] = float(cell)
        except ValueError:
            unreadable[row] = not is_blank(cell)
    return Parsed(values, unreadable)
