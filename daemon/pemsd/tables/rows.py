"""Splits lines into cells, and gathers the cells below the header into columns."""

import csv
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pemsd.tables import limits
from pemsd.tables.sheet import Heading, Sheet, TableError, count

_LINES_IN_A_CELL = 20
_CHUNK_ROWS = 5000

Row = tuple[int, list[str]]  # the line's number, from 1, and its cells


def _parse(text: str, separator: str, strict: bool = False) -> list[str] | None:
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=strict), [])
    except csv.Error:
        return None


def _quoted(lines: list[str], index: int, separator: str) -> tuple[list[str] | None, int]:
    """The cells of a row with quotes, or None if one never closes, and how many lines the row takes."""
    cells = _parse(lines[index].strip(" ") + "\n", separator)
    if not cells or not cells[-1].endswith("\n"):
        return cells, 1
    for size in range(2, _LINES_IN_A_CELL + 1):
        if cells := _parse(" ".join(lines[index : index + size]), separator, strict=True):
            return cells, size
    return None, 1


def split_rows(lines: list[str], start: int, separator: str, lenient: bool = False) -> Iterator[Row]:
    """Rows from this index on, without empty ones. A space as separator stands for any run of blanks."""
    blank = f' \t\u00a0"{separator}'
    index = start
    while index < len(lines):
        line, size = lines[index], 1
        if line.strip(blank):
            cells = None
            if '"' in line:
                cells, size = _quoted(lines, index, separator)
                if cells is None and not lenient:
                    raise TableError("a quotation mark opens a cell and nothing closes it.", index + 1)
            yield index + 1, cells or line.split(None if separator == " " else separator)
        index += size


def gather(
    lines: list[str], start: int, separator: str, headings: list[Heading], header_line: int, notes: list[str]
) -> Sheet:
    width = len(headings)
    if width * (len(lines) - start) > limits.CELLS:
        raise TableError(f"more than the limit of {limits.CELLS:,} cells. Remove the columns not needed.")
    numbers: list[int] = []
    sizes: list[int] = []
    parts: list[list[str]] = [[] for _ in headings]
    rows = split_rows(lines, start, separator)
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        for number, cells in chunk:
            if len(cells) < width and number == len(lines) and sizes and sizes[-1] >= width:
                # The file ends inside this row, so its last number may have lost digits.
                cells.pop()
                notes.append(f"The file ends in the middle of line {number}; the rest of it is missing.")
            numbers.append(number)
            sizes.append(len(cells))
            if len(cells) != width:
                _fit(cells, width, number, separator)
        for part, column in zip(parts, zip(*(cells for _, cells in chunk), strict=True), strict=True):
            part.append("\n".join(column))
    if not numbers:
        raise TableError("there are no rows of data below the header.", header_line)
    # A footer is short by nature, and a row without a time is reported later.
    short = [
        number
        for number, size in zip(numbers, sizes, strict=True)
        if size < width and number < len(lines) and size > 2
    ]
    if 0 < len(short) < len(numbers) / 2:
        notes.append(
            f"The cells at the end of {count(len(short), 'short row')} are missing, first on line {short[0]}."
        )
    return Sheet(headings, header_line, separator, np.array(numbers), ["\n".join(part) for part in parts])


def _fit(cells: list[str], width: int, line: int, separator: str) -> None:
    if any(cell.strip() for cell in cells[width:]) and any(cell.strip()[:1].isdigit() for cell in cells):
        hint = (
            "If commas also stand inside numbers, save the table with semicolons or decimal points."
            if separator == ","
            else "Give each column a name, and put text that holds the separator in quotes."
        )
        raise TableError(f"the row has {len(cells)} cells but the header has {width}. {hint}", line)
    cells[width:] = []
    cells.extend([""] * (width - len(cells)))
