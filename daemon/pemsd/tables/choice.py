"""Decides what each column may become: by the settings' column map, else by its heading."""

from dataclasses import dataclass

from pemsd.errors import did_you_mean
from pemsd.settings.model import Table, TableColumn
from pemsd.tables import names
from pemsd.tables.names import Meaning
from pemsd.tables.sheet import Heading, Sheet, TableError, listing, quote
from pemsd.tables.unit_text import squash, suffix_of, symbol


@dataclass(frozen=True)
class Choice:
    heading: Heading
    meaning: Meaning
    mapped: bool = False
    scale: float = 1
    offset: float = 0


def choose(sheet: Sheet, table: Table, notes: list[str]) -> list[Choice]:
    """Every candidate; several may give the same column."""
    choices = [
        _mapped(sheet, heading, key, entry)
        for key, entry in table.columns.items()
        for heading in _find(sheet, key, entry)
    ]
    headings = {choice.heading for choice in choices}
    targets = {choice.meaning.target for choice in choices}
    if "zero_check" in targets:
        targets.add(names.ACTIVE)
    for heading in (heading for heading in sheet.headings if heading not in headings):
        try:
            meaning = names.recognise(heading)
        except TableError as error:
            raise TableError(str(error), sheet.header_line) from None
        if meaning and meaning.target not in targets:
            choices.append(Choice(heading, meaning))
            odd = [text for text in names.stated_units(heading) if suffix_of(text) is None]
            if odd and meaning.unit:
                notes.append(
                    f"{heading.label} was read in {symbol(meaning.unit)}, as its name says; "
                    f"the unit {quote(odd[0])} is not known."
                )
    return choices


def _mapped(sheet: Sheet, heading: Heading, key: str, entry: TableColumn) -> Choice:
    meaning = names.of_key(key)
    other = names.contradiction(meaning, names.stated_units(heading))
    if other and not {"scale", "offset"} & entry.model_fields_set:
        raise TableError(
            f"{heading.place}: table.columns.{key} reads it in {symbol(meaning.unit)}, but the table gives "
            f"{quote(other)}. Use a key in that unit or a scale; scale = 1 says that the table is wrong.",
            sheet.header_line,
        )
    return Choice(heading, meaning, True, entry.scale, entry.offset)


def _find(sheet: Sheet, key: str, entry: TableColumn) -> list[Heading]:
    if entry.number is not None:
        if entry.number > len(sheet.headings):
            raise TableError(
                f"table.columns.{key} names column {entry.number}, but there are only {len(sheet.headings)}.",
                sheet.header_line,
            )
        return [sheet.headings[entry.number - 1]]
    name = entry.name or ""
    found = _named(sheet.headings, name)
    if not found:
        titles = [heading.name for heading in sheet.headings if heading.name]
        advice = f"The columns are {listing(list(map(quote, titles)), 80)}." if titles else "Give its number."
        if not name.isascii():
            advice += ' If their letters look wrong, set table.encoding, such as "cp1250".'
        raise TableError(
            f"table.columns.{key}: there is no column {quote(name)}.{did_you_mean(name, titles)} {advice}",
            sheet.header_line,
        )
    if entry.source is None:
        return found
    from_source = [heading for heading in found if squash(heading.source) == squash(entry.source)]
    if not from_source:
        raise TableError(
            f"table.columns.{key}: no column {quote(name)} has the source {quote(entry.source)}. "
            f"There are {listing([heading.label for heading in found])}.",
            sheet.header_line,
        )
    return from_source


def _named(headings: list[Heading], name: str) -> list[Heading]:
    """The closest kind of match that there is: exact, then loose, then with the unit on one side only."""
    word = squash(name)
    exact = [heading for heading in headings if heading.name == name.strip()]
    if exact or not word:
        return exact
    return [heading for heading in headings if squash(heading.name) == word] or [
        heading
        for heading in headings
        if word in (squash(names.split_brackets(heading.name)[0]), squash(heading.name + heading.unit))
    ]
