"""samples.csv and windows.csv, in the form of Appendix 1, 2.2.1."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from pemsd import channels
from pemsd.columns import Columns, Floats, column, has_values, length
from pemsd.conformity.course import LeftOut
from pemsd.emissions.rates import SPECIES, rate_column
from pemsd.timeline.zones import PARTS

LINE_END = "\r"
_ROWS_AT_ONCE = 5000
_ALWAYS = (
    *("time_s", "utc", "engine_speed_rpm", "engine_torque_nm", "engine_power_kw", "fuel_flow_gs", "coolant_k"),
    *("vehicle_speed_kmh", "gps_speed_kmh", "latitude_deg", "longitude_deg", "altitude_m", "exhaust_flow_kgh"),
    *("exhaust_temp_k", "co2_ppm", "co_ppm", "nox_ppm", "thc_ppm", "ambient_k", "ambient_kpa", "humidity_pct"),
    *("zero_check", "gps_filled", "in_test", "evaluated", "left_out", "trip_part"),
)
_CALCULATED = (*map(rate_column, SPECIES), "calculated_fuel_gs")
_WHERE_PRESENT = (*_CALCULATED, *channels.CHANNELS, *map(channels.uncorrected, channels.GASES), *channels.FLAGS)
_WORDS = {"left_out": ["", *(why.name.lower() for why in list(LeftOut)[1:])], "trip_part": list(PARTS)}
_WINDOW_COLUMNS = ("start_s", "end_s", "duration_s", "work_kwh", "co2_kg", "power_pct", "valid", "cold", "urban")


def iso_utc(utc_s: float) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=round(utc_s * 1000))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def public_columns(samples: Columns) -> Columns:
    """The columns of samples.csv, in its order."""
    left_out = column(samples, "_left_out")
    samples = samples | {
        "zero_check": 1.0 * (column(samples, "zero_check") == 1),
        "in_test": 1.0 * (left_out != LeftOut.OUTSIDE_TEST),
        "evaluated": 1.0 * (left_out == LeftOut.NO),
        "left_out": left_out,
        "trip_part": column(samples, "_part"),
    }
    extras = sorted(name for name in samples if name.startswith("extra_"))
    present = [name for name in (*_WHERE_PRESENT, *extras) if has_values(samples, name)]
    return {name: column(samples, name) for name in (*_ALWAYS, *present)}


def cells(name: str, values: Floats) -> list[str]:
    """Measured values keep every digit, so that the table gives the same result again."""
    if name in _WORDS:
        return ["" if math.isnan(code) else _WORDS[name][int(code)] for code in values.tolist()]
    if name == "utc":
        return ["" if math.isnan(utc_s) else iso_utc(utc_s) for utc_s in values.tolist()]
    if name in _CALCULATED:
        return _short(values)
    return ["" if math.isnan(value) else repr(value).removesuffix(".0") for value in (values + 0.0).tolist()]


def _short(values: Floats) -> list[str]:
    return ["" if math.isnan(value) else f"{value:.12g}" for value in (values + 0.0).tolist()]


def _lines(columns: list[list[str]]) -> str:
    return "".join(",".join(row) + LINE_END for row in zip(*columns, strict=True))


def samples_csv(samples: Columns) -> Iterator[str]:
    table = public_columns(samples)
    yield ",".join(table) + LINE_END
    for start in range(0, length(table), _ROWS_AT_ONCE):
        yield _lines([cells(name, values[start : start + _ROWS_AT_ONCE]) for name, values in table.items()])


def windows_csv(windows: dict[str, Columns]) -> Iterator[str]:
    names = list(dict.fromkeys([*_WINDOW_COLUMNS, *(name for table in windows.values() for name in table)]))
    yield ",".join(["method", *names]) + LINE_END
    for method, table in windows.items():
        for start in range(0, length(table), _ROWS_AT_ONCE):
            columns = [_short(table[name][start : start + _ROWS_AT_ONCE]) for name in names]
            yield _lines([[method] * len(columns[0]), *columns])
