"""What the binary formats have in common: a bulk reader for usual files, with a library's reader behind it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pemsd.importers.logs.clock import Piece
from pemsd.importers.logs.log_file import LogFile
from pemsd.quantities.columns import Ints
from pemsd.recording.frames import CLASSIC_FRAME, CLASSIC_PAYLOAD, FRAME, MAX_PAYLOAD, Frames, words_of

Bytes = NDArray[np.uint8]
Read = Callable[[LogFile], Iterator[Piece]]
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


class UnusualFileError(Exception):
    """The bulk reader has met damage, or something that it does not know."""


def bulk_or_plain(bulk: Read, plain: Read) -> Read:
    """Where the bulk reader gives up, the plain one starts again and goes on after the frames already given."""

    def read(file: LogFile) -> Iterator[Piece]:
        given = 0
        try:
            for piece in bulk(file):
                given += len(piece.records)
                yield piece
        except UnusualFileError:
            file.rewind()
            for piece in plain(file):
                yield piece._replace(records=piece.records[given:])
                given = max(given - len(piece.records), 0)

    return read


def rows_at(buffer: Bytes, starts: Ints, length: int) -> Bytes:
    """A row of `length` bytes for each start. A row that reaches past the buffer's end is filled with zeros."""
    if not len(starts):
        return np.zeros((0, length), np.uint8)
    if starts.max() + length > len(buffer):
        buffer = np.concatenate((buffer, np.zeros(length, np.uint8)))
    rows = np.ndarray(len(buffer) - length + 1, f"V{length}", buffer, strides=(1,))[starts]
    return np.asarray(rows.view(np.uint8).reshape(-1, length))


def field(rows: Bytes, offset: int, kind: str) -> NDArray[Any]:
    """The number of this numpy type that each row holds at this offset."""
    return rows[:, offset : offset + np.dtype(kind).itemsize].view(kind)[:, 0]


def frames_with_payloads(buffer: Bytes, starts: Ints, sizes: Ints) -> Frames:
    """Makes frames from the payloads at these places in the buffer. The caller fills in the other fields."""
    longest = sizes.max(initial=0)
    if longest > MAX_PAYLOAD:
        raise UnusualFileError
    frames = np.zeros(len(starts), FRAME if longest > CLASSIC_PAYLOAD else CLASSIC_FRAME)
    words = rows_at(buffer, starts, frames["data"].shape[1]).view("<u8")
    kept = np.clip(sizes[:, None] - 8 * np.arange(words.shape[1]), 0, 8)
    words_of(frames)[:, -words.shape[1] :] = words & _LOW_BYTES[kept]
    frames["size"] = sizes
    return frames
