"""CAN frames, one by one and packed into arrays.

Each frame carries the number of its bus. Recordings store it, and the decoders keep the buses apart by it, so frames
of several buses may share one batch.
"""

import re
from collections.abc import Iterable, Sequence
from enum import IntFlag
from itertools import count, repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

_Row = TypeVar("_Row", bound=tuple[Any, ...])

CLASSIC_PAYLOAD, MAX_PAYLOAD = 8, 64


class FrameFlag(IntFlag):
    EXTENDED = 1
    REMOTE = 2
    ERROR = 4
    FD = 8
    BITRATE_SWITCH = 16
    ERROR_PASSIVE = 32
    SENT = 64


_EXTENDED, _REMOTE, _ERROR, _FD, _SWITCH, _PASSIVE = (
    int(FrameFlag[name]) for name in ("EXTENDED", "REMOTE", "ERROR", "FD", "BITRATE_SWITCH", "ERROR_PASSIVE")
)
_ERROR_BIT = 0x2000_0000
_DATA_FRAME = re.compile(rb"([0-7][0-9A-F]{2}|[01][0-9A-F]{7})#(?:#[0-3])?((?:[0-9A-F]{2}){0,64})\n?")
_HEAD = [("t_ns", "<i8"), ("id", "<u4"), ("flags", "u1"), ("bus", "u1"), ("size", "u1"), ("zero", "u1")]
FRAME = np.dtype([*_HEAD, ("data", "u1", MAX_PAYLOAD)])
# Readers use this type while no frame has more than 8 bytes, because it is far smaller.
CLASSIC_FRAME = np.dtype([*_HEAD, ("data", "u1", CLASSIC_PAYLOAD)])
Frames = NDArray[np.void]  # of either type
# Seen as 64-bit words, a frame is its time, then its kind (identifier, flags, bus and size), and then its data.
KIND_WORD, PAYLOAD_WORD = 1, 2


def words_of(frames: Frames) -> NDArray[np.uint64]:
    """The same memory as a row of whole words for each frame, which numpy handles faster than fields."""
    return frames[:, None].view("<u8")


def join_frames(parts: Sequence[Frames]) -> Frames:
    wide = any(part.dtype == FRAME and len(part) for part in parts)
    size, start = sum(map(len, parts)), 0
    joined = np.zeros(size, FRAME) if wide else np.empty(size, CLASSIC_FRAME)
    for words in (words_of(part) for part in parts if len(part)):
        words_of(joined)[start : start + len(words), : words.shape[1]] = words
        start += len(words)
    return joined


class Frame(NamedTuple):
    t_ns: int
    id: int
    flags: int
    bus: int
    data: bytes


def pack_frames(frames: Sequence[tuple[int, int, int, int, bytes]]) -> Frames:
    packed = np.zeros(len(frames), FRAME)
    if frames:
        packed["t_ns"], packed["id"], packed["flags"], packed["bus"], payloads = zip(*frames, strict=True)
        packed["size"] = [len(payload) for payload in payloads]
        packed["data"] = np.array(payloads, f"S{MAX_PAYLOAD}").view(np.uint8).reshape(-1, MAX_PAYLOAD)
    return packed


def payloads_of(frames: Frames) -> list[bytes]:
    data, sizes = frames["data"].tobytes(), frames["size"].tolist()
    return [data[start : start + size] for start, size in zip(count(0, frames["data"].shape[1]), sizes)]


def unpack_frames(frames: Frames) -> list[Frame]:
    return as_tuples(Frame, *(frames[name].tolist() for name in ("t_ns", "id", "flags", "bus")), payloads_of(frames))


def frame_text(frame: Frame) -> str:
    """The identifier and the data, as `candump -L` writes them: 18FEDF00#87FF."""
    _, can_id, flags, _, data = frame
    name = f"{can_id | _ERROR_BIT:08X}" if flags & _ERROR else f"{can_id:08X}" if flags & _EXTENDED else f"{can_id:03X}"
    if flags & _FD:
        return f"{name}##{bool(flags & _SWITCH) + 2 * bool(flags & _PASSIVE)}{data.hex().upper()}"
    return f"{name}#{'R' if flags & _REMOTE else data.hex().upper()}"


def data_frame(t_ns: int, text: bytes) -> Frame | None:
    """Reads what `frame_text` wrote. Returns None for an error frame, a remote frame or any other text."""
    if not (match := _DATA_FRAME.fullmatch(text)):
        return None
    return Frame(t_ns, int(match[1], 16), _EXTENDED * (len(match[1]) == 8), 0, bytes.fromhex(match[2].decode()))


def as_tuples(kind: type[_Row], *columns: Iterable[Any]) -> list[_Row]:
    """A named tuple for each row, in a third of the time that calling its class takes."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))
