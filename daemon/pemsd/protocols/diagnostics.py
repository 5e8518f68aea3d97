"""The vehicle's identity and fault codes: the part that J1939 and OBD share, and J1939's VIN, DM1, DM5 and DM19."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pemsd.protocols.readings import Readings
from pemsd.quantities.columns import SECOND_NS, Floats, Ints, Json
from pemsd.recording.records import Event

VIN_PGN, DM1_PGN, DM5_PGN, DM19_PGN = 65260, 65226, 65230, 54016
PGNS = (VIN_PGN, DM1_PGN, DM5_PGN, DM19_PGN)
MAX_FAULTS = 500

_EMISSION_NODES = (0, 1, 61, 81, 82, 85, 91)  # engines, and after-treatment controllers and sensors
_FILLER_SPNS = (0, 524287)  # these fill a DM1 that has no fault
_FRESH_NS = 5 * SECOND_NS
_CONTINUOUS_MONITORS = ("misfire", "fuel_system", "components")
_DM5_MONITORS = (
    *("catalyst", "heated_catalyst", "evaporative_system", "secondary_air", "refrigerant", "exhaust_gas_sensor"),
    *("sensor_heater", "egr", "cold_start_aid", "boost_pressure", "particulate_filter", "nox_catalyst"),
    "nmhc_catalyst",
)
_UNPRINTABLE = bytes([*range(32), *range(127, 256)])

Row = tuple[int, str, float]  # time, channel and value


def printable(data: bytes) -> str:
    return data.translate(None, _UNPRINTABLE).decode().strip()


def spn_and_fmi(data: bytes) -> Json:
    spn, fmi = data[0] + (data[1] << 8) + (data[2] >> 5 << 16), data[2] & 31
    return {"code": f"SPN {spn} FMI {fmi}", "spn": spn, "fmi": fmi}


def readiness(continuous: int, names: Sequence[str], supported: int, incomplete: int) -> dict[str, bool]:
    """Whether each monitor that the unit has is complete. J1939 and OBD code the continuous ones the same way."""
    supported, incomplete = supported << 3 | continuous & 7, incomplete << 3 | continuous >> 4 & 7
    monitors = enumerate((*_CONTINUOUS_MONITORS, *names))
    return {name: not incomplete >> bit & 1 for bit, name in monitors if name and supported >> bit & 1}


class VehicleFacts:
    """What the control units of one bus say about themselves, by their addresses."""

    def __init__(self) -> None:
        self.vins: dict[int, str] = {}
        self.calibrations: dict[int, list[Json]] = {}
        self.obd: dict[int, Json] = {}
        self.faults: dict[tuple[int, str], Json] = {}
        self._lamps: dict[int, tuple[int, int]] = {}
        self._counts: dict[int, tuple[int, int]] = {}

    def note_fault(self, t_ns: int, address: int, fault: Json, events: list[Event]) -> None:
        if (address, fault["code"]) not in self.faults and len(self.faults) < MAX_FAULTS:
            fault = {"address": address} | dict.fromkeys(("code", "class", "spn", "fmi", "count")) | fault
            self.faults[address, fault["code"]] = fault | {"first_s": round(t_ns / SECOND_NS, 3)}
            events.append(Event(t_ns, "fault", fault))

    def note_lamp(self, t_ns: int, address: int, lit: bool) -> Row:
        return t_ns, "malfunction_lamp", min(_fresh_sum(self._lamps, t_ns, address, lit), 1)

    def note_count(self, t_ns: int, address: int, count: int) -> Row:
        return t_ns, "fault_count", _fresh_sum(self._counts, t_ns, address, count)

    def facts(self) -> Json:
        return {
            "vin": self.vins[min(self.vins)] if self.vins else None,
            "calibrations": [
                {"address": address} | item for address, items in sorted(self.calibrations.items()) for item in items
            ],
            "obd": [{"address": address} | item for address, item in sorted(self.obd.items())],
            "faults": list(self.faults.values()),
        }


def _fresh_sum(by_address: dict[int, tuple[int, int]], now_ns: int, address: int, value: int) -> int:
    """Stores this unit's new value, and returns its sum with the values of the other units that are still fresh."""
    if value:
        by_address[address] = now_ns, value
    else:
        by_address.pop(address, None)
    return sum(each for t_ns, each in by_address.values() if now_ns - t_ns <= _FRESH_NS) if by_address else 0


