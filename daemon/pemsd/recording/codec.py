"""The bytes inside MCAP messages. Format 1 is released: add to it, never change it.

Each decoder takes the messages of many chunks at once, and raises ValueError or struct.error for a malformed one.
"""

import json
import struct
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from pemsd.recording.frames import (
    CLASSIC_FRAME,
    CLASSIC_PAYLOAD,
    FRAME,
    KIND_WORD,
    MAX_PAYLOAD,
    PAYLOAD_WORD,
    Frames,
    words_of,
)
from pemsd.recording.records import Event, Transfer
from pemsd.recording.transfers import Transfers

# Channel ids are fixed and each message names its source, so any whole chunk can be read alone.
HEADER_CHANNEL, EVENT_CHANNEL, TICK_CHANNEL, CAN_CHANNEL, FIRST_SERIAL_CHANNEL = 1, 2, 3, 4, 5

_FRAMES_HEAD = struct.Struct("<qHH")  # the first frame's time, the number of frames, and of kinds
_MOST_FRAMES, _LONGEST_GAP_NS = 0xFFFF, 0xFFFF_FFFF
_TRANSFERS_HEAD = struct.Struct("<HI")  # the length of the source's name, and the number of transfers
_TRANSFER = np.dtype([("t_ns", "<i8"), ("size", "<u4"), ("sent", "u1")])
_SIZE_SHIFT = np.uint64(48)
_PAYLOAD_MASKS = np.array([(1 << 8 * size) - 1 for size in range(CLASSIC_PAYLOAD + 1)], np.uint64)
_TAIL = np.arange(CLASSIC_PAYLOAD, MAX_PAYLOAD)


def encode_frames(frames: Frames) -> Iterator[bytes]:
    """A bus repeats a few hundred kinds of frame, so each frame only points to its kind."""
    gaps_ns = np.diff(frames["t_ns"])
    breaks = np.flatnonzero((gaps_ns < 0) | (gaps_ns > _LONGEST_GAP_NS)) + 1
    for start, stop in pairwise(sorted({*range(0, len(frames), _MOST_FRAMES), *breaks.tolist(), len(frames)})):
        part = frames[start:stop]
        words = words_of(part)
        kinds, numbers = np.unique(words[:, KIND_WORD], return_inverse=True)
        columns = [
            kinds.astype("<u8"),
            numbers.astype("<u2"),
            np.diff(part["t_ns"], prepend=part["t_ns"][0]).astype("<u4"),
            (words[:, PAYLOAD_WORD] & _PAYLOAD_MASKS[np.minimum(part["size"], CLASSIC_PAYLOAD)]).astype("<u8"),
        ]
        if len(long := part[part["size"] > CLASSIC_PAYLOAD]):
            columns.append(long["data"][:, CLASSIC_PAYLOAD:][long["size"][:, None] > _TAIL])
        head = _FRAMES_HEAD.pack(part["t_ns"][0], len(part), len(kinds))
        yield head + b"".join(column.tobytes() for column in columns)


