"""The blocks of an ASAM MDF 4 file: how its records are laid out, and where their bytes are.

asammdf knows much more of the format, but takes a second to import and sorts a logger's whole file before it reads.
"""

import struct
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import IO, Any, NamedTuple

import numpy as np
from zlib_ng import zlib_ng

from pemsd.importers.logs.formats.bulk_binary import UnusualFileError
from pemsd.importers.logs.log_file import LogFile

FRAME_CHANNELS = ("CAN_DataFrame", "CAN_ErrorFrame", "CAN_RemoteFrame")
LOCAL_TIME_FLAG = 1
_HEADER_BLOCK_AT, _UNFINISHED_FLAGS_AT = 64, 60
_LAST_LENGTH_IS_OPEN = 4  # the last data block of an unfinished file reaches to the file's end
_BLOCK_START = struct.Struct("<4s4xQQ")  # the block's kind, its length and its number of links
_MAX_BLOCKS, _LARGEST_BLOCK_BYTES, _BYTES_AT_ONCE = 200_000, 64 << 20, 1 << 20
_LINEAR, _TABLES = 1, (4, 5)  # kinds of conversion
_DEFLATE, _TRANSPOSED = 0, 1
_BUS_EVENT_FLAG, _BUS_SOURCE, _CAN_BUS = 2, 2, 2


class Channel(NamedTuple):
    kind: int  # 0 is a plain value, 1 one of varying length, 2 the time, and 6 a value that is not stored
    data_type: int  # 0 is a little-endian whole number, 4 a little-endian float, and 10 bytes
    bit_offset: int
    byte_offset: int
    bit_count: int
    flags: int
    linear: tuple[float, float] | None  # the offset and factor of its conversion, if that is linear or absent
    table: dict[float, float] | None  # its conversion, if that is a table of values
    data_at: int  # the block with the values of varying length


class Group(NamedTuple):
    at: int
    record_id: int
    count: int  # type: ignore[assignment]
    record_bytes: int | None  # None if each record states its own length
    is_can: bool
    channels: dict[str, Channel]


class DataGroup(NamedTuple):
    record_id_bytes: int
    data_at: int
    groups: list[Group]


