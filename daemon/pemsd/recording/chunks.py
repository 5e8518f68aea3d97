"""Reads MCAP chunks from a file that may be damaged. The mcap library's readers stop at the first damage."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import zstandard
from zlib_ng import zlib_ng

MAGIC = b"\x89MCAP0\r\n"
MAX_CHUNK_MIB = 256

_HEADER, _MESSAGE, _CHUNK = 0x01, 0x05, 0x06
_DATA_END = struct.pack("<BQ", 0x0F, 4)
_RECORD = struct.Struct("<BQ")
_CHUNK_HEAD = struct.Struct("<BQ16xQI8sQ")  # opcode, length, unpacked size, CRC, compression, packed size
_CHUNK_FIELDS = _CHUNK_HEAD.size - _RECORD.size
_MESSAGE_HEAD = struct.Struct("<BQH4xq8x")  # opcode, length, channel, time
_MARK, _MARK_OFFSET = b"\x04\x00\x00\x00zstd", 37
_SEARCH_BYTES = 1 << 20

Message = tuple[int, int, memoryview]  # channel, time, content


class Place(NamedTuple):
    """A chunk's place and size, as its own header states them."""

    offset: int
    end: int
    unpacked_size: int
    crc: int


class ChunkFile:
    def __init__(self, file: BinaryIO, size: int) -> None:
        self._file, self._size = file, size
        self._decompressor = zstandard.ZstdDecompressor()

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)

    def first_offset(self) -> int:
        """Where the first chunk should be."""
        head = self._read(len(MAGIC), _RECORD.size)
        opcode, length = _RECORD.unpack(head) if len(head) == _RECORD.size else (0, 0)
        return len(MAGIC) + _RECORD.size + length if opcode == _HEADER and length < 256 else 0

    def is_end(self, offset: int) -> bool:
        """Whether the writer closed the file here."""
        return self._read(offset, len(_DATA_END)) == _DATA_END

    def place_at(self, offset: int) -> Place | None:
        head = self._read(offset, _CHUNK_HEAD.size)
        if len(head) < _CHUNK_HEAD.size:
            return None
        opcode, length, unpacked_size, crc, mark, packed_size = _CHUNK_HEAD.unpack(head)
        end = offset + _RECORD.size + length
        sound = opcode == _CHUNK and mark == _MARK and length == _CHUNK_FIELDS + packed_size and end <= self._size
        return Place(offset, end, unpacked_size, crc) if sound else None

    def place_from(self, offset: int) -> Place | None:
        """The chunk that begins here, or else the next one, found by its mark."""
        if place := self.place_at(offset):
            return place
        for start in range(offset, self._size, _SEARCH_BYTES):
            if place := next(self._marked(start), None):
                return place
        return None

    def places_backwards(self) -> Iterator[Place]:
        for start in reversed(range(0, self._size, _SEARCH_BYTES)):
            yield from reversed(list(self._marked(start)))

    def _marked(self, start: int) -> Iterator[Place]:
        block = self._read(start + _MARK_OFFSET, _SEARCH_BYTES + len(_MARK) - 1)
        found = -1
        while (found := block.find(_MARK, found + 1)) >= 0:
            if place := self.place_at(start + found):
                yield place

    def is_size_true(self, place: Place) -> bool:
        """The packed data states the size a second time; where the two differ, one is damaged."""
        try:
            stated = zstandard.frame_content_size(self._read(place.offset + _CHUNK_HEAD.size, 18))
        except zstandard.ZstdError:
            return False
        return stated == place.unpacked_size

    def messages(self, place: Place) -> list[Message] | None:
        """The chunk's messages, or None if it is damaged."""
        start = place.offset + _CHUNK_HEAD.size
        if max(place.unpacked_size, place.end - start) > MAX_CHUNK_MIB << 20:
            return None
        packed = self._read(start, place.end - start)
        try:
            if zstandard.frame_content_size(packed) != place.unpacked_size:
                return None
            content = self._decompressor.decompress(packed)
            return _messages(memoryview(content)) if zlib_ng.crc32(content) == place.crc else None
        except (zstandard.ZstdError, struct.error):
            return None


def _messages(content: memoryview) -> list[Message] | None:
    messages = []
    offset, size = 0, len(content)
    while offset < size:
        # A channel's record is shorter than a message's head, but a message always follows it.
        opcode, length, channel, t_ns = _MESSAGE_HEAD.unpack_from(content, offset)
        start, offset = offset + _MESSAGE_HEAD.size, offset + _RECORD.size + length
        if opcode == _MESSAGE:
            messages.append((channel, t_ns, content[start:offset]))
    return messages if offset == size else None
