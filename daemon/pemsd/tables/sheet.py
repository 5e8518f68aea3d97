"""A table as text: its columns, what stands above them, and the line that each row came from."""

from dataclasses import dataclass

import numpy as np

from pemsd.columns import Bools, Floats, Ints


class TableError(Exception):
    """A fault in a table. The reader adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(frozen=True)
class Heading:
    number: int  # from 1
    name: str = ""
    source: str = ""
    unit: str = ""

    @property
    def label(self) -> str:
        if not self.name:
            return f"column {self.number}"
        return quote(self.name) + (f" ({self.source[:20]})" if self.source else "")

    @property
    def place(self) -> str:
        return f"column {self.number}, {self.label}" if self.name else self.label


@dataclass(frozen=True)
class Sheet:
    headings: list[Heading]
    header_line: int
    separator: str
    lines: Ints
    # One string for each column, a cell to a line: millions of small strings would take ten times the memory.
    texts: list[str]

    def text(self, heading: Heading) -> str:
        return self.texts[heading.number - 1]

    def plain(self, heading: Heading) -> Floats | None:
        """The column's values, where they were read as plain numbers at once."""
        return None

    def cell(self, heading: Heading, row: int) -> str:
        return self.text(heading).split("\n", row + 1)[row].strip()

    def is_empty(self, heading: Heading) -> bool:
        return self.text(heading).isspace() or not self.text(heading)

    def first_line(self, rows: Bools) -> int:
        return int(self.lines[np.argmax(rows)])

    def first(self, heading: Heading, rows: Bools) -> str:
        """The first of these cells and its line, for a note."""
        return f"first {quote(self.cell(heading, int(np.argmax(rows))))} on line {self.first_line(rows)}"


def quote(text: str) -> str:
    text = "".join(char if char.isprintable() else " " for char in text[:200]).strip()
    return f'"{text[:60]}…"' if len(text) > 60 else f'"{text}"'


def count(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: list[str], most: int = 40) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
