"""CAN frames to readings: signals by PGN, one sender for each channel, and power frame by frame."""

import math
from collections import Counter, defaultdict

import numpy as np

from pemsd.channels import CHANNELS
from pemsd.columns import Ints, Json, or_else
from pemsd.protocols import diagnostics, transport
from pemsd.protocols.arbiter import Arbiter, Latest, Stream
from pemsd.protocols.readings import Decoded, Readings, collect
from pemsd.protocols.signals import ELEVEN_BIT, Binding, bind, pgn_of
from pemsd.recording.records import MAX_PAYLOAD, Event, FrameFlag, Frames, pack_frames, unpack_frames
from pemsd.settings.setup import Setup

# Both still lack the reference torque as a factor, so that one which comes late can apply from the start.
TORQUE_SHARE, POWER_KW_PER_NM = "torque_share", "power_kw_per_nm"

_ONE_BY_ONE = (transport.CONNECTION_PGN, transport.DATA_PGN, *diagnostics.PGNS)
_NOTHING = Stream(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
_TORQUE_INPUTS = ("engine_speed_rpm", "friction_torque_pct", "parasitic_torque_pct")


class J1939Decoder:
    def __init__(self, setup: Setup) -> None:
        self.bindings = bind(setup)
        self.counts: Counter[str] = Counter()
        self.channel_counts: dict[str, Counter[str]] = defaultdict(Counter)
        self.diagnostics = diagnostics.Diagnostics()
        self._transport = transport.Transport(self.counts)
        self._keys = sorted({field.key for binding in self.bindings.values() for field in binding.fields})
        self._arbiters = {name: Arbiter(item.spelling.channel.fresh_s) for name, item in self.bindings.items()}
        self._latest = {name: Latest(CHANNELS[name].fresh_s) for name in _TORQUE_INPUTS}
        self._subtract_parasitic = setup.settings.engine.subtract_parasitic_torque

    def senders(self) -> Json:
        """The signal and source address that each channel last took its value from."""
        return {
            name: self._sender(name, arbiter.chosen)
            for name, arbiter in self._arbiters.items()
            if arbiter.chosen is not None
        }

    def _sender(self, name: str, rank: int) -> Json:
        field = self.bindings[name].fields[rank >> 8]
        return {"signal": field.label, "address": rank & 0xFF if field.key < ELEVEN_BIT else None}

    def feed(self, frames: Frames) -> Decoded:
        decoded = Decoded()
        if not len(frames):
            return decoded
        keys = self._classify(frames)
        groups = self._group(frames, keys, decoded)
        streams = {}
        for name, binding in self.bindings.items():
            if any(field.key in groups for field in binding.fields):
                streams[name] = self._read(name, binding, groups, decoded.events)
        streams |= self._torque(streams)
        decoded.readings |= {name: Readings(item.t_ns, item.values) for name, item in streams.items()}
        return decoded

    def _classify(self, frames: Frames) -> Ints:
        flags, ids = frames["flags"], frames["id"].astype(np.int64)
        error, remote, extended, fd, sent = (
            flags & int(flag) != 0
            for flag in (FrameFlag.ERROR, FrameFlag.REMOTE, FrameFlag.EXTENDED, FrameFlag.FD, FrameFlag.SENT)
        )
        kinds = {"error": error, "remote": remote & ~error, "eleven_bit": ~extended & ~error, "fd": fd, "sent": sent}
        self.counts["frames"] += len(frames)
        self.counts.update({f"{kind}_frames": int(which.sum()) for kind, which in kinds.items()})
        return np.where(error | remote, -1, np.where(extended, pgn_of(ids), ELEVEN_BIT + ids))

    def _group(self, frames: Frames, keys: Ints, decoded: Decoded) -> dict[int, tuple[Ints, Frames]]:
        """The frames of each wanted PGN, with whole multi-packet messages among them."""
        groups = {key: (order, frames[order]) for key in self._keys if len(order := np.flatnonzero(keys == key))}
        single = np.flatnonzero(np.isin(keys, _ONE_BY_ONE))
        rows, assembled = [], defaultdict(list)
        for index, pgn, frame in zip(single, keys[single].tolist(), unpack_frames(frames[single]), strict=True):
            message: transport.Assembled | None = transport.Assembled(pgn, frame.id & 0xFF, frame.data)
            if pgn in (transport.CONNECTION_PGN, transport.DATA_PGN):
                message = self._transport.feed(frame)
                if message and message.pgn in self._keys:
                    whole = frame._replace(data=message.data[:MAX_PAYLOAD])
                    assembled[message.pgn].append((index, whole))
            if message:
                rows += self.diagnostics.feed(frame.t_ns, *message, decoded.events)
        decoded.readings = collect(rows)
        for pgn, messages in assembled.items():
            order, direct = groups.get(pgn, (single[:0], frames[:0]))
            groups[pgn] = (
                np.append(order, [index for index, _ in messages]),
                np.concatenate((direct, pack_frames([frame for _, frame in messages]))),
            )
        return groups

    def _read(self, name: str, binding: Binding, groups: dict[int, tuple[Ints, Frames]], events: list[Event]) -> Stream:
        parts = []
        for preference, field in enumerate(binding.fields):
            if field.key in groups:
                order, frames = groups[field.key]
                addresses = (frames["id"] & 0xFF).astype(np.int64)
                use = field.present(frames)
                if binding.address is not None:
                    use &= addresses == binding.address
                values = binding.values(field, frames)
                parts.append((order[use], frames["t_ns"][use], values[use], (preference << 8) + addresses[use]))
        order, t_ns, values, ranks = (np.concatenate(columns) for columns in zip(*parts, strict=True))
        by_order = np.argsort(order, kind="stable")
        stream = Stream(order[by_order], t_ns[by_order], binding.spelling.channel.screen(values[by_order]))
        absent, unusable = int(np.isnan(values).sum()), int(np.isnan(stream.values).sum())
        self.channel_counts[name].update(
            valid=len(values) - unusable, not_available=absent, implausible=unusable - absent
        )
        keep, changes = self._arbiters[name].choose(stream, ranks[by_order])
        for moment_ns, old, new in changes:
            detail = {"channel": name, "from": self._sender(name, old), "to": self._sender(name, new)}
            events.append(Event(moment_ns, "sender", detail))
        return Stream(stream.order[keep], stream.t_ns[keep], stream.values[keep])

    def _torque(self, streams: dict[str, Stream]) -> dict[str, Stream]:
        actual = streams.get("actual_torque_pct", _NOTHING)
        speed_rpm, friction_pct, parasitic_pct = (
            self._latest[name].at(streams.get(name), actual) for name in _TORQUE_INPUTS
        )
        if not len(actual.order):
            return {}
        share = (actual.values - friction_pct) / 100
        if self._subtract_parasitic:
            share -= or_else(parasitic_pct, 0) / 100
        power = np.where(speed_rpm == 0, 0, np.maximum(2 * math.pi * speed_rpm * share / 60_000, 0))
        return {TORQUE_SHARE: actual._replace(values=share), POWER_KW_PER_NM: actual._replace(values=power)}
