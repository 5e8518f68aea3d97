"""What the formats with one frame on each line of text have in common."""

import re
import string
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from pemsd.importers.logs.clock import MAX_STAMP_S, Piece
from pemsd.importers.logs.formats.base import Head
from pemsd.importers.logs.formats.bulk_text import Form, Reader, read_frames
from pemsd.importers.logs.log_file import LogFile
from pemsd.importers.logs.messages import Row
from pemsd.quantities.columns import SECOND_NS, Ints
from pemsd.recording.frames import CLASSIC_PAYLOAD, MAX_PAYLOAD, FrameFlag

MAX_LINE_LENGTH = 10_000
FD_SIZES = (*range(9), 12, 16, 20, 24, 32, 48, 64)  # the payload of an FD frame, by its length code
HIGHEST_11_BIT_ID = 0x7FF
# Plain numbers, because arithmetic on FrameFlag would take longer than reading the frame.
EXTENDED, REMOTE, ERROR, FD, BITRATE_SWITCH, ERROR_PASSIVE, SENT = map(int, FrameFlag)

_COARSEST_STAMP_NS = 1_000_000
_DECIMAL = re.compile(r"(-?\d{1,19})(?:[.,](\d{0,30}))?(?:[eE]([-+]\d\d?))?", re.ASCII)
_HEX = re.compile(r"(?:0[xX])?([0-9A-Fa-f]{1,8})")
_DIGITS = re.compile(r"(\d{1,10})(?:[.,]0)?", re.ASCII)  # pandas saves a whole number as 8.0
_HEX_BYTES = {high + low: int(high + low, 16) for high in string.hexdigits for low in string.hexdigits}
_SHORT_HEX_BYTES = _HEX_BYTES | {f"{byte:{case}}": byte for byte in range(16) for case in "xX"}
_DECIMAL_BYTES = {f"{byte:0{width}}": byte for byte in range(256) for width in (1, 2, 3)}


class LineReader(ABC):
    def __init__(self, file: LogFile) -> None:
        self.file = file
        self.number = 0  # of the line that is being read

    @abstractmethod
    def parse(self, line: str) -> Row | None:
        """Returns the line's frame, or None for a header or another line that is meant to hold no frame.

        Raises ValueError or LookupError for a line that cannot be read.
        """

    def may_be_cut(self, line: str) -> bool:
        """Whether a last line without a line end could be the beginning of a different frame."""
        return False

    @property
    def state(self) -> Hashable:
        return None

    def bulk_form(self) -> Form | None:
        return None

    def sample_row(self, match: re.Match[bytes]) -> Row | None:
        return self.parse(match.string.decode("latin-1").strip())

    @classmethod
    def read(cls, file: LogFile) -> Iterator[Piece]:
        return read_text(file, cls(file))

    def plain_rows(self, first: int, text: bytes, after_frames: bool) -> list[Row]:
        lines = text.decode("latin-1").split("\n")
        rows, unended = [], first + len(lines) - 1
        for self.number, line in enumerate(map(str.strip, lines), first):
            if not line:
                continue
            is_last = self.number == unended and self.file.at_end
            try:
                if len(line) > MAX_LINE_LENGTH or (is_last and self.may_be_cut(line)):
                    raise ValueError("the line is not whole")
                if row := self.parse(line):
                    rows.append(row)
            except (ValueError, LookupError):
                if is_last and self.number > 1:
                    self.file.cut_short = True
                else:
                    self.file.skip(self.number, line.encode("latin-1"))
        return rows


def read_text(file: LogFile, reader: Reader) -> Iterator[Piece]:
    has_frames = False
    for frames in read_frames(reader, file.text()):
        if not (has_frames := has_frames or bool(len(frames))):
            file.check_first_frame_is_near()
        yield Piece(frames, file.share)


