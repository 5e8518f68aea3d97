"""The bytes inside MCAP messages. Format 1 is released: add to it, never change it."""

import json
import struct

import numpy as np

from pemsd.recording.records import FRAME, MAX_PAYLOAD, Event, Frames, Transfer

# Channel ids are fixed and each message names its source, so any whole chunk can be read alone.
HEADER_CHANNEL, EVENT_CHANNEL, TICK_CHANNEL, CAN_CHANNEL, FIRST_SERIAL_CHANNEL = 1, 2, 3, 4, 5

_COUNT = struct.Struct("<I")
_TRANSFER = struct.Struct("<q?I")
_FRAME_COLUMNS = ("t_ns", "id", "flags", "bus", "size")


def encode_frames(frames: Frames) -> bytes:
    """Column by column, times as differences: both compress far better than rows."""
    parts = [np.diff(frames["t_ns"], prepend=0).astype("<i8"), *(frames[name] for name in _FRAME_COLUMNS[1:])]
    payloads = frames["data"][np.arange(MAX_PAYLOAD) < frames["size"][:, None]]
    return _COUNT.pack(len(frames)) + b"".join(part.tobytes() for part in (*parts, payloads))


def decode_frames(data: bytes) -> Frames:
    (count,), offset = _COUNT.unpack_from(data), _COUNT.size
    frames = np.zeros(count, FRAME)
    for name in _FRAME_COLUMNS:
        frames[name] = np.frombuffer(data, FRAME[name], count, offset)
        offset += count * FRAME[name].itemsize
    frames["t_ns"] = np.cumsum(frames["t_ns"])
    width = int(frames["size"].max(initial=0))
    frames["data"][:, :width][np.arange(width) < frames["size"][:, None]] = np.frombuffer(data, "u1", -1, offset)
    return frames


def encode_transfers(source: str, transfers: list[Transfer]) -> bytes:
    name = source.encode()
    body = (_TRANSFER.pack(item.t_ns, item.sent, len(item.data)) + item.data for item in transfers)
    return _COUNT.pack(len(name)) + name + b"".join(body)


def decode_transfers(data: bytes) -> tuple[str, list[Transfer]]:
    offset = _COUNT.size + _COUNT.unpack_from(data)[0]
    source, transfers = data[_COUNT.size : offset].decode(), []
    while offset < len(data):
        t_ns, sent, size = _TRANSFER.unpack_from(data, offset)
        offset += _TRANSFER.size + size
        transfers.append(Transfer(t_ns, data[offset - size : offset], sent))
    return source, transfers


def encode_events(events: list[Event]) -> bytes:
    return json.dumps({"events": [event._asdict() for event in events]}).encode()


def decode_events(data: bytes) -> list[Event]:
    return [Event(item["t_ns"], item["kind"], item["detail"]) for item in json.loads(data)["events"]]
