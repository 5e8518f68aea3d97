"""Reads candump's log form and its console form.

A log has few layouts of line. So one line is matched by a pattern, and every line of the same layout is then
decoded with it, column by column. For that the text is transposed: row 0 holds the first byte of each line.
"""

import re
from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pemsd.columns import SECOND_NS, Bools, Ints
from pemsd.logs.clock import DAY_NS, MAX_STAMP_S, Piece
from pemsd.logs.log_file import LogFile
from pemsd.recording.frames import CLASSIC_FRAME, CLASSIC_PAYLOAD, FRAME, MAX_PAYLOAD, FrameFlag, Frames

_STAMP = rb"""\s*\(\s*(?:(?P<date>\d{4}-\d\d-\d\d)[ T](?P<hour>\d\d):(?P<minute>\d\d):)?
    (?P<second>\d{1,10})(?:[.,](?P<fraction>\d{1,9})\d*)?\)\s+"""
_BUS = rb"(?P<bus>[!-~]+)\s+"
_ID = rb"(?P<id>[0-9A-F]{8}|[0-9A-F]{3})"
_LOG_FRAME = rb"""\#(?:(?P<remote>R)[0-9A-F]?|(?:\#(?P<fd>[0-9A-F]))?(?P<data>(?:\.?[0-9A-F]{2})*))
    (?:_[9A-F])?(?:\s+(?P<way>[RT]))?\s*"""
_CONSOLE_EXTRAS = rb"(?:(?P<way>[RT])X\s+(?P<switch>[B-])\s+(?P<passive>[E-])\s+)?"
_CONSOLE_FRAME = rb"""\s+(?:\[(?P<size>\d\d?)\]|\{(?P<code>[0-9A-F])\})
    (?:\s+(?P<remote>remote\s+request)|(?P<data>(?:\s+[0-9A-F]{2})*))(?:\s+ERRORFRAME|\s+'(?P<text>.*)')?\s*"""
_FORMS = (_BUS + _ID + _LOG_FRAME, _BUS + _CONSOLE_EXTRAS + _ID + _CONSOLE_FRAME)
STAMPED = tuple(re.compile(_STAMP + form, re.X | re.I) for form in _FORMS)
UNSTAMPED = tuple(re.compile(rb"\s*" + form, re.X | re.I) for form in _FORMS)
_ERROR_DETAIL = re.compile(rb"\s+[a-z-]+(\{.*\})?\s*")  # what -e prints below an error frame
_DROPS = re.compile(rb"DROPCOUNT: dropped (\d{1,10}) ")
MAX_LINE_BYTES = 500
_FIRST_FRAME_WITHIN_MIB = 8

_ERROR_BIT = 0x2000_0000
_HEX_DIGITS = b"0123456789abcdefABCDEF"
_LINES_AT_ONCE = 512  # they are transposed within the fastest cache

Text = NDArray[np.uint8]


def _transposed(buffer: Text, starts: Ints, length: int) -> Text:
    windows = sliding_window_view(buffer, length).view(f"V{length}")[:, 0]
    text = np.empty((length, len(starts)), np.uint8)
    for first in range(0, len(starts), _LINES_AT_ONCE):
        part = slice(first, first + _LINES_AT_ONCE)
        text[:, part] = windows[starts[part]].view(np.uint8).reshape(-1, length).T
    return text


def _decimal(text: Text, columns: list[int]) -> Ints:
    """Two digits at a time, while they fit a byte."""
    total = np.zeros(text.shape[1], np.int64)
    for start, stop in pairwise(sorted({0, *range(len(columns) % 2, len(columns) + 1, 2)})):
        digits = text[columns[start:stop]] & 15
        total *= 100
        total += digits[0] * 10 + digits[1] if len(digits) == 2 else digits[0]
    return total


def _hex_bytes(text: Text, columns: list[int]) -> Text:
    """A row for each two digits."""
    digits = text[columns]
    nibbles = (digits & 15) + (digits >= ord("A")).view(np.uint8) * 9
    if len(columns) % 2:
        nibbles = np.concatenate((np.zeros_like(nibbles[:1]), nibbles))
    return np.asarray(nibbles[0::2] * 16 + nibbles[1::2])


