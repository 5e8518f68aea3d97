"""Reads candump's log form and its console form.

A log has few layouts of line. So one line is matched by a pattern, and every line of the same layout is then
decoded with it, column by column.
"""

import re
from collections.abc import Iterator
from datetime import date

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pemsd.columns import SECOND_NS, Bools, Ints
from pemsd.logs.clock import DAY_NS, HOUR_NS, MAX_STAMP_S, Piece
from pemsd.logs.log_file import LogFile
from pemsd.recording.records import FRAME, MAX_PAYLOAD, FrameFlag, Frames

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

_ERROR_BIT = 0x2000_0000
_NOT_HEX = 16
_NIBBLES = np.array([int(chr(c), 16) if chr(c) in "0123456789abcdefABCDEF" else _NOT_HEX for c in range(256)], np.uint8)

Rows = NDArray[np.uint8]


class _Layout:
    """Which columns of a line hold what. Raises ValueError for a line that only looks like a frame."""

    def __init__(self, match: re.Match[bytes]) -> None:
        fields = match.groupdict()
        line = np.frombuffer(match.string, np.uint8)

        def columns(name: str) -> list[int]:
            return list(range(*match.span(name))) if fields.get(name) else []

        self.bus_name: bytes = fields["bus"]
        self.dated = bool(fields["date"])
        self._day_ns = (
            (date.fromisoformat(fields["date"].decode()) - date(1970, 1, 1)).days * DAY_NS if self.dated else 0
        )
        self._whole, self._whole_s = [], []
        for name, unit_s in (("hour", HOUR_NS // SECOND_NS), ("minute", 60), ("second", 1)):
            self._whole += columns(name)
            self._whole_s += [unit_s * 10**power for power in reversed(range(len(columns(name))))]
        self._fraction = columns("fraction")
        self._id = columns("id")
        self._data = [column for column in columns("data") if _NIBBLES[line[column]] != _NOT_HEX]
        self._size = len(self._data) // 2
        self._flags = _flags(fields)
        stated = int(fields.get("size") or 0) if not fields.get("code") else min(8, int(fields["code"], 16))
        if "size" in fields and not fields["remote"] and stated != self._size:
            raise ValueError("the length does not fit the data")
        if self._size > (MAX_PAYLOAD if self._flags & FrameFlag.FD else 8):
            raise ValueError("too much data")
        if not 0 <= self._day_ns < MAX_STAMP_S * SECOND_NS:
            raise ValueError("no date")
        varying = self._whole + self._fraction + self._id + self._data + columns("text")
        self._fixed = np.setdiff1d(np.arange(len(line)), varying)
        self._fixed_bytes = line[self._fixed]

    def fits(self, rows: Rows, nibbles: Rows) -> Bools:
        fits: Bools = (rows[:, self._fixed] == self._fixed_bytes).all(axis=1)
        fits &= nibbles[:, self._whole + self._fraction].max(axis=1) < 10
        fits &= nibbles[:, self._id + self._data].max(axis=1) < _NOT_HEX
        return fits

    def decode(self, nibbles: Rows, frames: Frames, where: Ints) -> Bools:
        """Fills in frames[where], and says which of them are sound."""
        whole_s = nibbles[:, self._whole] @ np.array(self._whole_s, np.int64) + self._day_ns // SECOND_NS
        fraction_ns = nibbles[:, self._fraction] @ 10 ** (8 - np.arange(len(self._fraction)))
        ids = nibbles[:, self._id] @ 16 ** np.arange(len(self._id))[::-1]
        extended = FrameFlag.EXTENDED if len(self._id) > 3 else 0
        frames["t_ns"][where] = np.minimum(whole_s, MAX_STAMP_S) * SECOND_NS + fraction_ns
        frames["id"][where] = ids & (_ERROR_BIT - 1)
        frames["flags"][where] = self._flags | np.where(ids & _ERROR_BIT, int(FrameFlag.ERROR), int(extended))
        frames["size"][where] = self._size
        frames["data"][where, : self._size] = nibbles[:, self._data[0::2]] << 4 | nibbles[:, self._data[1::2]]
        sound: Bools = whole_s < MAX_STAMP_S
        return sound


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
        frames, sound = np.zeros(len(ends), FRAME), np.zeros(len(ends), bool)
        found = []
        for length in np.unique(lengths[(lengths > 0) & (lengths <= MAX_LINE_BYTES)]).tolist():
            lines = np.flatnonzero(lengths == length)
            for layout, where, nibbles in _by_layout(sliding_window_view(buffer, length)[starts[lines]], lines):
                sound[where] = layout.decode(nibbles, frames, where)
                self._file.local_time |= layout.dated
                found.append((where, layout.bus_name))
        for where, name in sorted(found, key=lambda each: int(each[0][0])):
            frames["bus"][where] = self._bus(name)
        if not ended and _is_cut(text[starts[-1] :], frames, sound):
            self._file.cut_short, sound[-1], lengths[-1] = True, False, 0
        for index in np.flatnonzero(~sound & (lengths > 0)).tolist():
            self._leave_out(number + index, text[starts[index] : ends[index]])
        return frames if sound.all() else frames[sound]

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


def _by_layout(rows: Rows, lines: Ints) -> Iterator[tuple[_Layout, Ints, Rows]]:
    """Sorts equally long lines by layout, and passes over those that are no frame."""
    nibbles = _NIBBLES.take(rows)
    while len(rows):
        layouts = ((index, _layout(row.tobytes())) for index, row in enumerate(rows))
        first, layout = next(((index, layout) for index, layout in layouts if layout), (0, None))
        if layout is None:
            return
        fits = layout.fits(rows, nibbles)
        yield layout, lines[fits], nibbles[fits]
        fits[: first + 1] = True
        rows, lines, nibbles = rows[~fits], lines[~fits], nibbles[~fits]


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
            continue
        if gaps is None and (gaps := _are_gaps(frames["t_ns"])):
            file.remarks.append("The CAN log's stamps were read as the time since the frame before (candump -td).")
        if gaps:
            frames["t_ns"] = elapsed_ns + np.cumsum(frames["t_ns"])
            elapsed_ns = int(frames["t_ns"][-1])
        yield Piece(frames, file.share)
    if reader.dropped:
        file.remarks.append(f"The CAN log says that candump dropped frames: {reader.dropped}.")
