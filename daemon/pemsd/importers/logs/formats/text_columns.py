"""Lines of text as a transposed array, in which row 0 holds the first byte of every line, and the numbers in them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pemsd.importers.logs.log_file import cache_sized
from pemsd.quantities.columns import Bools, Ints

MAX_LINE_BYTES = 500
_LINES_AT_ONCE = 512  # this many lines fit the processor's fastest cache while they are transposed

Text = NDArray[np.uint8]


def transposed(buffer: Text, starts: Ints, length: int, spare_rows: int = 0) -> Text:
    """The spare rows come first, and are left for the caller to fill."""
    windows = np.ndarray(len(buffer) - length + 1, f"V{length}", buffer, strides=(1,))
    text = np.empty((spare_rows + length, len(starts)), np.uint8)
    for first in range(0, len(starts), _LINES_AT_ONCE):
        part = slice(first, first + _LINES_AT_ONCE)
        text[spare_rows:, part] = windows[starts[part]].view(np.uint8).reshape(-1, length).T
    return text


def decimal(text: Text, columns: list[int]) -> Ints:
    """The decimal number in these columns of each line. Digits are first added in fours, which fit 16 bits."""
    digits = text[columns[:1] * (-len(columns) % 4) + columns] & 15
    digits[: -len(columns) % 4] = 0
    pairs = digits[0::2] * 10 + digits[1::2]
    total = np.zeros(text.shape[1], np.int64)
    for four in pairs[0::2] * np.uint16(100) + pairs[1::2]:
        total *= 10_000
        total += four
    return total


def identifiers(text: Text, columns: list[int]) -> NDArray[np.uint32]:
    """The hexadecimal number in up to 8 columns of each line."""
    total = np.zeros(text.shape[1], np.uint32)
    for byte in hex_bytes(text, columns):
        total <<= 8
        total |= byte
    return total


def hex_bytes(text: Text, columns: list[int]) -> Text:
    """The bytes that these columns spell in hexadecimal, with one row for each pair of digits."""
    digits = text[columns]
    nibbles = (digits & 15) + (digits >= ord("A")).view(np.uint8) * 9
    if len(columns) % 2:
        nibbles = np.concatenate((np.zeros_like(nibbles[:1]), nibbles))
    return np.asarray(nibbles[0::2] * 16 + nibbles[1::2])


def is_hex(text: Text) -> Bools:
    # One comparison checks both ends of a range, because a byte below it wraps round in the subtraction.
    return np.asarray((text - ord("0") < 10) | ((text | 0x20) - ord("a") < 6))


class Heads(NamedTuple):
    """A text of one width that takes the place of each line's beginning, so that the lines have fewer layouts."""

    text: Text
    ends: Ints  # where the rest of each line begins; a line without a rest is left out


class Lines:
    """The lines of a text that ends with a line end."""

    def __init__(self, text: bytes) -> None:
        self.buffer = np.frombuffer(text, np.uint8)
        ends = [start + np.flatnonzero(part == ord("\n")) for start, part in cache_sized(self.buffer)]
        self.ends = np.concatenate(ends)
        self.starts = np.concatenate(([0], self.ends + 1))[:-1]

    def by_length(self, heads: Heads | None = None) -> Iterator[tuple[Ints, Text]]:
        """For each length of line, the indexes of those lines and their transposed text."""
        starts = heads.ends if heads else self.starts
        lengths = (self.ends - starts).clip(0, MAX_LINE_BYTES + 1)
        for length in np.flatnonzero(np.bincount(lengths)).tolist():
            if 0 < length <= MAX_LINE_BYTES:
                where = np.flatnonzero(lengths == length)
                text = transposed(self.buffer, starts[where], length, len(heads.text) if heads else 0)
                for place, row in enumerate(heads.text if heads else ()):
                    row.take(where, out=text[place], mode="clip")
                yield where, text
