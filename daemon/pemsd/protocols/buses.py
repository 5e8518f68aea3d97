"""Handles frames from several buses: the settings that tie a channel to one bus, and the notes on the choice."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Generic, TypeVar

from pemsd.protocols.diagnostics import VehicleFacts
from pemsd.protocols.sender_choice import Arbiter
from pemsd.quantities import channels
from pemsd.quantities.columns import Json
from pemsd.settings.devices import Can

_Facts = TypeVar("_Facts", bound=VehicleFacts)
DIAGNOSTICS = "fault_count"  # the key in can.buses that pins the bus of all diagnostics


def pinned_bus(can: Can, channel: str) -> int | None:
    """`can.main_bus` does not apply to position, because a GPS module often has a bus of its own."""
    pins = {channels.resolve(name).channel.name: bus for name, bus in can.buses.items()}
    return pins.get(channel, None if channel in channels.GPS else can.main_bus)


class DiagnosticsByBus(Generic[_Facts]):
    """Keeps the diagnostics of each bus apart, because the same address is another unit on another bus.

    Those of one bus are reported: the pinned one, else the one that gives the engine speed, else the lowest.
    """

    def __init__(self, make: Callable[[], _Facts], can: Can, engine_speed: Arbiter | None) -> None:
        self.by_bus: dict[int, _Facts] = defaultdict(make)
        self._make = make
        self._pinned = pinned_bus(can, DIAGNOSTICS)
        self._engine_speed = engine_speed

    def reported_bus(self, t_ns: int | None = None) -> int | None:
        if self._pinned is not None:
            return self._pinned
        engine_bus = self._engine_speed.bus_before(t_ns) if self._engine_speed else None
        return min(self.by_bus, default=None) if engine_bus is None else engine_bus

    def settled_bus(self, t_ns: int) -> int | None:
        """The bus that is reported at every time from this one to the last frame read, if that is certain."""
        if self._pinned is not None or not self._engine_speed:
            return self._pinned
        bus = self._engine_speed.bus_before(t_ns)
        return bus if bus == self._engine_speed.bus_before(None) else None

    def facts(self) -> Json:
        bus = self.reported_bus()
        return (self.by_bus[bus] if bus is not None and bus in self.by_bus else self._make()).facts()

    def notes(self) -> list[str]:
        reported = self.reported_bus()
        return [
            f"Bus {bus} has a VIN or fault codes of its own, which are not reported; those of bus {reported} are. "
            f"To report them instead, set can.buses.{DIAGNOSTICS} = {bus}."
            for bus, facts in sorted(self.by_bus.items())
            if bus != reported and (facts.vins or facts.faults)
        ]


def notes_on_choices(arbiters: Mapping[str, Arbiter]) -> list[str]:
    """Says which bus was followed where there was a choice, and warns if the vehicle's channels are from several."""
    choices, by_bus = defaultdict(list), defaultdict(list)
    for name, arbiter in arbiters.items():
        if len(arbiter.buses_heard) > 1:
            choices[tuple(sorted(arbiter.buses_heard))].append(name)
        if arbiter.buses_heard and name not in channels.GPS:
            by_bus[min(arbiter.buses_heard)].append(name)
    notes = [
        f"Buses {_listed(buses)} each give {', '.join(names)}. The lowest, bus {buses[0]}, was followed. "
        "To follow another, set can.main_bus, or can.buses for single channels."
        for buses, names in sorted(choices.items())
    ]
    if choices and len(by_bus) > 1:
        notes += [
            f"{', '.join(names)} came from bus {bus} and not from bus {min(by_bus)}. "
            "If the buses belong to different engines, set can.main_bus."
            for bus, names in sorted(by_bus.items())[1:]
        ]
    return notes


def notes_on_pins(can: Can, present: set[int]) -> list[str]:
    pins = {"can.main_bus": can.main_bus} | {f"can.buses.{name}": bus for name, bus in can.buses.items()}
    return [
        f"{key} is {bus}, but no frame came on that bus. The frames came on bus {_listed(sorted(present))}."
        for key, bus in pins.items()
        if present and bus is not None and bus not in present
    ]


def _listed(buses: Iterable[int]) -> str:
    *first, last = map(str, buses)
    return f"{', '.join(first)} and {last}" if first else last
