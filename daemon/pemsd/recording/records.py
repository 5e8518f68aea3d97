"""What a recording holds. Times are nanoseconds since the recording began."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from itertools import count, repeat
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pemsd.columns import Json
from pemsd.settings.setup import Setup

_Row = TypeVar("_Row", bound=tuple[Any, ...])

FORMAT = 1
CLASSIC_PAYLOAD, MAX_PAYLOAD = 8, 64
MAX_LENGTH_H = 48
SEGMENT_GLOB = "segment-*.mcap"


def segment_name(number: int) -> str:
    return f"segment-{number:04d}.mcap"


def segment_numbers(paths: Iterable[Path]) -> list[int]:
    texts = (path.stem.removeprefix("segment-") for path in paths)
    return [int(text) for text in texts if text.isdecimal()]


class FrameFlag(IntFlag):
    EXTENDED = 1
    REMOTE = 2
    ERROR = 4
    FD = 8
    BITRATE_SWITCH = 16
    ERROR_PASSIVE = 32
    SENT = 64


_HEAD = [("t_ns", "<i8"), ("id", "<u4"), ("flags", "u1"), ("bus", "u1"), ("size", "u1"), ("zero", "u1")]
FRAME = np.dtype([*_HEAD, ("data", "u1", MAX_PAYLOAD)])
# Readers use this one where it suffices, for it is far smaller.
CLASSIC_FRAME = np.dtype([*_HEAD, ("data", "u1", CLASSIC_PAYLOAD)])
Frames = NDArray[np.void]  # of either type
KIND_WORD, PAYLOAD_WORD = 1, 2  # after the time; a kind is identifier, flags, bus and size


def words_of(frames: Frames) -> NDArray[np.uint64]:
    """The same memory as a row of whole words for each frame, which numpy handles faster than fields."""
    return frames[:, None].view("<u8")


def join_frames(parts: Sequence[Frames]) -> Frames:
    wide = any(part.dtype == FRAME and len(part) for part in parts)
    joined, start = np.zeros(sum(map(len, parts)), FRAME if wide else CLASSIC_FRAME), 0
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


def unpack_frames(frames: Frames) -> list[Frame]:
    data, sizes = frames["data"].tobytes(), frames["size"].tolist()
    payloads = [data[start : start + size] for start, size in zip(count(0, frames["data"].shape[1]), sizes)]
    return as_tuples(Frame, *(frames[name].tolist() for name in ("t_ns", "id", "flags", "bus")), payloads)


def as_tuples(kind: type[_Row], *columns: Iterable[Any]) -> list[_Row]:
    """A named tuple for each row, in a third of the time that calling its class takes."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))


class Transfer(NamedTuple):
    """One serial read, or one write."""

    t_ns: int
    data: bytes
    sent: bool = False


class Event(NamedTuple):
    """A link change, a drop count, an operator's action or a step of the system clock."""

    t_ns: int
    kind: str
    detail: Json


@dataclass
class Batch:
    """Records in time order up to a tick. None is later than until_ns; no later batch has an earlier one."""

    until_ns: int
    frames: Frames = field(default_factory=lambda: np.zeros(0, CLASSIC_FRAME))
    serial: Mapping[str, Sequence[Transfer]] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    wall_ns: int | None = None  # the system clock at the tick


def merge_batches(batches: Sequence[Batch]) -> Batch:
    serial: dict[str, list[Transfer]] = {}
    for batch in batches:
        for source, transfers in batch.serial.items():
            serial.setdefault(source, []).extend(transfers)
    frames, events = join_frames([batch.frames for batch in batches]), [e for batch in batches for e in batch.events]
    return Batch(batches[-1].until_ns, frames, serial, events, batches[-1].wall_ns)


class Loss(NamedTuple):
    """A part of a recording that could not be read."""

    segment: str
    cause: str  # damaged, cut or missing
    offset: int
    size_bytes: int
    from_s: float | None  # the last tick before it, and the first after it, in the same segment
    to_s: float | None


Progress = Callable[[float], None]


@dataclass
class Capture:
    """Raw data that can be read again and again: a recording, or other people's logs."""

    batches: Callable[[Progress], Iterable[Batch]]  # reports the share read, from 0 to 1
    sources: list[str]
    sha256: str
    setup: Setup | None = None
    start_utc_s: float | None = None  # by the logger's own clock, which GPS overrules
    not_before_utc_s: float | None = None  # GPS dates before this may have lost 1,024 weeks
    simulated: bool = False
    notes: list[str] = field(default_factory=list)  # complete once the batches have been read
    losses: list[Loss] = field(default_factory=list)  # likewise
    folder: Path | None = None  # of a recording
