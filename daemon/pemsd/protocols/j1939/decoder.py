"""Turns CAN frames into readings: J1939 signals by their PGN, and 11-bit signals by their identifier."""

from collections import Counter, defaultdict
from itertools import compress

import numpy as np

from pemsd.protocols import buses, diagnostics
from pemsd.protocols.dbc.bindings import Binding, ValidFlag, bind
from pemsd.protocols.dbc.fields import ELEVEN_BIT, Group, pgn_of
from pemsd.protocols.j1939 import transport
from pemsd.protocols.j1939.grouping import Grouper, group_of
from pemsd.protocols.power import POWER_KW_PER_NM, TORQUE_SHARE, Power
from pemsd.protocols.readings import Decoded, Readings, collect, screen
from pemsd.protocols.sender_choice import (
    BUS_SHIFT,
    PREFERENCE_SHIFT,
    Arbiter,
    Latest,
    Ranks,
    Stream,
    describe_sender,
    preference_of,
)
from pemsd.quantities import channels
from pemsd.quantities.columns import Bools, Floats, Ints, Json
from pemsd.recording.frames import MAX_PAYLOAD, Frame, Frames, pack_frames, payloads_of
from pemsd.recording.records import Event
from pemsd.settings.devices import Can
from pemsd.settings.setup import Setup

__all__ = ["POWER_KW_PER_NM", "TORQUE_SHARE", "J1939Decoder"]

_ONE_BY_ONE = (transport.CONNECTION_PGN, transport.DATA_PGN, *diagnostics.PGNS)
_BULK_MESSAGES = 60  # the fast path has a fixed cost, so small blocks are read one by one