def has_line(pattern: re.Pattern[str]) -> Callable[[Head], bool]:
    """Recognises a format by any line that begins with the pattern."""
    return lambda head: any(pattern.match(line) for line in head.lines if len(line) <= MAX_LINE_LENGTH)


def matched(pattern: re.Pattern[str], line: str) -> re.Match[str]:
    if not (match := pattern.fullmatch(line)):
        raise ValueError("the line has another form")
    return match


def checked_row(t_ns: int, can_id: int, flags: int, bus: int, data: bytes) -> Row:
    """Raises ValueError for values that no CAN frame has."""
    highest_id = (1 << 29) - 1 if flags & (EXTENDED | ERROR) else HIGHEST_11_BIT_ID
    longest = MAX_PAYLOAD if flags & FD else CLASSIC_PAYLOAD
    if can_id > highest_id or len(data) > longest or not 0 <= bus < 256 or abs(t_ns) >= MAX_STAMP_S * SECOND_NS:
        raise ValueError("a value is out of range")
    return t_ns, can_id, flags, bus, data


def time_ns(text: str, unit_ns: int = SECOND_NS) -> int:
    """Converts a time stamp without going through a float, which would blur the microseconds of a date."""
    whole, fraction, exponent = matched(_DECIMAL, text).groups("")
    decimals = len(fraction) - int(exponent or 0)
    if exponent.startswith("+") and unit_ns * 10.0**-decimals > _COARSEST_STAMP_NS:
        raise ValueError("a spreadsheet has rounded the stamp, as in 1.7E+09")
    scale: int = 10 ** abs(decimals)
    digits_ns = int(whole + fraction) * unit_ns
    return (digits_ns + scale // 2) // scale if decimals > 0 else digits_ns * scale


def number(text: str, hexadecimal: bool = False) -> int:
    """Stricter than int(), which also takes signs and underscores."""
    return int(matched(_HEX if hexadecimal else _DIGITS, text)[1], 16 if hexadecimal else 10)


def payload(cells: Sequence[str], size: int, hexadecimal: bool = True, padded: bool = True) -> bytes:
    """The data bytes, of which there must be `size`. Padded hexadecimal bytes have two digits each."""
    if len(cells) != size:
        raise ValueError("the length does not fit the data")
    values = _DECIMAL_BYTES if not hexadecimal else _HEX_BYTES if padded else _SHORT_HEX_BYTES
    return bytes([values[cell] for cell in cells])


def date_ns(year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: int = 0) -> int:
    """Takes a date without a time zone as UTC. Raises ValueError if there is no such date."""
    if not 1970 <= year < 2200:
        raise ValueError("the year is out of range")
    return int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()) * SECOND_NS


def with_deltas_summed(pieces: Iterable[Piece], file: LogFile, option: str) -> Iterator[Piece]:
    """For tools that can stamp each frame with the time since the one before, and do not say so in the log."""
    are_deltas: bool | None = None
    elapsed_ns = 0
    for piece in pieces:
        frames = piece.records
        if not len(frames):
            continue
        if are_deltas is None and (are_deltas := _are_deltas(frames["t_ns"])):
            file.remarks.append(f"The {file.title}'s stamps were read as the time since the frame before ({option}).")
        if are_deltas:
            frames["t_ns"] = elapsed_ns + np.cumsum(frames["t_ns"])
            elapsed_ns = int(frames["t_ns"][-1])
        yield piece


def _are_deltas(stamps_ns: Ints) -> bool:
    """Deltas are small, fall about as often as they rise, and are no larger at the end than at the beginning."""
    count = len(stamps_ns)
    if count < 3 or (stamps_ns[0] and count < 50) or np.median(stamps_ns) > 100 * SECOND_NS:
        return False
    changes = np.diff(stamps_ns[1:])
    grows = np.median(stamps_ns[count * 3 // 4 :]) > stamps_ns[: count // 2 + 1].max()
    return bool(3 * (changes < 0).sum() >= (changes > 0).sum() and not grows and stamps_ns[1:].any())
