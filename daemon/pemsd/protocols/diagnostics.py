"""Who the vehicle is and what ails it: VIN, DM1, DM5 and DM19."""

from pemsd.columns import SECOND_NS, Json
from pemsd.recording.records import Event

VIN_PGN, DM1_PGN, DM5_PGN, DM19_PGN = 65260, 65226, 65230, 54016
PGNS = (VIN_PGN, DM1_PGN, DM5_PGN, DM19_PGN)

_EMISSION_NODES = (0, 1, 61, 81, 82, 85, 91)  # engines, and after-treatment controllers and sensors
_FILLER_SPNS = (0, 524287)
_DM1_FRESH_NS = 5 * SECOND_NS
_MAX_FAULTS = 500

Codes = dict[tuple[int, int], int]  # occurrence count by SPN and FMI


def printable(data: bytes) -> str:
    return "".join(chr(byte) for byte in data if 32 <= byte < 127).strip()


def parse_dm1(data: bytes) -> tuple[bool, Codes]:
    """Whether the malfunction indicator is on, and the active codes."""
    codes = {}
    for start in range(2, len(data) - 3, 4):
        low, middle, high, count = data[start : start + 4]
        spn = low + (middle << 8) + (high >> 5 << 16)
        if spn not in _FILLER_SPNS:
            codes[spn, high & 31] = count & 127
    return data[0] >> 6 == 1, codes


class Diagnostics:
    def __init__(self) -> None:
        self._vins: dict[int, str] = {}
        self._calibrations: dict[int, list[Json]] = {}
        self._obd: dict[int, Json] = {}
        self._faults: dict[tuple[int, int, int], Json] = {}
        self._dm1: dict[int, tuple[int, bool, int]] = {}  # time, lamp and number of codes by address

    def feed(self, t_ns: int, pgn: int, address: int, data: bytes, events: list[Event]) -> list[tuple[int, str, float]]:
        if pgn == DM1_PGN and len(data) >= 2:
            return self._active_faults(t_ns, address, data, events)
        if pgn == VIN_PGN and (vin := printable(data.partition(b"*")[0])):
            self._vins[address] = vin[:200]
        elif pgn == DM5_PGN and len(data) >= 3 and data[0] <= 0xFA:
            self._obd[address] = {"active": data[0], "earlier": data[1], "compliance": data[2]}
        elif pgn == DM19_PGN and len(data) >= 20:
            records = (data[start : start + 20] for start in range(0, len(data) - 19, 20))
            self._calibrations[address] = [
                {"id": printable(record[4:]), "cvn": f"0x{int.from_bytes(record[:4], 'little'):08X}"}
                for record in records
            ]
        return []

    def _active_faults(self, t_ns: int, address: int, data: bytes, events: list[Event]) -> list[tuple[int, str, float]]:
        lamp, codes = parse_dm1(data)
        for (spn, fmi), count in codes.items():
            if (address, spn, fmi) not in self._faults and len(self._faults) < _MAX_FAULTS:
                fault = {"address": address, "spn": spn, "fmi": fmi, "count": count}
                self._faults[address, spn, fmi] = fault | {"first_s": round(t_ns / SECOND_NS, 3)}
                events.append(Event(t_ns, "fault", fault))
        self._dm1[address] = (t_ns, lamp, len(codes) if address in _EMISSION_NODES else 0)
        fresh = [state for state in self._dm1.values() if t_ns - state[0] <= _DM1_FRESH_NS]
        return [
            (t_ns, "malfunction_lamp", any(state[1] for state in fresh)),
            (t_ns, "fault_count", sum(state[2] for state in fresh)),
        ]

    def facts(self) -> Json:
        return {
            "vin": self._vins[min(self._vins)] if self._vins else None,
            "calibrations": [
                {"address": address} | item for address, items in sorted(self._calibrations.items()) for item in items
            ],
            "obd": [{"address": address} | item for address, item in sorted(self._obd.items())],
            "faults": list(self._faults.values()),
        }