class _Layout:
    """Which columns of a line hold what. Raises ValueError for a line that only looks like a frame."""

    def __init__(self, match: re.Match[bytes]) -> None:
        fields = match.groupdict()
        line = match.string

        def columns(name: str) -> list[int]:
            return list(range(*match.span(name))) if fields.get(name) else []

        self.bus_name: bytes = fields["bus"]
        self.dated = bool(fields["date"])
        self._day_ns = (
            (date.fromisoformat(fields["date"].decode()) - date(1970, 1, 1)).days * DAY_NS if self.dated else 0
        )
        self._whole = {unit_s: columns(name) for name, unit_s in (("hour", 3600), ("minute", 60), ("second", 1))}
        self._fraction = columns("fraction")
        self._digits = [column for part in (*self._whole.values(), self._fraction) for column in part]
        self._id = columns("id")
        self._data = [column for column in columns("data") if line[column] in _HEX_DIGITS]
        self.size = len(self._data) // 2
        self._flags = _flags(fields)
        stated = int(fields.get("size") or 0) if not fields.get("code") else min(8, int(fields["code"], 16))
        if "size" in fields and not fields["remote"] and stated != self.size:
            raise ValueError("the length does not fit the data")
        if self.size > (MAX_PAYLOAD if self._flags & FrameFlag.FD else 8):
            raise ValueError("too much data")
        if not 0 <= self._day_ns < MAX_STAMP_S * SECOND_NS:
            raise ValueError("no date")
        varying = {*self._digits, *self._id, *self._data, *columns("text")}
        self._fixed = [(column, byte) for column, byte in enumerate(line) if column not in varying]

    def fits(self, text: Text) -> Bools:
        fits = np.ones(text.shape[1], bool)
        for column, byte in self._fixed:
            fits &= text[column] == byte
        # Below its range, a byte wraps round to far above it.
        for column in self._digits:
            fits &= text[column] - ord("0") < 10
        for column in self._id + self._data:
            fits &= (text[column] - ord("0") < 10) | ((text[column] | 0x20) - ord("a") < 6)
        return fits

    def decode(self, text: Text, dtype: np.dtype[np.void]) -> tuple[Frames, Bools]:
        """The frames, and which of them are sound."""
        whole_s = _decimal(text, self._whole[1])
        if self.dated:
            whole_s += _decimal(text, self._whole[3600]) * 3600 + _decimal(text, self._whole[60]) * 60
            whole_s += self._day_ns // SECOND_NS
        fraction_ns = _decimal(text, self._fraction) * 10 ** (9 - len(self._fraction))
        ids = np.zeros(text.shape[1], np.uint32)
        for byte in _hex_bytes(text, self._id):
            ids <<= 8
            ids |= byte
        frames = np.zeros(text.shape[1], dtype)
        frames["t_ns"] = np.minimum(whole_s, MAX_STAMP_S) * SECOND_NS + fraction_ns
        frames["id"], frames["size"] = ids & (_ERROR_BIT - 1), self.size
        frames["flags"] = self._flags | (FrameFlag.EXTENDED if len(self._id) > 3 else 0)
        frames["flags"][ids & _ERROR_BIT != 0] = self._flags | FrameFlag.ERROR
        for place, byte in enumerate(_hex_bytes(text, self._data)):
            frames["data"][:, place] = byte
        return frames, whole_s < MAX_STAMP_S


def _flags(fields: dict[str, bytes]) -> int:
    fd_bits = int(fields.get("fd") or b"0", 16)
    marks = {
        FrameFlag.REMOTE: fields["remote"],
        FrameFlag.FD: fields.get("fd") or len(fields.get("size") or b"") == 2,  # [08] is FD, [8] is not
        FrameFlag.BITRATE_SWITCH: fd_bits & 1 or fields.get("switch") in (b"B", b"b"),
        FrameFlag.ERROR_PASSIVE: fd_bits & 2 or fields.get("passive") in (b"E", b"e"),
        FrameFlag.SENT: fields["way"] in (b"T", b"t"),
    }
    return sum(int(flag) for flag, marked in marks.items() if marked)


def _layout(line: bytes) -> _Layout | None:
    match = STAMPED[0].fullmatch(line) or STAMPED[1].fullmatch(line)
    try:
        return _Layout(match) if match else None
    except ValueError:
        return None


