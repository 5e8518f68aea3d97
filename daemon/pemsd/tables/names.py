"""What a column's heading means: our own names in any unit, and those of the EU exchange layout."""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from pemsd import channels
from pemsd.channels import Spelling
from pemsd.tables.sheet import Heading, TableError, quote
from pemsd.tables.unit_text import CLOCK, SECONDS_IN, agree, squash, suffix_of, symbol
from pemsd.units import UNITS

TIME, UTC, DATE, STAMP = "time_s", "utc", "date", "stamp"
CLOCKS = (TIME, UTC, DATE, STAMP)
ACTIVE = "gas_measurement_active"  # the exchange layout's opposite of zero_check

# Other names by the column that they give, the preferred one first.
_OTHER_NAMES = {
    TIME: "time, elapsed time, trip time, test time, relative time, elapsed, seconds, t",
    UTC: "utc, utc time, time utc, timestamp utc, utc timestamp, date time utc",
    DATE: "date, utc date, date utc",
    STAMP: "timestamp, date time, date and time, clock time, time of day, local time, clock",
    ACTIVE: "gas measurement active",
    "engine_speed_rpm": "engine rotational speed",
    "fuel_flow_gs": "engine fuel flow, fuel rate, engine fuel rate",
    "fuel_rate_lh": "engine fuel rate, fuel flow, engine fuel flow",
    "coolant_k": "engine coolant temperature, coolant temperature, engine coolant temp, coolant temp",
    "vehicle_speed_kmh": "ecu vehicle speed, vehicle speed ecu, vehicle ground speed",
    "gps_speed_kmh": "gps vehicle speed, vehicle speed gps",
    "latitude_deg": "gps latitude, vehicle latitude, lat",
    "longitude_deg": "gps longitude, vehicle longitude, lon",
    "altitude_m": "gps altitude",
    "exhaust_flow_kgh": "exhaust mass flow rate, exhaust mass flow, exhaust flow rate, exhaust gas flow",
    "exhaust_volume_m3h": "exhaust volume flow rate, exhaust volume flow, exhaust flow, exhaust flow rate",
    "exhaust_temp_k": "exhaust temperature in the efm, exhaust temperature, exhaust gas temperature",
    "ambient_k": "ambient temperature, ambient temp",
    "ambient_kpa": "ambient pressure, barometric pressure",
    "humidity_pct": "relative ambient humidity, ambient relative humidity, relative humidity, ambient humidity",
    "humidity_gkg": "ambient humidity, absolute humidity",
    "intake_air_kgh": "engine intake air flow, intake air flow",
    "actual_torque_pct": "percent torque, per cent torque, actual engine percent torque",
    "friction_torque_pct": "percent friction torque, per cent friction torque",
    "reference_torque_nm": "engine reference torque",
    "oil_temp_k": "engine oil temperature, oil temperature",
    "fuel_temp_k": "engine fuel temperature, fuel temperature",
    "pedal_pct": "pedal position",
    "regeneration": "regeneration status",
    **{name: f"{channels.CHANNELS[name].quantity} concentration" for name in channels.ANALYSED},
}
_BY_SOURCE = {
    ("vehicle_speed_kmh", "gps"): "gps_speed_kmh",
    ("vehicle_speed_kmh", "gnss"): "gps_speed_kmh",
    ("exhaust_flow_kgh", "ecu"): "ecu_exhaust_flow_kgh",
    ("exhaust_temp_k", "ecu"): "ecu_exhaust_temp_k",
    ("nox_ppm", "ecu"): "nox_tailpipe_ppm",
}
_SOURCE_ORDER = ("efm", "analyser", "analyzer", "gps", "gnss", "sensor", "ecu")
_ECU_FIRST = ("vehicle_speed_kmh", "engine_speed_rpm", "engine_torque_nm", "fuel_flow_gs", "coolant_k")
_ONLY_UNITS = ("deg", "rpm")  # a header may leave these out
_UNCORRECTED = {channels.uncorrected(gas): gas for gas in channels.GASES}


@dataclass(frozen=True)
class Meaning:
    target: str  # the column that it becomes
    unit: str = ""  # as a column suffix
    rank: tuple[int, int] = (0, 0)  # by source, then by name; the lowest is taken

    @property
    def spelling(self) -> Spelling | None:
        """How to convert and screen it; None for times and flags."""
        name = _UNCORRECTED.get(self.target, self.target)
        if name in channels.CHANNELS:
            return channels.spellings().get(f"{channels.CHANNELS[name].quantity}_{self.unit}".rstrip("_"))
        return channels.resolve(name) if name.startswith("extra_") else None


@cache
def _quantities() -> dict[str, list[Meaning]]:
    """Names without a unit."""
    found: dict[str, list[Meaning]] = {}
    for name, channel in channels.CHANNELS.items():
        found.setdefault(squash(channel.quantity), []).append(Meaning(name))
    for name in (*channels.FLAGS, *_UNCORRECTED):
        found[squash(name.removesuffix("_ppm"))] = [Meaning(name)]
    for target, names in _OTHER_NAMES.items():
        for rank, name in enumerate(names.split(", "), 1):
            found.setdefault(squash(name), []).append(Meaning(target, rank=(0, rank)))
    return found


