"""The output of candump, in its log form and its console form.

Lines of one layout are decoded together, column by column, as `bulk_text` describes.
"""

import re
from collections.abc import Iterator
from datetime import date

import numpy as np

from pemsd.importers.logs.clock import DAY_NS, MAX_STAMP_S, Piece
from pemsd.importers.logs.formats.base import Format, Head
from pemsd.importers.logs.formats.text_columns import (
    MAX_LINE_BYTES,
    Lines,
    Text,
    decimal,
    hex_bytes,
    identifiers,
    is_hex,
)
from pemsd.importers.logs.formats.text_lines import with_deltas_summed
from pemsd.importers.logs.log_file import LogFile
from pemsd.quantities.columns import SECOND_NS, Bools, Ints
from pemsd.recording.frames import CLASSIC_FRAME, CLASSIC_PAYLOAD, FRAME, MAX_PAYLOAD, FrameFlag, Frames

_STAMP = rb"""\s*\(\s*(?:(?P<date>\d{4}-\d\d-\d\d)[ T](?P<hour>\d\d):(?P<minute>\d\d):)?
    (?P<second>\d{1,10})(?:[.,](?P<fraction>\d{1,9})\d*)?\)\s+"""
_BUS = rb"(?P<bus>[!-~]+)\s+"
_ID = rb"(?P<id>[0-9A-F]{8}|[0-9A-F]{3})"
_LOG_FRAME = rb"""\#(?:(?P<remote>R)[0-9A-F]?|(?:\#(?P<fd>[0-9A-F]))?(?P<data>(?:\.?[0-9A-F]{2})*))
    (?:_[9A-F])?(?:\s+(?P<direction>[RT]))?\s*"""
_CONSOLE_EXTRAS = rb"(?:(?P<direction>[RT])X\s+(?P<switch>[B-])\s+(?P<passive>[E-])\s+)?"
_CONSOLE_FRAME = rb"""\s+(?:\[(?P<size>\d\d?)\]|\{(?P<code>[0-9A-F])\})
    (?:\s+(?P<remote>remote\s+request)|(?P<data>(?:\s+[0-9A-F]{2})*))(?:\s+ERRORFRAME|\s+'(?P<text>.*)')?\s*"""
_FORMS = (_BUS + _ID + _LOG_FRAME, _BUS + _CONSOLE_EXTRAS + _ID + _CONSOLE_FRAME)
_STAMPED = tuple(re.compile(_STAMP + form, re.X | re.I) for form in _FORMS)
_UNSTAMPED = tuple(re.compile(rb"\s*" + form, re.X | re.I) for form in _FORMS)
_ERROR_DETAIL = re.compile(rb"\s+[a-z-]+(\{.*\})?\s*")  # what -e prints below an error frame
_DROPS = re.compile(rb"DROPCOUNT: dropped (\d{1,10}) ")

_ERROR_BIT = 0x2000_0000
_HEX_DIGITS = b"0123456789abcdefABCDEF"


class _Layout:
    """Says which columns of a line hold which field. Raises ValueError for a line that only looks like a frame."""

    def __init__(self, match: re.Match[bytes]) -> None:
        fields = match.groupdict()
        line = match.string

        def columns(name: str) -> list[int]:
            return list(range(*match.span(name))) if fields.get(name) else []

        self.bus_name: str = fields["bus"].decode()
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
        """Which of the lines have this layout."""
        fits = np.ones(text.shape[1], bool)
        for column, byte in self._fixed:
            fits &= text[column] == byte
        # One comparison checks both ends of a range, because a byte below it wraps round in the subtraction.
        for column in self._digits:
            fits &= text[column] - ord("0") < 10
        for column in self._id + self._data:
            fits &= is_hex(text[column])
        return fits

    def decode(self, text: Text, dtype: np.dtype[np.void]) -> tuple[Frames, Bools]:
        """The frames, and which of them have a possible time stamp."""
        whole_s = decimal(text, self._whole[1])
        if self.dated:
            whole_s += decimal(text, self._whole[3600]) * 3600 + decimal(text, self._whole[60]) * 60
            whole_s += self._day_ns // SECOND_NS
        fraction_ns = decimal(text, self._fraction) * 10 ** (9 - len(self._fraction))
        frames, ids = np.zeros(text.shape[1], dtype), identifiers(text, self._id)
        frames["t_ns"] = np.minimum(whole_s, MAX_STAMP_S) * SECOND_NS + fraction_ns
        frames["id"], frames["size"] = ids & (_ERROR_BIT - 1), self.size
        frames["flags"] = self._flags | (FrameFlag.EXTENDED if len(self._id) > 3 else 0)
        frames["flags"][ids & _ERROR_BIT != 0] = self._flags | FrameFlag.ERROR
        for place, byte in enumerate(hex_bytes(text, self._data)):
            frames["data"][:, place] = byte
        return frames, whole_s < MAX_STAMP_S


