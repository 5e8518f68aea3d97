"""Reads Vector's BLF and ASAM's MF4 files through python-can."""

import gc
import io
import struct
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from importlib.util import find_spec
from typing import Any, BinaryIO, cast

import can

from pemsd.columns import SECOND_NS
from pemsd.errors import InputError
from pemsd.logs.clock import Piece
from pemsd.logs.log_file import CHUNK_BYTES, LogFile
from pemsd.logs.messages import PIECE_FRAMES, Row, to_row
from pemsd.recording.frames import Frames, pack_frames

_BLF_START = struct.Struct("<40x8H")  # year, month, weekday, day, hour, minute, second, millisecond
_MF4_LOCAL_TIME = 1
_MF4_FRAMES = ("CAN_DataFrame", "CAN_ErrorFrame", "CAN_RemoteFrame")
_MF4_BLOCK_FRAMES = 1000


class _BlfReader(can.BLFReader):
    """python-can loops for ever on an object whose size is zero, so watch that its place moves on."""

    _place = 0
    _stood = 0

    @property
    def _pos(self) -> int:
        return self._place

    @_pos.setter
    def _pos(self, place: int) -> None:
        self._stood = self._stood + 1 if place == self._place else 0
        self._place = place
        if self._stood > 100:
            raise ValueError("an object has no size")


def _packed(messages: Iterable[can.Message], start_ns: int) -> Iterator[Frames]:
    """Gives out the frames before a fault, and then raises it."""
    rows: list[Row] = []
    try:
        for message in messages:
            rows.append(to_row(message, start_ns))
            if len(rows) == PIECE_FRAMES:
                yield pack_frames(rows)
                rows = []
    except Exception:
        yield pack_frames(rows)
        raise
    yield pack_frames(rows)


def _blf_start_ns(file: LogFile) -> int:
    with LogFile(file.path, file.title) as again:
        year, month, _, day, hour, minute, second, ms = _BLF_START.unpack(again.read(_BLF_START.size))
    try:
        moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return 0
    return int(moment.timestamp()) * SECOND_NS + ms * 1_000_000 if 1970 <= year < 2200 else 0


def _only_zeros_follow(file: LogFile) -> bool:
    while block := file.read(CHUNK_BYTES):
        if block.strip(b"\0"):
            return False
    return True


def read_blf(file: LogFile) -> Iterator[Piece]:
    file.local_time = True
    count = 0
    try:
        reader = _BlfReader(cast(BinaryIO, file))
        reader.start_timestamp = 0.0  # a date in a float would blur the stamps
        for frames in _packed(reader, _blf_start_ns(file)):
            count += len(frames)
            yield Piece(frames, file.share)
        file.cut_short |= file.position < reader.file_size
    except InputError:
        raise
    except Exception as error:  # python-can raises whatever the damage happens to cause
        place = f"before byte {file.position}, after {count} frames"
        if file.at_end or (count and _only_zeros_follow(file)):
            file.cut_short = True
        else:
            raise file.error(f"the BLF file is damaged {place} ({str(error) or 'no object begins there'})") from None


def _open_mf4(file: LogFile) -> Any:
    source = io.BytesIO(file.read()) if file.packed else file.path
    # When asammdf gives up on a file, the finaliser of its half-built object prints a traceback.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return can.MF4Reader(source)
        except Exception as error:  # asammdf raises whatever the damage happens to cause
            cause = str(error)
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise file.error(f"the blocks that describe this MF4 file are damaged or cut off ({cause})")


def read_mf4(file: LogFile) -> Iterator[Piece]:
    if not find_spec("asammdf"):
        raise file.error('MF4 files need the mf4 extra: run pip install ".[mf4]" in the folder of pemsd')
    with _open_mf4(file) as reader:
        # python-can dates a file in local time by the machine's zone, and has no option against it.
        header, reader._start_timestamp = reader._mdf.header, 0.0
        file.local_time = bool(header.time_flags & _MF4_LOCAL_TIME)
        counts = [
            group.channel_group.cycles_nr
            for group in reader._mdf.groups
            if any(channel.name in _MF4_FRAMES for channel in group.channels)
        ]
        count, total = 0, sum(counts)
        try:
            for frames in _packed(reader, int(header.abs_time)):
                count += len(frames)
                yield Piece(frames, min(1.0, count / max(1, total)))
        except Exception as error:
            # A record cut by a power failure spoils the block that python-can reads it in.
            if not count or total - count > _MF4_BLOCK_FRAMES * sum(map(bool, counts)):
                raise file.error(f"the MF4 file is damaged after {count} of {total} frames ({error})") from None
            file.remarks.append(f"The CAN log is cut short; its last {total - count} frames could not be read.")
