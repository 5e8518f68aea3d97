"""Reassembles J1939 multi-packet messages: broadcasts, and connections between any two nodes."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pemsd.quantities.columns import Bools
from pemsd.recording.frames import Frame, Frames, as_tuples, unpack_frames

CONNECTION_PGN, DATA_PGN = 60416, 60160
RTS, CTS, END, BAM, ABORT = 16, 17, 19, 32, 255
MAX_OPEN = 256
_MAX_SIZE, _PACKET = 1785, 7
_PACKET_GAP_NS = 750_000_000
_HANDSHAKE_GAP_NS = 1_250_000_000
_EVERYONE = 0xFF
_BULK_FRAMES = 60  # the fast path has a fixed cost, so small blocks are read one by one

Key = tuple[int, int, int]  # bus, source, destination


class Assembled(NamedTuple):
    pgn: int
    address: int
    data: bytes


@dataclass
class _Transfer:
    pgn: int
    size: int
    deadline_ns: int
    packets: list[bytes] = field(default_factory=list)


def announced_size(announcement: bytes) -> int | None:
    """The size that an RTS or BAM announces, or None if it is too large or does not fit the number of packets."""
    size = int.from_bytes(announcement[1:3], "little")
    return size if 0 < size <= _MAX_SIZE and announcement[3] == -(-size // _PACKET) else None


def _plain_broadcasts(frames: Frames, room: int) -> tuple[Bools, list[tuple[int, Assembled]]] | None:
    """The fast path: finds flawless broadcasts, and returns their frames and their messages.

    A broadcast is taken only if its sender's previous one was flawless too, which proves that no transfer is open.
    Returns None if other frames could disturb a broadcast. That is so with more senders than there is `room` for, and
    with a node that sends from the address of everyone.
    """
    keys = frames["bus"].astype(np.uint32) << 16 | frames["id"] & 0xFFFF
    order = keys.argsort(kind="stable")
    frames, new_key = frames.take(order), np.diff(keys[order].astype(np.int64), prepend=-1) != 0
    ids, data = frames["id"], frames["data"][:, :8].astype(np.int64)
    if np.count_nonzero(new_key) >= room or (ids & 0xFF == _EVERYONE).any():
        return None
    is_packet = ids >> 8 & 0x3FF00 == DATA_PGN
    starts = np.flatnonzero(new_key | ~is_packet)
    lengths = np.diff(starts, append=len(frames))
    numbers = np.arange(len(frames)) - starts.repeat(lengths)
    follows = (data[:, 0] == numbers) & (np.diff(frames["t_ns"], prepend=0) <= _PACKET_GAP_NS)
    announces = ~is_packet & (data[:, 0] == BAM) & (ids >> 8 & 0xFF == _EVERYONE)
    flawless = np.logical_and.reduceat(np.where(numbers, follows, announces) & (frames["size"] == 8), starts)
    sizes, packets = data[starts, 1] | data[starts, 2] << 8, data[starts, 3]
    flawless &= (sizes > 0) & (packets == lengths - 1) & (packets == -(-sizes // _PACKET))
    chosen = flawless & np.roll(flawless, 1) & ~new_key[starts]
    taken = np.zeros(len(frames), bool)
    taken[order] = chosen.repeat(lengths)
    firsts, content = starts[chosen], frames["data"][:, 1:8].tobytes()
    spans = zip((_PACKET * (firsts + 1)).tolist(), sizes[chosen].tolist(), strict=True)
    payloads = [content[start : start + size] for start, size in spans]
    pgns = data[firsts, 5] | data[firsts, 6] << 8 | data[firsts, 7] << 16
    messages = as_tuples(Assembled, pgns.tolist(), (ids[firsts] & 0xFF).tolist(), payloads)
    return taken, list(zip(order[firsts + packets[chosen]].tolist(), messages, strict=True))


class Transport:
    def __init__(self, counts: Counter[str]) -> None:
        self._open: dict[Key, _Transfer] = {}
        self._counts = counts

    def feed_all(self, frames: Frames) -> list[tuple[int, Assembled]]:
        """Like `feed` for each frame. Each message comes with the index of its last frame."""
        taken = np.zeros(len(frames), bool)
        messages: list[tuple[int, Assembled]] = []
        if len(frames) >= _BULK_FRAMES and (found := _plain_broadcasts(frames, MAX_OPEN - len(self._open))):
            taken, messages = found
            self._counts["transfers"] += len(messages)
        left = np.flatnonzero(~taken)
        fed = zip(left.tolist(), map(self.feed, unpack_frames(frames.take(left))), strict=True)
        return sorted([*messages, *((index, message) for index, message in fed if message)])

    def feed(self, frame: Frame) -> Assembled | None:
        t_ns, can_id, _, bus, data = frame
        key = (bus, can_id & 0xFF, (can_id >> 8) & 0xFF)
        if (can_id >> 8) & 0x3FF00 == DATA_PGN:
            return self._packet(key, t_ns, data[0], data[1:8]) if key in self._open and data else None
        if len(data) >= 8:
            self._control(key, frame)
        return None

    def _drop(self, key: Key) -> None:
        if self._open.pop(key, None):
            self._counts["broken_transfers"] += 1

    def _control(self, key: Key, frame: Frame) -> None:
        data, reverse = frame.data, (key[0], key[2], key[1])
        pgn = int.from_bytes(data[5:8], "little")
        if data[0] in (RTS, BAM):
            self._drop(key)
            if size := announced_size(data):
                if len(self._open) >= MAX_OPEN:
                    self._drop(next(iter(self._open)))
                gap_ns = _PACKET_GAP_NS if data[0] == BAM else _HANDSHAKE_GAP_NS
                self._open[key] = _Transfer(pgn, size, frame.t_ns + gap_ns)
            else:
                self._counts["broken_transfers"] += 1
        elif data[0] == CTS and (transfer := self._open.get(reverse)):
            if transfer.pgn != pgn or frame.t_ns > transfer.deadline_ns + _HANDSHAKE_GAP_NS:
                self._drop(reverse)
            elif data[1] and data[2]:  # the receiver may ask for packets again
                del transfer.packets[data[2] - 1 :]
            transfer.deadline_ns = frame.t_ns + _HANDSHAKE_GAP_NS
        elif data[0] == ABORT:
            for side in (key, reverse):
                if side in self._open and self._open[side].pgn == pgn:
                    self._drop(side)

    def _packet(self, key: Key, t_ns: int, number: int, payload: bytes) -> Assembled | None:
        transfer = self._open[key]
        received = len(transfer.packets)
        if received and number == received and payload == transfer.packets[-1]:
            return None  # CAN repeats a frame after an error in its last bit
        if number > received + 1 and key[2] != _EVERYONE:
            return None  # a packet was lost, and a CTS may yet ask for it
        missing = transfer.size - _PACKET * received
        if t_ns > transfer.deadline_ns or number != received + 1 or len(payload) < min(_PACKET, missing):
            self._drop(key)
            return None
        transfer.packets.append(payload)
        transfer.deadline_ns = t_ns + _PACKET_GAP_NS
        if missing > _PACKET:
            return None
        del self._open[key]
        self._counts["transfers"] += 1
        return Assembled(transfer.pgn, key[1], b"".join(transfer.packets)[: transfer.size])
