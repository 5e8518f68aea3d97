"""Decodes a usual BLF file in bulk.

The file is a header and then containers, which are mostly compressed. Their content is one stream of objects. Each
object begins with "LOBJ", its header's size and version, its own size and its type.
"""

import struct
from collections.abc import Iterator

import numpy as np
from zlib_ng import zlib_ng

from pemsd.importers.logs.formats.bulk_binary import Bytes, UnusualFileError, field, frames_with_payloads, rows_at
from pemsd.importers.logs.formats.text_lines import BITRATE_SWITCH, ERROR, ERROR_PASSIVE, EXTENDED, FD, REMOTE, SENT
from pemsd.importers.logs.log_file import LogFile
from pemsd.quantities.columns import Ints
from pemsd.recording.frames import CLASSIC_PAYLOAD, Frames, join_frames
from pemsd.storage.read_ahead import read_ahead

_FILE_HEADER = struct.Struct("<4xI8xQ48x")  # the header's size, and the file's
_CONTAINER = struct.Struct("<4s4xIIH14x")  # "LOBJ", its size, its type, and its compression
_CONTAINER_TYPE, _STORED, _ZLIB = 10, 0, 2
_MAGIC = int.from_bytes(b"LOBJ", "little")
_HEADER_BYTES, _MOST_PADDING = 32, 4
_LARGEST_CONTAINER_BYTES, _BYTES_AT_ONCE = 16 << 20, 2 << 20
# python-can takes a stamp through a float, which is exact to the nanosecond only up to about 13 days.
_LATEST_STAMP_NS = 1 << 50
_TEN_MICROSECONDS = 1  # the flag for that unit of time; the other unit is the nanosecond
_MESSAGE, _ERROR_FRAME, _MESSAGE_2, _FD_MESSAGE, _FD_MESSAGE_64 = 1, 73, 86, 100, 101
_BODY_BYTES = {_MESSAGE: 16, _MESSAGE_2: 16, _ERROR_FRAME: 32, _FD_MESSAGE: 84, _FD_MESSAGE_64: 40}


def _contents(file: LogFile) -> Iterator[bytearray]:
    """The unpacked content of the containers, several at a time."""
    if len(header := file.read(_FILE_HEADER.size)) < _FILE_HEADER.size:
        raise UnusualFileError
    header_bytes, file_bytes = _FILE_HEADER.unpack(header)
    if not _FILE_HEADER.size <= header_bytes <= _BYTES_AT_ONCE:
        raise UnusualFileError
    file.read(header_bytes - _FILE_HEADER.size)
    content = bytearray()
    while len(head := file.read(_CONTAINER.size)) == _CONTAINER.size:
        magic, size, kind, method = _CONTAINER.unpack(head)
        is_usual = (magic, kind) == (b"LOBJ", _CONTAINER_TYPE) and method in (_STORED, _ZLIB)
        if not is_usual or not _CONTAINER.size <= size <= _LARGEST_CONTAINER_BYTES:
            raise UnusualFileError
        stored, unpacker = file.read(size - _CONTAINER.size), zlib_ng.decompressobj()
        file.read(size % 4)
        try:
            content += stored if method == _STORED else unpacker.decompress(stored, _LARGEST_CONTAINER_BYTES)
        except zlib_ng.error:  # type: ignore[misc]
            raise UnusualFileError from None
        if unpacker.unconsumed_tail:
            raise UnusualFileError
        if len(content) >= min(_BYTES_AT_ONCE, file.chunk_bytes):
            yield content
            content = bytearray()
    yield content
    file.cut_short |= bool(head) or file.position < file_bytes


