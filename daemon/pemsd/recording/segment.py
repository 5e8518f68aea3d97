"""Reads one segment, whole or not. The mcap library's readers stop at the first damaged chunk."""

import io
import json
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Chunk, Message
from mcap.stream_reader import CRCValidationError, breakup_chunk
from zstandard import ZstdError

from pemsd.columns import Json
from pemsd.errors import InputError
from pemsd.recording import codec
from pemsd.recording.records import FORMAT, Batch

MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")
_CHUNK_MARK = b"\x04\x00\x00\x00zstd"
_MARK_OFFSET = _RECORD.size + 28  # after a chunk's two times, size and CRC
_LARGEST_CHUNK = 1 << 30


class Segment:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size
        self.damaged = 0  # chunks that the last reading passed over
        self.position = 0

    def header(self) -> Json | None:
        with self.path.open("rb") as file:
            for offset in self._chunk_offsets(file):
                messages = self._messages(file, offset)
                if messages:
                    return self._checked(messages[0]) if messages[0].channel_id == codec.HEADER_CHANNEL else None
        return None

    def _checked(self, message: Message) -> Json:
        try:
            header: Json = json.loads(message.data)
            newer = header["format"] > FORMAT
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path}: an MCAP file, but no pemsd recording.") from None
        if newer:
            raise InputError(f"{self.path}: format {header['format']} needs a newer pemsd; this one reads {FORMAT}.")
        return header

    def batches(self, backwards: bool = False) -> Iterator[Batch]:
        self.damaged = 0
        with self.path.open("rb") as file:
            offsets = self._chunk_offsets(file)
            for self.position in reversed(list(offsets)) if backwards else offsets:
                messages = self._messages(file, self.position)
                if messages is None:
                    self.damaged += 1
                elif messages and messages[-1].channel_id == codec.TICK_CHANNEL:
                    yield _batch(messages)

    def _chunk_offsets(self, file: BinaryIO) -> Iterator[int]:
        """Finds chunks by their mark and not by the lengths before them, which may be damaged."""
        start, step = 0, 1 << 20
        while start < self.size:
            file.seek(start)
            block = file.read(step + len(_CHUNK_MARK) - 1)
            found = block.find(_CHUNK_MARK)
            while found >= 0:
                offset = start + found - _MARK_OFFSET
                if offset >= 0 and not self._is_index(file, start + found):
                    yield offset
                found = block.find(_CHUNK_MARK, found + 1)
            start += step

    @staticmethod
    def _is_index(file: BinaryIO, mark: int) -> bool:
        """The summary's chunk indexes carry the mark too, but no zstd frame after it."""
        file.seek(mark + len(_CHUNK_MARK) + 8)
        return file.read(4) != b"\x28\xb5\x2f\xfd"

    def _messages(self, file: BinaryIO, offset: int) -> list[Message] | None:
        file.seek(offset)
        opcode, size = _RECORD.unpack(file.read(_RECORD.size))
        if opcode != Opcode.CHUNK or offset + _RECORD.size + size > self.size:
            return None
        try:
            chunk = Chunk.read(ReadDataStream(io.BytesIO(file.read(size))))
            if chunk.uncompressed_size > _LARGEST_CHUNK:
                return None
            return [record for record in breakup_chunk(chunk, validate_crc=True) if isinstance(record, Message)]
        except (
            McapError,
            CRCValidationError,
            ZstdError,
            struct.error,
            ValueError,
            OverflowError,
            MemoryError,
        ):
            return None


def _batch(messages: list[Message]) -> Batch:
    tick = json.loads(messages[-1].data)
    batch = Batch(tick["t_ns"], wall_ns=tick["wall_ns"])
    for message in messages:
        if message.channel_id == codec.CAN_CHANNEL:
            batch.frames = codec.decode_frames(message.data)
        elif message.channel_id == codec.EVENT_CHANNEL:
            batch.events = codec.decode_events(message.data)
        elif message.channel_id >= codec.FIRST_SERIAL_CHANNEL:
            source, transfers = codec.decode_transfers(message.data)
            batch.serial[source] = transfers
    return batch