def decode_frames(messages: Sequence[memoryview]) -> Frames:
    if not messages:
        return np.zeros(0, CLASSIC_FRAME)
    heads, pieces = [], []
    for data in messages:
        _, count, kind_count = head = _FRAMES_HEAD.unpack_from(data)
        numbers_at = _FRAMES_HEAD.size + 8 * kind_count
        gaps_at, payloads_at, tails_at = numbers_at + 2 * count, numbers_at + 6 * count, numbers_at + 14 * count
        if not count or len(data) < tails_at:
            raise ValueError("a message is shorter than its frames")
        heads.append(head)
        pieces.append(
            (
                data[_FRAMES_HEAD.size : numbers_at],
                data[numbers_at:gaps_at],
                data[gaps_at:payloads_at],
                data[payloads_at:tails_at],
                data[tails_at:],
            )
        )
    kinds, numbers, gaps_ns, payloads, tails = (
        np.frombuffer(b"".join(column), dtype)
        for column, dtype in zip(zip(*pieces, strict=True), ("<u8", "<u2", "<u4", "<u8", "u1"), strict=True)
    )
    firsts_ns, counts, kind_counts = np.array(heads, np.int64).T
    starts, longest = np.cumsum(counts) - counts, int((kinds >> _SIZE_SHIFT).max(initial=0))
    if (np.maximum.reduceat(numbers, starts) >= kind_counts).any() or longest > MAX_PAYLOAD:
        raise ValueError("a frame is of no known kind")

    frames = np.zeros(len(numbers), FRAME) if longest > CLASSIC_PAYLOAD else np.empty(len(numbers), CLASSIC_FRAME)
    words, steps_ns = words_of(frames), gaps_ns.astype(np.int64)
    lasts_ns = firsts_ns + np.add.reduceat(steps_ns, starts)
    steps_ns[starts] += firsts_ns - np.append(0, lasts_ns[:-1])
    frames["t_ns"] = steps_ns.cumsum(out=steps_ns)
    words[:, KIND_WORD] = kinds.take(np.repeat(np.cumsum(kind_counts) - kind_counts, counts) + numbers)
    words[:, PAYLOAD_WORD] = payloads
    if longest > CLASSIC_PAYLOAD:
        frames["data"][:, CLASSIC_PAYLOAD:][frames["size"][:, None] > _TAIL] = tails
    return frames


def encode_transfers(source: str, transfers: Sequence[Transfer]) -> bytes:
    name = source.encode()
    table = np.array([(item.t_ns, len(item.data), item.sent) for item in transfers], _TRANSFER)
    head = _TRANSFERS_HEAD.pack(len(name), len(transfers))
    return b"".join((head, name, table.tobytes(), *(item.data for item in transfers)))


def decode_transfers(messages: Sequence[memoryview]) -> tuple[str, Transfers]:
    """The messages are those of one channel, and so of one source."""
    name_size, _ = _TRANSFERS_HEAD.unpack_from(messages[0])
    table_at = _TRANSFERS_HEAD.size + name_size
    ends = [table_at + _TRANSFERS_HEAD.unpack_from(data)[1] * _TRANSFER.itemsize for data in messages]
    table = np.frombuffer(b"".join([data[table_at:end] for data, end in zip(messages, ends, strict=True)]), _TRANSFER)
    content = b"".join([data[end:] for data, end in zip(messages, ends, strict=True)])
    transfers = Transfers(table["t_ns"].copy(), table["size"].astype(np.int64), table["sent"] != 0, content)
    if transfers.sizes.sum() != len(content):
        raise ValueError("the transfers' sizes do not add up")
    return str(messages[0][_TRANSFERS_HEAD.size : table_at], "utf-8"), transfers


def encode_events(events: list[Event]) -> bytes:
    return json.dumps({"events": [event._asdict() for event in events]}).encode()


def decode_events(messages: Sequence[memoryview]) -> list[Event]:
    try:
        items = [item for data in messages for item in json.loads(bytes(data))["events"]]
        return [Event(int(item["t_ns"]), str(item["kind"]), dict(item["detail"])) for item in items]
    except (KeyError, TypeError, OverflowError, RecursionError):
        raise ValueError("an event lacks its time, kind or detail") from None


def encode_tick(t_ns: int, monotonic_ns: int, wall_ns: int | None) -> bytes:
    return json.dumps({"t_ns": t_ns, "monotonic_ns": monotonic_ns, "wall_ns": wall_ns}).encode()


def decode_wall_ns(tick: memoryview) -> int | None:
    try:
        wall_ns = json.loads(bytes(tick))["wall_ns"]
        return None if wall_ns is None else int(wall_ns)
    except (KeyError, TypeError, OverflowError, RecursionError):
        raise ValueError("a tick lacks its time") from None
