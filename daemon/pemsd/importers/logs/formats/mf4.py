"""ASAM MF4 files with raw CAN frames, which python-can and asammdf decode where the bulk reader cannot."""

import gc
import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.util import find_spec
from typing import Any

from pemsd.importers.logs.clock import Piece
from pemsd.importers.logs.formats import mf4_bulk
from pemsd.importers.logs.formats.base import Format, Head
from pemsd.importers.logs.formats.bulk_binary import UnusualFileError, bulk_or_plain
from pemsd.importers.logs.formats.mf4_blocks import FRAME_CHANNELS, LOCAL_TIME_FLAG, Blocks
from pemsd.importers.logs.log_file import LogFile
from pemsd.importers.logs.messages import pack_messages

MAGIC, _UNFINISHED_MAGIC = b"MDF     ", b"UnFinMF "
_FRAMES_READ_AT_ONCE = 1000  # by python-can, for each group of channels


def _recognises(head: Head) -> bool:
    if head.start != MAGIC:
        return head.start == _UNFINISHED_MAGIC  # bus loggers leave their files so, with no counts of records
    with LogFile(head.path) as file, Blocks(file) as blocks:
        if blocks.read(8, 1) != b"4":  # earlier versions of MDF have no standard for raw frames
            return False
        try:
            groups = [group for data_group in blocks.data_groups() for group in data_group.groups]
        except UnusualFileError:
            return True  # reading the file will describe the damage
    names = [name for group in groups if group.count for name in group.channels]
    return not names or any(name.partition(".")[0] in FRAME_CHANNELS for name in names)


@contextmanager
def _quietly() -> Iterator[None]:
    """When asammdf gives up on a file it logs or prints a traceback, as does the finaliser of its half-built object."""
    logger = logging.getLogger("asammdf")
    before = logger.disabled, sys.unraisablehook
    logger.disabled, sys.unraisablehook = True, lambda _: None
    try:
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        logger.disabled, sys.unraisablehook = before


def _open(file: LogFile) -> Any:
    import can  # python-can is slow to import

    source = io.BytesIO(file.read()) if file.packed else file.path
    with _quietly():
        try:
            return can.MF4Reader(source)
        except Exception as error:  # asammdf raises whatever the damage happens to cause
            cause = str(error)
        gc.collect()
    raise file.error(f"the blocks that describe this MF4 file are damaged or cut off ({cause})")


def _read(file: LogFile) -> Iterator[Piece]:
    if not find_spec("asammdf"):
        raise file.error('this MF4 file needs the mf4 extra: run pip install ".[mf4]" in the folder of pemsd')
    with _open(file) as reader:
        # python-can would date a file in local time by the zone of the machine, and has no option against that.
        header, reader._start_timestamp = reader._mdf.header, 0.0
        file.local_time = bool(header.time_flags & LOCAL_TIME_FLAG)
        counts = [
            group.channel_group.cycles_nr
            for group in reader._mdf.groups
            if any(channel.name in FRAME_CHANNELS for channel in group.channels)
        ]
        count, total = 0, sum(counts)
        try:
            for frames in pack_messages(reader, int(header.abs_time), file.chunk_bytes):
                count += len(frames)
                yield Piece(frames, min(1.0, count / max(1, total)))
        except Exception as error:
            # A record that a power failure has cut spoils all the frames that python-can reads together with it.
            if not count or total - count > _FRAMES_READ_AT_ONCE * sum(map(bool, counts)):
                raise file.error(f"the MF4 file is damaged after {count} of {total} frames ({error})") from None
            file.remarks.append(f"The {file.title} is cut short; its last {total - count} frames could not be read.")


FORMAT = Format("ASAM MF4", _recognises, bulk_or_plain(mf4_bulk.read_pieces, _read), "mf4", binary=True)