def _fresh_sums(by_address: dict[int, tuple[int, int]], t_ns: Ints, addresses: Ints, values: Ints) -> Floats:
    """Like `_fresh_sum` for each of many values."""
    sums = np.zeros(len(t_ns))
    for address in {*by_address, *addresses[values > 0].tolist()}:
        before_ns, before = by_address.pop(address, (0, 0))
        last = np.maximum.accumulate(np.where(addresses == address, np.arange(len(t_ns)), -1))
        since_ns, held = np.append(t_ns, before_ns)[last], np.append(values, before)[last]
        sums += held * (t_ns - since_ns <= _FRESH_NS)
        if held[-1]:
            by_address[address] = int(since_ns[-1]), int(held[-1])
    return sums


def _dm1_faults(data: bytes) -> tuple[Json, ...]:
    faults = (spn_and_fmi(data[at : at + 3]) | {"count": data[at + 3] & 127} for at in range(2, len(data) - 3, 4))
    return tuple({fault["code"]: fault for fault in faults if fault["spn"] not in _FILLER_SPNS}.values())


class Messages(NamedTuple):
    """J1939's diagnostic messages in one block of frames."""

    t_ns: Ints
    buses: NDArray[np.uint8]
    pgns: Ints
    addresses: Ints
    data: list[bytes]

    def rows(self) -> Iterator[tuple[int, int, int, int, bytes]]:
        return zip(
            self.t_ns.tolist(), self.buses.tolist(), self.pgns.tolist(), self.addresses.tolist(), self.data, strict=True
        )


class Diagnostics(VehicleFacts):
    def __init__(self) -> None:
        super().__init__()
        self._last_dm1: dict[int, tuple[bytes, tuple[bool, int]]] = {}  # by address, with what it says

    def feed(self, t_ns: int, pgn: int, address: int, data: bytes, events: list[Event]) -> list[Row]:
        if pgn == DM1_PGN and len(data) >= 2:
            lit, count = self._lamp_and_count(t_ns, address, data, events)
            return [self.note_lamp(t_ns, address, lit), self.note_count(t_ns, address, count)]
        if pgn == VIN_PGN and (vin := printable(data.partition(b"*")[0])):
            self.vins[address] = vin[:200]
        elif pgn == DM5_PGN and len(data) >= 3 and data[0] <= 0xFA:
            monitors = {}
            if len(data) >= 8 and data[3] != 0xFF:
                supported, incomplete = (int.from_bytes(part, "little") for part in (data[4:6], data[6:8]))
                monitors = readiness(data[3], _DM5_MONITORS, supported, incomplete)
            earlier, compliance = (byte if byte <= 0xFA else None for byte in data[1:3])
            self.obd[address] = {"active": data[0], "earlier": earlier, "compliance": compliance, "readiness": monitors}
        elif pgn == DM19_PGN and len(data) >= 20:
            records = (data[start : start + 20] for start in range(0, len(data) - 19, 20))
            self.calibrations[address] = [
                {"id": printable(record[4:]), "cvn": f"0x{int.from_bytes(record[:4], 'little'):08X}"}
                for record in records
            ]
        return []

    def feed_all(self, messages: Messages, events: list[Event]) -> dict[str, Readings]:
        """The fast path: like `feed` for each message, but it adds up the lamps and the faults of all at once."""
        rows: list[int] = []
        for index, (t_ns, _, pgn, address, data) in enumerate(messages.rows()):
            if pgn == DM1_PGN and len(data) >= 2:
                rows += (index, *self._lamp_and_count(t_ns, address, data, events))
            else:
                self.feed(t_ns, pgn, address, data, events)
        if not rows:
            return {}
        indexes, lamps, counts = np.array(rows, np.int64).reshape(-1, 3).T
        times_ns, addresses = messages.t_ns[indexes], messages.addresses[indexes]
        return {
            "malfunction_lamp": Readings(times_ns, np.minimum(_fresh_sums(self._lamps, times_ns, addresses, lamps), 1)),
            "fault_count": Readings(times_ns, _fresh_sums(self._counts, times_ns, addresses, counts)),
        }

    def _lamp_and_count(self, t_ns: int, address: int, data: bytes, events: list[Event]) -> tuple[bool, int]:
        last = self._last_dm1.get(address)
        if last is None or last[0] != data:  # a node repeats the same message each second
            codes = _dm1_faults(data)
            for fault in codes:
                self.note_fault(t_ns, address, fault, events)
            last = self._last_dm1[address] = data, (data[0] >> 6 == 1, len(codes) * (address in _EMISSION_NODES))
        return last[1]