def _own_unit(target: str) -> str:
    channel = channels.CHANNELS.get(_UNCORRECTED.get(target, target))
    return channel.unit if channel else ""


def _in_unit(options: list[Meaning], unit: str | None) -> Meaning | None:
    for option in options:
        own = _own_unit(option.target)
        if option.target in CLOCKS:
            if unit in SECONDS_IN:
                return replace(option, unit=unit or "", rank=(-1, option.rank[1]))
            if unit in ("", CLOCK) or option.target != TIME:
                return option
        elif not own:
            return option
        elif unit is not None:
            meaning = replace(option, unit=unit or (own if own in _ONLY_UNITS else "none"))
            if meaning.spelling and meaning.spelling.channel.unit == own:
                return meaning
    return None


def split_brackets(name: str) -> tuple[str, str]:
    """ "Coolant [°C]" as its name and its unit."""
    match = re.fullmatch(r"(.+?)(?:\[([^\[\]]*)\]|\(([^()]*)\))", name[:200].strip())
    return (match[1].strip(), match[2] or match[3] or "") if match else (name, "")


@lru_cache(maxsize=4096)
def _parse(name: str) -> tuple[list[Meaning], str, str]:
    """What a name may mean, the unit that is part of it, and the unit in brackets after it."""
    if squash(name) in _quantities() and "%" not in name:
        return _quantities()[squash(name)], "", ""
    name, bracketed = split_brackets(name)
    if squash(name) in _quantities():
        return _quantities()[squash(name)], "", bracketed
    for cut in range(min(len(name) - 1, 60), 0, -1):
        options = _quantities().get(squash(name[:cut]))
        unit = suffix_of(re.sub(r"^[\W_]*in[ _]", "", name[cut:])) if options else None
        # A one-letter quantity and a unit run together spell too many other words.
        if options and unit and (cut > 1 or not name[cut].isalnum()):
            meaning = _in_unit(options, unit)
            if meaning and meaning.unit:
                return options, unit, bracketed
    return [], "", bracketed


def _extra(name: str) -> str | None:
    folded = re.sub(r"[^a-z0-9_]+", "_", split_brackets(name)[0].strip().lower())
    return folded if re.fullmatch(r"extra_[a-z0-9_]{1,40}", folded) else None


def is_known(name: str) -> bool:
    return bool(_parse(name)[0] or _extra(name))


def stated_units(heading: Heading) -> list[str]:
    """The units in the name's brackets and in the units row."""
    return [text for text in (_parse(heading.name)[2], heading.unit) if suffix_of(text) != ""]


def recognise(heading: Heading) -> Meaning | None:
    if extra := _extra(heading.name):
        return Meaning(extra)
    options, unit, _ = _parse(heading.name)
    if not options:
        return None
    stated = stated_units(heading)
    known = [suffix for suffix in (unit, *map(suffix_of, stated)) if suffix]
    meaning = _in_unit(options, known[0] if known else None if stated else "")
    if meaning is None:
        return None
    if other := contradiction(meaning, stated):
        raise TableError(
            f"{heading.place}: the name says {symbol(meaning.unit)} but the unit is given as {quote(other)}. "
            "Correct the one that is wrong."
        )
    return _by_source(meaning, squash(heading.source))


def contradiction(meaning: Meaning, stated: list[str]) -> str | None:
    """The first of the stated units that is known and is not the column's."""
    for text in stated:
        suffix = suffix_of(text)
        if meaning.unit and suffix and suffix != CLOCK and not agree(meaning.unit, suffix):
            return text
    return None


def _by_source(meaning: Meaning, source: str) -> Meaning:
    target = _BY_SOURCE.get((meaning.target, source), meaning.target)
    if target in CLOCKS:
        return meaning if source in ("", "trip") else replace(meaning, rank=(1, meaning.rank[1]))
    order = ("ecu", *_SOURCE_ORDER) if target in _ECU_FIRST else _SOURCE_ORDER
    return Meaning(target, meaning.unit, (order.index(source) if source in order else 9, meaning.rank[1]))


def of_key(key: str) -> Meaning:
    """The meaning of a key of [table.columns]."""
    if key not in channels.spellings():
        return Meaning(key, "s" if key == TIME else "")
    channel = channels.spellings()[key].channel
    unit = key.removeprefix(channel.quantity).lstrip("_")
    return Meaning(channel.name, unit if unit in UNITS or not unit else f"per_{unit}")


def why_unused(heading: Heading) -> str:
    """For a column whose quantity is known: what keeps it from being read."""
    if not _parse(heading.name)[0]:
        return ""
    stated = stated_units(heading)
    return f"its unit {quote(stated[0])} does not fit" if stated else "it has no unit"