class Blocks(AbstractContextManager["Blocks"]):
    """Raises UnusualFileError for a block that is damaged, or that it does not know."""

    def __init__(self, file: LogFile) -> None:
        # A packed file can only be read forwards, so what has been unpacked is kept in a temporary file.
        self._packed = file if file.packed else None
        self._content: IO[bytes] = tempfile.TemporaryFile() if file.packed else file.path.open("rb")  # noqa: SIM115
        self._visited = 0
        self.bytes_read = 0
        self.unfinished_flags = int.from_bytes(self.read(_UNFINISHED_FLAGS_AT, 4), "little")

    def __exit__(self, *_: object) -> None:
        self._content.close()

    def read(self, place: int, size: int) -> bytes:
        while self._packed and self._packed.position < place + size and not self._packed.at_end:
            self._content.seek(0, 2)
            self._content.write(self._packed.read(min(max(place + size - self._packed.position, 1 << 14), 1 << 20)))
        try:
            self._content.seek(place)
        except (ValueError, OverflowError, OSError):
            raise UnusualFileError from None
        return self._content.read(size)

    def _unpack(self, place: int, layout: str | struct.Struct) -> tuple[Any, ...]:
        layout = struct.Struct(layout) if isinstance(layout, str) else layout
        if len(data := self.read(place, layout.size)) < layout.size:
            raise UnusualFileError
        return layout.unpack(data)

    def _block(self, place: int, kind: bytes, least_links: int, layout: str = "") -> tuple[tuple[int, ...], Any]:
        """The block's links, and the fields at the beginning of its data."""
        found, _, link_count = self._unpack(place, _BLOCK_START)
        self._visited += 1
        if found != kind or not least_links <= link_count <= _MAX_BLOCKS or self._visited > _MAX_BLOCKS:
            raise UnusualFileError
        values = self._unpack(place + _BLOCK_START.size, f"<{link_count}Q{layout}")
        return values[:link_count], values[link_count:]

    def _chain(self, place: int, kind: bytes, links: int, layout: str) -> Iterator[tuple[int, tuple[int, ...], Any]]:
        """A block and those that follow it. The first link of each leads to the next."""
        while place:
            found, fields = self._block(place, kind, links, layout)
            yield place, found, fields
            place = found[0]

    def start(self) -> tuple[int, bool]:
        """The time in nanoseconds from which the stamps count, and whether that is a local time."""
        start_ns, flags = self._block(_HEADER_BLOCK_AT, b"##HD", 1, "Q4xB")[1]
        return start_ns, bool(flags & LOCAL_TIME_FLAG)

    def data_groups(self) -> Iterator[DataGroup]:
        for _, links, (id_bytes,) in self._chain(self._block(_HEADER_BLOCK_AT, b"##HD", 1)[0][0], b"##DG", 3, "B"):
            yield DataGroup(id_bytes, links[2], list(self._groups(links[1])))

    def _groups(self, first: int) -> Iterator[Group]:
        for place, links, (record_id, count, flags, size, extra) in self._chain(first, b"##CG", 4, "QQH6xII"):
            source = self._block(links[3], b"##SI", 0, "BB")[1] if links[3] else None
            is_can = bool(flags & _BUS_EVENT_FLAG) and source == (_BUS_SOURCE, _CAN_BUS)
            record_bytes = None if flags & 1 else size + extra
            yield Group(place, record_id, count, record_bytes, is_can, dict(self._channels(links[1], True)))

    def _channels(self, first: int, with_members: bool) -> Iterator[tuple[str, Channel]]:
        for _, links, (kind, *fields) in self._chain(first, b"##CN", 6, "BxBBIII"):
            name = self.read(links[2] + _BLOCK_START.size, 64).partition(b"\0")[0].decode("latin-1")
            data_type, bit_offset, byte_offset, bit_count, flags = fields
            linear, table = self._conversion(links[4])
            yield name, Channel(kind, data_type, bit_offset, byte_offset, bit_count, flags, linear, table, links[5])
            if with_members and name in FRAME_CHANNELS and links[1]:
                yield from self._channels(links[1], False)

    def _conversion(self, place: int) -> tuple[tuple[float, float] | None, dict[float, float] | None]:
        kind, count = self._block(place, b"##CC", 0, "B5xH")[1] if place else (0, 0)
        if kind == _LINEAR:
            return self._block(place, b"##CC", 0, "24xdd")[1], None
        if kind in _TABLES and count % 2 == 0:
            values = self._block(place, b"##CC", 0, f"24x{count}d")[1]
            return None, dict(zip(values[::2], values[1::2], strict=True))
        return None if kind else (0.0, 1.0), None

    def data(self, place: int, lists: int = 0) -> Iterator[bytes]:
        """The bytes of a data block, or of a list of them, in parts."""
        if not place:
            return
        kind, length, _ = self._unpack(place, _BLOCK_START)
        if kind in (b"##DT", b"##SD"):
            is_open = not lists and kind == b"##DT" and self.unfinished_flags & _LAST_LENGTH_IS_OPEN
            place, end = place + _BLOCK_START.size, 1 << 62 if is_open else place + length
            while place < end and (part := self.read(place, min(end - place, _BYTES_AT_ONCE))):
                place, self.bytes_read = place + len(part), self.bytes_read + len(part)
                yield part
            if place < end and not is_open:
                raise UnusualFileError
        elif kind == b"##DZ":
            yield self._unzipped(place)
        elif lists > 1 or self.unfinished_flags:
            raise UnusualFileError
        elif kind == b"##HL":
            yield from self.data(self._block(place, kind, 1)[0][0], lists + 1)
        else:
            for _, links, _ in self._chain(place, b"##DL", 1, ""):
                for link in links[1:]:
                    yield from self.data(link, 2)

    def _unzipped(self, place: int) -> bytes:
        method, columns, size, stored_size = self._block(place, b"##DZ", 0, "2xBxIQQ")[1]
        if method not in (_DEFLATE, _TRANSPOSED) or not 0 < max(size, stored_size) <= _LARGEST_BLOCK_BYTES:
            raise UnusualFileError
        self.bytes_read += stored_size
        try:
            data = zlib_ng.decompressobj().decompress(self.read(place + 2 * _BLOCK_START.size, stored_size), size + 1)
        except zlib_ng.error:  # type: ignore[misc]
            raise UnusualFileError from None
        if len(data) != size:
            raise UnusualFileError
        if method == _DEFLATE or not columns:
            return data
        whole = size // columns * columns
        return np.frombuffer(data, np.uint8, whole).reshape(columns, -1).T.tobytes() + data[whole:]
