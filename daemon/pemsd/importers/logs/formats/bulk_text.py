"""Decodes many lines of a text log at once.

A log has only a few layouts of line. One line is matched by a pattern, which shows where its time, identifier and data
stand. numpy then finds all lines with that layout, and decodes them column by column. Every other line goes to the
format's plain reader.
"""

import re
import string
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pemsd.importers.logs.clock import MAX_STAMP_S
from pemsd.importers.logs.formats.text_columns import Heads, Lines, Text, decimal, hex_bytes, identifiers, is_hex
from pemsd.importers.logs.messages import Row
from pemsd.quantities.columns import SECOND_NS, Bools, Ints, runs
from pemsd.recording.frames import CLASSIC_FRAME, CLASSIC_PAYLOAD, FRAME, FrameFlag, Frames, join_frames, pack_frames

# These bound the work that is wasted on a text with too many layouts, or with too many headers.
_MOST_TRIES_A_LENGTH, _MOST_RESTARTS = 100, 20
_PLAIN_BYTES = 1 << 20
_HEX_DIGITS = string.hexdigits.encode()
_BASE_64 = np.full(256, 255, np.uint8)
_BASE_64[list(f"{string.ascii_uppercase}{string.ascii_lowercase}{string.digits}+/".encode())] = range(64)


class Form(NamedTuple):
    """The usual lines of a format. The pattern's named groups say which bytes may differ between lines of a layout.

    `whole` and `fraction` are the time stamp. The identifier is `id` in hexadecimal, or `decimal_id`; `same_id` repeats
    it. The payload is `data` in hexadecimal with any separators, or `base64`. The other groups carry no value: digits
    may differ in those whose name begins with `counter`, hexadecimal digits and spaces in `rest`, and all in `name`.
    The fraction may have one digit more than a nanosecond needs, and is then rounded.
    """

    pattern: re.Pattern[bytes]
    stamp_unit_ns: int = SECOND_NS
    heads: Callable[[Lines], Heads] | None = None


class Reader(Protocol):
    @property
    def state(self) -> Hashable:
        """All that header lines have set, and on which the meaning of a frame's line depends."""

    def bulk_form(self) -> Form | None:
        """None while the header has not been read, or if it describes an unusual file."""

    def sample_row(self, match: re.Match[bytes]) -> Row | None:
        """The frame of one line that matches the form. It gives the flags and the bus of its whole layout."""

    def plain_rows(self, first: int, text: bytes, after_frames: bool) -> list[Row]:
        """Reads line by line. `first` is the first line's number, and `after_frames` says that a frame came before."""


