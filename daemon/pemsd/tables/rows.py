"""Splits lines into cells."""

import csv
from collections.abc import Iterator

from pemsd.tables.sheet import TableError

_LINES_IN_A_CELL = 20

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