def _are_gaps(stamps_ns: Ints) -> bool:
    """Whether each stamp is the time since the frame before (-td). They are printed just like -tz's."""
    count = len(stamps_ns)
    if count < 3 or (stamps_ns[0] and count < 50) or np.median(stamps_ns) > 100 * SECOND_NS:
        return False
    changes = np.diff(stamps_ns[1:])
    grows = np.median(stamps_ns[count * 3 // 4 :]) > stamps_ns[: count // 2 + 1].max()
    return bool(3 * (changes < 0).sum() >= (changes > 0).sum() and not grows and stamps_ns[1:].any())


class _Reader:
    def __init__(self, file: LogFile) -> None:
        self.dropped = 0
        self._file = file
        self._buses: dict[bytes, int] = {}

    def frames(self, number: int, text: bytes) -> Frames:
        ended = text.endswith(b"\n")
        buffer = np.frombuffer(text if ended else text + b"\n", np.uint8)
        ends = np.flatnonzero(buffer == ord("\n"))
        starts = np.concatenate(([0], ends[:-1] + 1))
        lengths = ends - starts
        found: list[tuple[_Layout, Ints, Text]] = []
        for length in np.flatnonzero(np.bincount(np.minimum(lengths, MAX_LINE_BYTES + 1))).tolist():
            if 0 < length <= MAX_LINE_BYTES:
                lines = np.flatnonzero(lengths == length)
                found += _by_layout(_transposed(buffer, starts[lines], length), lines)
        dtype = FRAME if any(layout.size > CLASSIC_PAYLOAD for layout, _, _ in found) else CLASSIC_FRAME
        frames, sound = np.zeros(len(ends), dtype), np.zeros(len(ends), bool)
        for layout, where, part in sorted(found, key=lambda each: int(each[1][0])):
            decoded, sound[where] = layout.decode(part, dtype)
            decoded["bus"] = self._bus(layout.bus_name)
            frames.put(where, decoded)
            self._file.local_time |= layout.dated
        if not ended and _is_cut(text[starts[-1] :], frames, sound):
            self._file.cut_short, sound[-1], lengths[-1] = True, False, 0
        for index in np.flatnonzero(~sound & (lengths > 0)).tolist():
            self._leave_out(number + index, text[starts[index] : ends[index]])
        return frames if sound.all() else frames.compress(sound)

    def _bus(self, name: bytes) -> int:
        """can1 is bus 1, unless vcan1 came first."""
        if name not in self._buses:
            digits = name[len(name.rstrip(b"0123456789")) :]
            wanted = [int(digits)] if 0 < len(digits) < 3 else []
            free = (bus for bus in (*wanted, *range(256)) if bus not in self._buses.values())
            if (bus := next(free, None)) is None:
                raise self._file.error("names more than 256 CAN interfaces, so it seems damaged")
            self._buses[name] = bus
        return self._buses[name]

    def _leave_out(self, number: int, line: bytes) -> None:
        if drops := _DROPS.match(line):
            self.dropped += int(drops[1])
        elif line.strip() and not _ERROR_DETAIL.fullmatch(line):
            self._file.skip(number, line)


def _by_layout(text: Text, lines: Ints) -> Iterator[tuple[_Layout, Ints, Text]]:
    """Sorts equally long lines by layout, and passes over those that are no frame."""
    while len(lines):
        layouts = ((index, _layout(line.tobytes())) for index, line in enumerate(text.T))
        first, layout = next(((index, layout) for index, layout in layouts if layout), (0, None))
        if layout is None:
            return
        fits = layout.fits(text)
        if fits.all():
            yield layout, lines, text
            return
        yield layout, lines[fits], text.compress(fits, axis=1)
        fits[: first + 1] = True
        text, lines = text.compress(~fits, axis=1), lines[~fits]


def _is_cut(last_line: bytes, frames: Frames, sound: Bools) -> bool:
    if not sound[-1]:
        return last_line.lstrip().startswith(b"(")
    # The log form states no length. Cut between two bytes it is still a frame, but shorter than its like.
    alike = sound & (frames["id"] == frames["id"][-1]) & (frames["flags"] == frames["flags"][-1])
    sizes = frames["size"][alike]
    return b"#" in last_line and len(sizes) > 1 and bool(sizes[-1] < sizes[:-1].min())


def read_candump(file: LogFile) -> Iterator[Piece]:
    reader = _Reader(file)
    gaps: bool | None = None
    elapsed_ns = 0
    for number, text in file.text():
        frames = reader.frames(number, text)
        if not len(frames):
            if gaps is None and file.position >= _FIRST_FRAME_WITHIN_MIB << 20:
                raise file.nothing_found(f"CAN frame in its first {_FIRST_FRAME_WITHIN_MIB} MiB")
            continue
        if gaps is None and (gaps := _are_gaps(frames["t_ns"])):
            file.remarks.append("The CAN log's stamps were read as the time since the frame before (candump -td).")
        if gaps:
            frames["t_ns"] = elapsed_ns + np.cumsum(frames["t_ns"])
            elapsed_ns = int(frames["t_ns"][-1])
        yield Piece(frames, file.share)
    if reader.dropped:
        file.remarks.append(f"The CAN log says that candump dropped frames: {reader.dropped}.")
