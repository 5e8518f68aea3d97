"""OBD replies to readings. A reply names what it holds, so it does not matter who asked."""

import math
from collections import Counter, defaultdict

import numpy as np

from pemsd import channels
from pemsd.columns import Json
from pemsd.errors import SettingsError, did_you_mean
from pemsd.protocols import obd_ids, pids
from pemsd.protocols.arbiter import Arbiter, Latest, Stream
from pemsd.protocols.diagnostics import Row
from pemsd.protocols.j1939 import POWER_KW_PER_NM, TORQUE_SHARE, J1939Decoder
from pemsd.protocols.obd_diagnostics import ObdDiagnostics
from pemsd.protocols.readings import Decoded, Readings, collect
from pemsd.protocols.segments import Reassembler
from pemsd.recording.frames import Frames, unpack_frames
from pemsd.recording.records import Event
from pemsd.settings.model import Can, Settings

_NOTHING = Stream(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
_WORK = ("actual_torque_pct", "engine_speed_rpm", "friction_torque_pct")
_ACTIVE_REGENERATION = 3  # under way, and of the active type
_TOP_OF_RANGE_KPA = 255
_BAROMETER = channels.CHANNELS["ambient_kpa"]

Found = tuple[int, int, float, int]  # place among the block's replies, time, value, and the sender's rank


def _name(spelled: str) -> str:
    return channels.resolve(spelled).channel.name


def bind_pids(settings: Settings) -> dict[str, list[pids.Signal]]:
    """The channels that OBD gives: not those of an instrument, nor those mapped to a signal of a DBC."""
    can, bound = settings.can or Can(), defaultdict(list)
    for signal in pids.SIGNALS:
        bound[_name(signal.channel)].append(signal)
    mapped = set(map(_name, can.signals))
    for name in set(map(_name, can.addresses)) - bound.keys() - mapped:
        raise SettingsError(f'can.addresses: no OBD parameter gives "{name}".{did_you_mean(name, bound)}')
    measured = {name for instrument in settings.instrument for name in instrument.measures}
    return {name: signals for name, signals in bound.items() if name not in mapped | measured}


class ObdDecoder:
    """`broadcasts` counts the frames, and reads the signals that the settings map."""

    def __init__(self, settings: Settings, broadcasts: J1939Decoder) -> None:
        can = settings.can or Can()
        self.broadcasts = broadcasts
        self._mapped = set(map(_name, can.signals)) & broadcasts.bindings.keys()
        self._pinned = {_name(name): address for name, address in can.addresses.items()}
        self.signals = bind_pids(settings)
        self.bindings = dict.fromkeys((*self.signals, *sorted(self._mapped)))
        self.counts = broadcasts.counts
        self._channel_counts: dict[str, Counter[str]] = defaultdict(Counter)
        self.diagnostics = ObdDiagnostics()
        self.protocol = "obd"
        self._reassembler = Reassembler(self.counts)
        self._by_pid: dict[int, list[tuple[str, int, pids.Signal]]] = defaultdict(list)
        for name, signals in self.signals.items():
            for preference, signal in enumerate(signals):
                self._by_pid[signal.pid].append((name, preference, signal))
        self._arbiters = {name: Arbiter(channels.CHANNELS[name].fresh_s) for name in self.signals}
        self._latest = {name: Latest(channels.CHANNELS[name].fresh_s) for name in _WORK[1:]}
        self._barometer_kpa = math.nan

    @property
    def channel_counts(self) -> dict[str, Counter[str]]:
        mapped = {name: counts for name, counts in self.broadcasts.channel_counts.items() if name in self._mapped}
        return self._channel_counts | mapped

    def senders(self) -> Json:
        mapped = {name: sender for name, sender in self.broadcasts.senders().items() if name in self._mapped}
        chosen = {name: arbiter.chosen for name, arbiter in self._arbiters.items()}
        return {name: self._sender(name, rank) for name, rank in chosen.items() if rank is not None} | mapped

    def _sender(self, name: str, rank: int) -> Json:
        return {"signal": self.signals[name][rank >> 8].label, "address": rank & 0xFF}

    def feed(self, frames: Frames) -> Decoded:
        heard = self.broadcasts.feed(frames)
        events = [event for event in heard.events if event.detail.get("channel") in self._mapped]
        found: dict[str, list[Found]] = defaultdict(list)
        rows: list[Row] = []
        for place, frame in enumerate(unpack_frames(frames[obd_ids.replies(frames)])):
            address, reply, _ = self._reassembler.feed(frame)
            if reply:
                refused = reply[0] == pids.NEGATIVE and reply[-1] != pids.PENDING
                self.counts["refusals" if refused else "replies"] += 1
                rows += self.diagnostics.feed(frame.t_ns, address, reply, events)
                rows += self._parameters(place, frame.t_ns, address, reply, found)
        streams = {name: self._choose(name, found[name], events) for name in self.signals if name in found}
        streams |= self._work(streams)
        readings = {name: Readings(stream.t_ns, stream.values) for name, stream in streams.items()}
        mapped = {name: item for name, item in heard.readings.items() if name in self._mapped}
        return Decoded(collect(rows) | readings | mapped, events)

    def _parameters(
        self, place: int, t_ns: int, address: int, reply: bytes, found: dict[str, list[Found]]
    ) -> list[Row]:
        rows = []
        for dialect in pids.DIALECTS:
            for pid, data in dialect.values(reply):
                self.protocol = dialect.name
                rows += self.diagnostics.parameter(t_ns, address, pid, data)
                if pid == pids.BAROMETER:
                    self._barometer_kpa = data[0] if _BAROMETER.low <= data[0] <= _BAROMETER.high else math.nan
                for name, preference, signal in self._by_pid.get(pid, ()):
                    if self._pinned.get(name, address) == address and (value := signal.value(data)) is not None:
                        found[name].append((place, t_ns, self._as_in_j1939(name, value), preference << 8 | address))
        return rows

    def _as_in_j1939(self, name: str, value: float) -> float:
        """A channel means the same on every bus."""
        if name == "regeneration" and not math.isnan(value):
            return float(value == _ACTIVE_REGENERATION)
        if name == "manifold_kpa":  # boost, not absolute pressure
            return math.nan if value == _TOP_OF_RANGE_KPA else max(value - self._barometer_kpa, 0)
        return value

    def _choose(self, name: str, found: list[Found], events: list[Event]) -> Stream:
        places, t_ns, given, ranks = map(np.array, zip(*found, strict=True))
        spelling = channels.resolve(self.signals[name][0].channel)
        values = spelling.channel.screen(spelling.convert(given.astype(np.float64)))
        absent, unusable = int(np.isnan(given).sum()), int(np.isnan(values).sum())
        counts = {"valid": len(values) - unusable, "not_available": absent, "implausible": unusable - absent}
        self._channel_counts[name].update(counts)
        keep, changes = self._arbiters[name].choose(Stream(places, t_ns, values), ranks)
        events += [
            Event(when_ns, "sender", {"channel": name, "from": self._sender(name, old), "to": self._sender(name, new)})
            for when_ns, old, new in changes
        ]
        return Stream(places[keep], t_ns[keep], values[keep])

    def _work(self, streams: dict[str, Stream]) -> dict[str, Stream]:
        """Power reply by reply, for the product of two means is not the mean power."""
        actual = streams.get(_WORK[0], _NOTHING)
        speed_rpm, friction_pct = (latest.at(streams.get(name), actual) for name, latest in self._latest.items())
        if not len(actual.order) or not self.signals.keys() >= set(_WORK):
            return {}
        share = (actual.values - friction_pct) / 100
        power = np.where(speed_rpm == 0, 0, np.maximum(math.tau * speed_rpm * share / 60_000, 0))
        return {TORQUE_SHARE: actual._replace(values=share), POWER_KW_PER_NM: actual._replace(values=power)}