def _flags(fields: dict[str, bytes]) -> int:
    fd_bits = int(fields.get("fd") or b"0", 16)
    marks = {
        FrameFlag.REMOTE: fields["remote"],
        FrameFlag.FD: fields.get("fd") or len(fields.get("size") or b"") == 2,  # [08] is FD, [8] is not
        FrameFlag.BITRATE_SWITCH: fd_bits & 1 or fields.get("switch") in (b"B", b"b"),
        FrameFlag.ERROR_PASSIVE: fd_bits & 2 or fields.get("passive") in (b"E", b"e"),
        FrameFlag.SENT: fields["direction"] in (b"T", b"t"),
    }
    return sum(int(flag) for flag, marked in marks.items() if marked)


def _layout(line: bytes) -> _Layout | None:
    match = _STAMPED[0].fullmatch(line) or _STAMPED[1].fullmatch(line)
    try:
        return _Layout(match) if match else None
    except ValueError:
        return None


class _Reader:
    def __init__(self, file: LogFile) -> None:
        self.dropped = 0
        self._file = file

    def frames(self, number: int, text: bytes) -> Frames:
        ended = text.endswith(b"\n")
        lines = Lines(text if ended else text + b"\n")
        starts, ends, lengths = lines.starts, lines.ends, lines.ends - lines.starts
        found = [each for where, part in lines.by_length() for each in _by_layout(part, where)]
        dtype = FRAME if any(layout.size > CLASSIC_PAYLOAD for layout, _, _ in found) else CLASSIC_FRAME
        frames, readable = np.zeros(len(ends), dtype), np.zeros(len(ends), bool)
        for layout, where, part in sorted(found, key=lambda each: int(each[1][0])):
            decoded, readable[where] = layout.decode(part, dtype)
            decoded["bus"] = self._bus(layout.bus_name)
            frames.put(where, decoded)
            self._file.local_time |= layout.dated
        if not ended and _is_cut(text[starts[-1] :], frames, readable):
            self._file.cut_short, readable[-1], lengths[-1] = True, False, 0
        for index in np.flatnonzero(~readable & (lengths > 0)).tolist():
            self._skip(number + index, text[starts[index] : ends[index]])
        return frames if readable.all() else frames.compress(readable)

    def _bus(self, name: str) -> int:
        """The interface can1 is bus 1, unless another name that ends in 1 came first."""
        digits = name[len(name.rstrip("0123456789")) :]
        return self._file.bus_number(name, int(digits) if 0 < len(digits) < 3 else None)

    def _skip(self, number: int, line: bytes) -> None:
        if drops := _DROPS.match(line):
            self.dropped += int(drops[1])
        elif line.strip() and not _ERROR_DETAIL.fullmatch(line):
            self._file.skip(number, line)


def _by_layout(text: Text, lines: Ints) -> Iterator[tuple[_Layout, Ints, Text]]:
    """Groups lines of equal length by their layout. Lines that are no frame are left out."""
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


def _is_cut(last_line: bytes, frames: Frames, readable: Bools) -> bool:
    if not readable[-1]:
        return last_line.lstrip().startswith(b"(")
    # The log form states no length, so a line that is cut between two bytes is still a frame. The cut shows only
    # in that the frame is shorter than all others with its identifier.
    alike = readable & (frames["id"] == frames["id"][-1]) & (frames["flags"] == frames["flags"][-1])
    sizes = frames["size"][alike]
    return b"#" in last_line and len(sizes) > 1 and bool(sizes[-1] < sizes[:-1].min())


def _pieces(file: LogFile) -> Iterator[Piece]:
    reader, has_frames = _Reader(file), False
    for number, text in file.text():
        frames = reader.frames(number, text)
        if not (has_frames := has_frames or bool(len(frames))):
            file.check_first_frame_is_near()
        yield Piece(frames, file.share)
    if reader.dropped:
        file.remarks.append(f"The {file.title} says that candump dropped frames: {reader.dropped}.")


def _read(file: LogFile) -> Iterator[Piece]:
    return with_deltas_summed(_pieces(file), file, "candump -td")


def _has_line(head: Head, forms: tuple[re.Pattern[bytes], ...]) -> bool:
    lines = (line.encode("latin-1") for line in head.lines if len(line) <= MAX_LINE_BYTES)
    return any(form.fullmatch(line) for line in lines for form in forms)


def lacks_time_stamps(head: Head) -> bool:
    return _has_line(head, _UNSTAMPED)


FORMAT = Format("candump", lambda head: _has_line(head, _STAMPED), _read, "log")