def _objects(buffer: Bytes) -> tuple[Ints, Bytes, int]:
    """Where the whole objects begin, their headers, and where the last one ends."""
    starts = np.flatnonzero(buffer[: -_HEADER_BYTES + 1] == ord("L"))
    headers = rows_at(buffer, starts, _HEADER_BYTES)
    if not (is_object := field(headers, 0, "<u4") == _MAGIC).all():
        starts, headers = starts[is_object], headers.compress(is_object, axis=0)
    ends = starts + field(headers, 8, "<u4")
    gaps = np.append(starts, len(buffer)) - np.concatenate(([0], ends))
    is_usual = (field(headers, 4, "<u4") == 1 << 16 | _HEADER_BYTES) | (field(headers, 4, "<u4") == 2 << 16 | 40)
    if ((gaps[:-1] < 0) | (gaps[:-1] > _MOST_PADDING) | ~is_usual).any() or gaps[-1] >= _HEADER_BYTES + _MOST_PADDING:
        raise UnusualFileError
    count = len(starts) - int(gaps[-1] < 0)
    return starts[:count], headers[:count], int(ends[count - 1]) if count else 0


def _bits(values: Ints, flags: dict[int, int]) -> Ints:
    return np.asarray(sum((values & bit != 0) * np.uint8(flag) for bit, flag in flags.items()))


def _decode(kind: int, buffer: Bytes, starts: Ints, headers: Bytes) -> Frames:
    """Objects of one type. The offsets below count from the end of an object's header."""
    bodies_at, room = starts + field(headers, 4, "<u2"), field(headers, 8, "<u4") - field(headers, 4, "<u2").astype(int)
    body = rows_at(buffer, bodies_at, min(_BODY_BYTES[kind], 40))
    channel, ids = field(body, 0, "u1"), field(body, 16 if kind == _ERROR_FRAME else 4, "<u4")
    extended = (ids >> 31).astype(np.uint8) * EXTENDED
    if kind == _ERROR_FRAME:
        data_at, sizes, flags = 24, np.minimum(body[:, 10], CLASSIC_PAYLOAD), np.full(len(ids), ERROR)
    elif kind == _FD_MESSAGE_64:
        data_at, sizes = 40, body[:, 2]
        marks = {0x10: REMOTE, 0x1000: FD, 0x2000: BITRATE_SWITCH, 0x4000: ERROR_PASSIVE}
        flags = extended | _bits(field(body, 12, "<u4"), marks) | (body[:, 34] != 0) * SENT
        room = np.where(body[:, 35], np.minimum(room, body[:, 35] - field(headers, 4, "<u2").astype(int)), room) - sizes
    else:
        data_at, sizes = (20, body[:, 14]) if kind == _FD_MESSAGE else (8, np.minimum(body[:, 3], CLASSIC_PAYLOAD))
        flags = extended | _bits(field(body, 2, "u1"), {0x80: REMOTE, 1: SENT})
        if kind == _FD_MESSAGE:
            flags |= _bits(field(body, 13, "u1"), {1: FD, 2: BITRATE_SWITCH, 4: ERROR_PASSIVE})
    stamps = field(headers, 24, "<u8")
    units_ns = np.where(field(headers, 16, "<u4") == _TEN_MICROSECONDS, np.uint64(10_000), np.uint64(1))
    stamps_ns = stamps * units_ns
    if (room < _BODY_BYTES[kind]).any() or max(stamps.max(), stamps_ns.max()) >= _LATEST_STAMP_NS:
        raise UnusualFileError
    frames = frames_with_payloads(buffer, bodies_at + data_at, np.where(flags & REMOTE, 0, sizes).astype(np.int64))
    frames["t_ns"], frames["id"], frames["flags"], frames["bus"] = stamps_ns, ids & (1 << 29) - 1, flags, channel - 1
    return frames


def read_frames(file: LogFile) -> Iterator[Frames]:
    """The times count from the file's start."""
    rest = b""
    for content in read_ahead(_contents(file)):
        data = rest + content
        buffer = np.frombuffer(data, np.uint8)
        starts, headers, end = _objects(buffer)
        rest, kinds = data[end:], field(headers, 12, "<u4")
        if len(rest) > _LARGEST_CONTAINER_BYTES:
            raise UnusualFileError
        found = {kind: where for kind in _BODY_BYTES if len(where := np.flatnonzero(kinds == kind))}
        parts = [_decode(kind, buffer, starts[where], headers.take(where, axis=0)) for kind, where in found.items()]
        if len(parts) > 1:
            yield join_frames(parts).take(np.argsort(np.concatenate(list(found.values()))))
        else:
            yield from parts