class J1939Decoder:
    def __init__(self, setup: Setup, with_position: bool = True) -> None:
        self._can = setup.settings.can or Can()
        self.bindings = {name: item for name, item in bind(setup).items() if with_position or name not in channels.GPS}
        self.counts: Counter[str] = Counter()
        self.channel_counts: dict[str, Counter[str]] = defaultdict(Counter)
        self.arbiters = {name: Arbiter(item.spelling.channel.fresh_s) for name, item in self.bindings.items()}
        engine_speed = self.arbiters.get("engine_speed_rpm")
        self.diagnostics = buses.DiagnosticsByBus(diagnostics.Diagnostics, self._can, engine_speed)
        self._transport = transport.Transport(self.counts)
        self._flags = {name: item.flag for name, item in self.bindings.items() if item.flag}
        self._latest_flags: dict[str, dict[int, Latest]] = defaultdict(dict)  # by channel and bus
        fields = [field for binding in self.bindings.values() for field in binding.fields]
        fields += [flag.field for flag in self._flags.values()]
        self._keys = {field.key for field in fields}
        self._grouper = Grouper(fields, _ONE_BY_ONE, self.counts)
        self._power = Power(setup.settings.engine.subtract_parasitic_torque)
        self._buses_present: set[int] = set()  # kept only if the settings pin a bus

    def senders(self) -> Json:
        """The signal, source address and bus that each channel last took its value from."""
        chosen = {name: arbiter.chosen for name, arbiter in self.arbiters.items()}
        return {name: self._sender(name, rank) for name, rank in chosen.items() if rank is not None}

    def _sender(self, name: str, rank: int) -> Json:
        field = self.bindings[name].fields[preference_of(rank)]
        return describe_sender(field.label, rank, has_address=field.key < ELEVEN_BIT)

    def notes_on_settings(self) -> list[str]:
        notes = dict.fromkeys(note for binding in self.bindings.values() for note in binding.notes)
        return [*notes, *buses.notes_on_pins(self._can, self._buses_present)]

    def feed(self, frames: Frames) -> Decoded:
        decoded = Decoded()
        if not len(frames):
            return decoded
        if self._can.buses or self._can.main_bus is not None:
            self._buses_present.update(np.flatnonzero(np.bincount(frames["bus"])).tolist())
        groups, one_by_one = self._grouper.split(frames)
        messages = self._read_messages(frames, one_by_one, groups) if len(one_by_one) else None
        streams = {}
        sender_events: list[Event] = []
        for name, binding in self.bindings.items():
            flag = self._flags.get(name)
            if any(field.key in groups for field in binding.fields):
                streams[name] = self._read(name, binding, groups, sender_events)
            elif flag and flag.field.key in groups:
                self._flag_at(name, flag, groups, np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))
        streams |= self._power.feed(streams) | _whole_positions(streams)
        decoded.readings = self._diagnose(messages, decoded.events) if messages else {}
        decoded.readings |= {name: Readings(item.t_ns, item.values) for name, item in streams.items()}
        decoded.events += sender_events
        return decoded

    def _read_messages(self, frames: Frames, places: Ints, groups: dict[int, Group]) -> diagnostics.Messages:
        """Returns the diagnostic messages, and adds each complete multi-packet message with signals to `groups`."""
        assembled: dict[int, dict[int, Frame]] = defaultdict(dict)
        chosen = frames.take(places)
        ids, data = chosen["id"].astype(np.int64), payloads_of(chosen)
        pgns = pgn_of(ids)
        carriers = np.flatnonzero((pgns == transport.CONNECTION_PGN) | (pgns == transport.DATA_PGN))
        for index, message in self._transport.feed_all(chosen.take(carriers)):
            last = carriers[index]
            pgns[last], data[last] = message.pgn, message.data
            if message.pgn in self._keys:
                t_ns, can_id, flags, bus, *_ = chosen[last].item()
                assembled[message.pgn][places[last]] = Frame(t_ns, can_id, flags, bus, message.data[:MAX_PAYLOAD])
        for pgn, by_place in assembled.items():
            whole = group_of(pack_frames(list(by_place.values())), np.array(list(by_place)), wide=True)
            if direct := groups.get(pgn):
                whole = whole._replace(data=whole.data[:, : direct.data.shape[1]])
                whole = Group._make(np.concatenate([direct[at], column]) for at, column in enumerate(whole))
                whole = whole.take(np.argsort(whole.order))
            groups[pgn] = whole
        wanted = (pgns[:, None] == diagnostics.PGNS).any(axis=1)
        chosen, data = chosen[wanted], list(compress(data, wanted.tolist()))
        return diagnostics.Messages(chosen["t_ns"], chosen["bus"], pgns[wanted], ids[wanted] & 0xFF, data)

    def _diagnose(self, messages: diagnostics.Messages, events: list[Event]) -> dict[str, Readings]:
        rows = []
        by_bus, reported_bus = self.diagnostics.by_bus, self.diagnostics.reported_bus
        if len(messages.t_ns) >= _BULK_MESSAGES:
            settled = self.diagnostics.settled_bus(int(messages.t_ns.min()))
            if settled is not None and (messages.buses == settled).all():
                return by_bus[settled].feed_all(messages, events)
        for t_ns, bus, pgn, address, data in messages.rows():
            own = by_bus[bus]
            if bus == reported_bus(t_ns):
                rows += own.feed(t_ns, pgn, address, data, events)
            else:
                own.feed(t_ns, pgn, address, data, [])
        return collect(rows)

    def _read(self, name: str, binding: Binding, groups: dict[int, Group], events: list[Event]) -> Stream:
        parts: list[tuple[Ints, Ints, Floats, Ranks]] = []
        flag = binding.flag
        in_same_message = flag and all(field.key == flag.field.key for field in binding.fields)
        for preference, field in enumerate(binding.fields):
            if group := groups.get(field.key):
                use = field.present(group)
                if binding.address is not None:
                    use &= group.senders & 0xFF == binding.address
                if binding.bus is not None:
                    use &= group.senders >> BUS_SHIFT == binding.bus
                if not use.all():
                    group = group.take(use)
                values = binding.values(field, group)
                if flag and in_same_message:
                    values = np.where(flag.is_set(group), values, np.nan)
                ranks = group.senders + np.uint32(preference << PREFERENCE_SHIFT) if preference else group.senders
                parts.append((group.order, group.t_ns, values, ranks))
        order, t_ns, values, all_ranks = parts[0]
        if len(parts) > 1:
            by_order = np.argsort(np.concatenate([part[0] for part in parts]), kind="stable")
            order, t_ns, values, all_ranks = (np.concatenate(columns)[by_order] for columns in zip(*parts, strict=True))
        if flag and not in_same_message:
            values = np.where(self._flag_at(name, flag, groups, order, t_ns, all_ranks >> BUS_SHIFT), values, np.nan)
        stream = Stream(order, t_ns, screen(binding.spelling.channel, values, self.channel_counts[name]))
        keep, changes = self.arbiters[name].choose(stream, all_ranks)
        for moment_ns, old, new in changes:
            detail = {"channel": name, "from": self._sender(name, old), "to": self._sender(name, new)}
            events.append(Event(moment_ns, "sender", detail))
        return stream if keep.all() else Stream(order[keep], t_ns[keep], stream.values[keep])

    def _flag_at(
        self, name: str, flag: ValidFlag, groups: dict[int, Group], order: Ints, t_ns: Ints, on_buses: Ranks
    ) -> Bools:
        """For a flag in another message: whether its last fresh value on the same bus was valid at each reading."""
        streams, latest = {}, self._latest_flags[name]
        if group := groups.get(flag.field.key):
            group = group.take(flag.field.present(group))
            for bus in np.unique(group.senders >> BUS_SHIFT).tolist():
                own = group.take(group.senders >> BUS_SHIFT == bus)
                streams[bus] = Stream(own.order, own.t_ns, flag.is_set(own).astype(np.float64))
                latest.setdefault(bus, Latest(self.bindings[name].spelling.channel.fresh_s))
        readings, valid = Stream(order, t_ns, np.zeros(len(order))), np.zeros(len(order), bool)
        for bus, lookup in latest.items():
            valid |= (lookup.at(streams.get(bus), readings) == 1) & (on_buses == bus)
        return valid


def _whole_positions(streams: dict[str, Stream]) -> dict[str, Stream]:
    """A frame gives no position if it lacks one coordinate, or gives 0° and 0° as receivers without a fix do."""
    north, east = streams.get("latitude_deg"), streams.get("longitude_deg")
    if not north or not east:
        return {}
    _, in_north, in_east = np.intersect1d(north.order, east.order, assume_unique=True, return_indices=True)
    no_fix = ~(np.abs(north.values[in_north]) + np.abs(east.values[in_east]) > 1e-9)
    latitudes, longitudes = north.values.copy(), east.values.copy()
    latitudes[in_north[no_fix]] = longitudes[in_east[no_fix]] = np.nan
    return {"latitude_deg": north._replace(values=latitudes), "longitude_deg": east._replace(values=longitudes)}