class _Layout:
    def __init__(self, match: re.Match[bytes], unit_ns: int, sample: Row) -> None:
        line, self._unit_ns = match.string, unit_ns
        _, _, self._flags, self._bus, payload = sample
        self.size = len(payload)
        spans = {name: list(range(*match.span(name))) for name, text in match.groupdict().items() if text}

        def columns(name: str, only: bytes | None = None) -> list[int]:
            return [column for column in spans.get(name, []) if only is None or line[column] in only]

        self._whole, self._fraction, self._base64 = columns("whole"), columns("fraction"), columns("base64")
        self._id, self._same_id, self._decimal_id = columns("id"), columns("same_id"), columns("decimal_id")
        self._data = columns("data", _HEX_DIGITS)
        self._hex, self._name = self._id + self._same_id + self._data, columns("name")
        self._rest = columns("rest", _HEX_DIGITS + b" ")
        counters = [column for name in spans if name.startswith("counter") for column in columns(name, b"0123456789")]
        digits = self._whole + self._fraction + self._decimal_id + counters
        self._lowest, self._highest = (np.frombuffer(line, np.uint8).copy() for _ in range(2))  # of each column's byte
        others = self._hex + self._rest + self._base64  # these are checked in other ways
        for places, (lowest, highest) in ((digits, b"09"), (self._name, b"!~"), (others, b"\x00\xff")):
            self._lowest[places], self._highest[places] = lowest, highest
        self._fixed_mask = int.from_bytes(((self._lowest == self._highest) * np.uint8(255)).tobytes())
        self._fixed = int.from_bytes(line) & self._fixed_mask
        self._start_ns = 0
        self._start_ns = sample[0] - int(self._stamps_ns(np.frombuffer(line, np.uint8)[:, None])[0][0])

    def may_fit(self, line: int) -> bool:
        """A quick test of the bytes that never differ, in one line that is given as a number."""
        return line & self._fixed_mask == self._fixed

    def fits(self, text: Text) -> Bools:
        """Which of the lines have this layout."""
        fits = is_hex(text[self._hex]).all(axis=0)
        # Most columns fit in all lines, which their least and greatest byte show more quickly.
        differing = np.flatnonzero((text.min(axis=1) < self._lowest) | (text.max(axis=1) > self._highest))
        for place in differing.tolist():
            fits &= (text[place] >= self._lowest[place]) & (text[place] <= self._highest[place])
        if self._rest:
            fits &= (is_hex(rest := text[self._rest]) | (rest == ord(" "))).all(axis=0)
        if self._base64:
            fits &= (_BASE_64.take(text[self._base64]) < 64).all(axis=0)
        return np.asarray(fits)

    def _stamps_ns(self, text: Text) -> tuple[Ints, Bools]:
        whole, limit = decimal(text, self._whole), (MAX_STAMP_S * SECOND_NS - abs(self._start_ns)) // self._unit_ns - 1
        fraction, scale = decimal(text, self._fraction), 10 ** len(self._fraction)
        fraction_ns = fraction * (self._unit_ns // scale) if scale <= self._unit_ns else (fraction + 5) // 10
        return self._start_ns + whole * self._unit_ns + fraction_ns, whole < limit

    def _payload(self, text: Text) -> Text:
        if not self._base64:
            return hex_bytes(text, self._data[: 2 * self.size])  # some tools fill a short frame's cells with zeros
        sixes, bits = _BASE_64.take(text[self._base64]), np.arange(self.size) * 8
        shifts = (bits % 6).astype(np.uint8)[:, None]
        return np.asarray(sixes[bits // 6] << shifts + 2 | sixes[bits // 6 + 1] >> 4 - shifts)

    def decode(self, text: Text, dtype: np.dtype[np.void]) -> tuple[Frames, Bools]:
        """The frames, and which of them have a possible time and identifier."""
        frames = np.zeros(text.shape[1], dtype)
        ids = decimal(text, self._decimal_id) if self._decimal_id else identifiers(text, self._id)
        frames["t_ns"], valid = self._stamps_ns(text)
        frames["id"], frames["flags"], frames["bus"], frames["size"] = ids, self._flags, self._bus, self.size
        for place, byte in enumerate(self._payload(text)):
            frames["data"][:, place] = byte
        valid &= ids < (1 << 29 if self._flags & FrameFlag.EXTENDED else 1 << 11)
        if self._same_id:
            valid &= len(self._same_id) == len(self._id) and (text[self._same_id] == text[self._id]).all(axis=0)
        return frames, valid


def _layout_of(line: bytes, form: Form, reader: Reader) -> _Layout | None:
    match = form.pattern.fullmatch(line)
    try:
        sample = reader.sample_row(match) if match else None
    except (ValueError, LookupError):
        return None
    if not match or not sample or sample[2] & (FrameFlag.ERROR | FrameFlag.REMOTE):
        return None
    return _Layout(match, form.stamp_unit_ns, sample)


class _Layouts:
    """The layouts that a reader has met since its state last changed."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._state = reader, reader.state
        self._known: dict[int, deque[_Layout]] = defaultdict(lambda: deque(maxlen=_MOST_TRIES_A_LENGTH))

    def _of_line(self, text: Text, index: int, form: Form) -> tuple[_Layout, Bools] | None:
        """The layout of one of the lines, and all lines that fit it."""
        line, known = text[:, index].tobytes(), self._known[len(text)]
        number = int.from_bytes(line)
        for layout in known:
            if layout.may_fit(number) and (fits := layout.fits(text))[index]:
                return layout, fits
        if not (new := _layout_of(line, form, self._reader)):
            return None
        known.appendleft(new)
        return new, new.fits(text)

    def _groups(self, where: Ints, text: Text, form: Form) -> Iterator[tuple[_Layout, Ints, Text, Bools]]:
        """Sorts lines of one length by layout. Each layout comes with some lines, and which of those are its own."""
        waiting = np.ones(len(where), bool)
        for _ in range(_MOST_TRIES_A_LENGTH):
            if not waiting[first := int(waiting.argmax())]:
                return
            if found := self._of_line(text, first, form):
                layout, own = found[0], found[1] & waiting
                waiting &= ~own
                yield layout, *_without_most_others(where, text, own)
            waiting[first] = False
            if waiting.any():
                where, text, waiting = _without_most_others(where, text, waiting)

    def decode(self, lines: Lines, form: Form) -> tuple[Frames, Bools]:
        """A frame for each line, and which lines could be decoded."""
        if self._state != self._reader.state:
            self._state = self._reader.state
            self._known.clear()
        by_length = lines.by_length(form.heads(lines) if form.heads else None)
        found = [group for where, text in by_length for group in self._groups(where, text, form)]
        dtype = FRAME if any(layout.size > CLASSIC_PAYLOAD for layout, *_ in found) else CLASSIC_FRAME
        frames, decoded = np.zeros(len(lines.ends), dtype), np.zeros(len(lines.ends), bool)
        for layout, where, text, own in found:
            part, valid = layout.decode(text, dtype)
            if not own.all():
                where, part, valid = where[own], part.compress(own), valid[own]
            decoded[where] = valid
            frames.put(where, part)
        return frames, decoded


def _without_most_others(where: Ints, text: Text, own: Bools) -> tuple[Ints, Text, Bools]:
    """Taking lines out of a transposed text costs as much as decoding them, so it is done only if few are wanted."""
    kept = np.flatnonzero(own)
    return (where[kept], text.take(kept, axis=1), own[kept]) if 3 * len(kept) < len(own) else (where, text, own)


def _until_a_header(reader: Reader, layouts: _Layouts, form: Form, first: int, text: bytes) -> tuple[Frames, int]:
    """Reads whole lines, and stops after any that change the reader's state. Returns the frames and the bytes used."""
    lines, state = Lines(text), reader.state
    frames, decoded = layouts.decode(lines, form)
    plain: list[Frames] = []
    places: list[int] = []
    used = len(text)
    for start, stop in runs(~decoded):
        end = int(lines.ends[stop - 1]) + 1
        plain.append(_plain_frames(reader, first + start, text[lines.starts[start] : end], start > 0))
        places += [start] * len(plain[-1])
        if reader.state != state:
            decoded[stop:], used = False, end
            break
    else:
        reader.plain_rows(first, b"", bool(decoded[-1:].any()))
    frames = frames if decoded.all() else frames.compress(decoded)
    if places:
        order = np.argsort(np.concatenate((np.flatnonzero(decoded), places)), kind="stable")
        frames = join_frames((frames, *plain)).take(order)
    return frames, used


def _plain_frames(reader: Reader, first: int, text: bytes, after_frames: bool) -> Frames:
    """Reads a long text in parts, because its lines take about ten times as much memory as Python objects."""
    parts, start = [], 0
    while end := text.find(b"\n", start + _PLAIN_BYTES) + 1:
        parts.append(pack_frames(reader.plain_rows(first, text[start:end], after_frames)))
        first, start, after_frames = first + text.count(b"\n", start, end), end, False
    last = pack_frames(reader.plain_rows(first, text[start:], after_frames))
    return join_frames([*parts, last]) if parts else last


def read_frames(reader: Reader, chunks: Iterable[tuple[int, bytes]]) -> Iterator[Frames]:
    """The frames of each chunk of text, exactly as `reader.plain_rows` alone would give them."""
    layouts = _Layouts(reader)
    return (_read_chunk(reader, layouts, first, text) for first, text in chunks)


def _read_chunk(reader: Reader, layouts: _Layouts, first: int, text: bytes) -> Frames:
    parts: list[Frames] = []
    for attempt in range(_MOST_RESTARTS):
        if not (whole := text.rfind(b"\n") + 1):
            break
        if form := reader.bulk_form():
            frames, used = _until_a_header(reader, layouts, form, first, text[:whole])
        else:  # read on in growing steps, until the header has ended
            used = text.find(b"\n", 16 << attempt) + 1 or whole
            frames = _plain_frames(reader, first, text[:used], False)
        if used == len(text) and not parts:
            return frames
        parts.append(frames)
        first, text = first + text.count(b"\n", 0, used), text[used:]
    return join_frames([*parts, _plain_frames(reader, first, text, False)])
