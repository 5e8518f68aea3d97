"""Synthetic tables that make a valid, passing test by default and can be bent one property at a time.

The default trip, by `time_s`: engine on at 10, coolant at 30 °C at 50 and at 70 °C at 210, rural from 810,
motorway from 1310, engine off at 2210. So the test has 2200 samples, and 2000 of them count for the shares.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np
import tomli_w

from tests.reference import FUELS, u_value

ON_S, HOT_S, RURAL_S, MOTORWAY_S, OFF_S = 10, 210, 810, 1310, 2210
DIESEL_MG_KWH = {"nox": 230, "co": 400, "thc": 40}


@dataclass
class Trip:
    """Methods change the trip and return it."""

    columns: dict
    settings: dict

    def __getitem__(self, name):
        return self.columns[name]

    def during(self, from_s=-math.inf, until_s=math.inf):
        return (self["time_s"] >= from_s - 1e-6) & (self["time_s"] < until_s - 1e-6)

    def put(self, name, value, from_s=-math.inf, until_s=math.inf):
        before = self.columns.get(name, np.zeros(len(self["time_s"])))
        self.columns[name] = np.where(self.during(from_s, until_s), value, before)
        return self

    def scale(self, name, factor, from_s=-math.inf, until_s=math.inf):
        return self.put(name, self[name] * factor, from_s, until_s)

    def blank(self, name, from_s=-math.inf, until_s=math.inf):
        return self.put(name, np.nan, from_s, until_s)

    def drop(self, *names):
        for name in names:
            del self.columns[name]
        return self

    def keep(self, rows):
        self.columns = {name: values[rows] for name, values in self.columns.items()}
        return self

    def set(self, section, **values):
        """None takes a setting away."""
        merged = self.settings.get(section, {}) | values
        self.settings[section] = {key: value for key, value in merged.items() if value is not None}
        return self

    def copy(self):
        return copy.deepcopy(self)

    def emit(self, pollutant, per_kwh, from_s=-math.inf, until_s=math.inf):
        """Sets the concentration that gives so many mg, or particles, for each kWh."""
        fuel = self.settings["engine"]["fuel"]
        power_kw = 2 * math.pi * self["engine_speed_rpm"] * self["engine_torque_nm"] / 60000
        per_kg = per_kwh * np.maximum(power_kw, 0) / np.maximum(self["exhaust_flow_kgh"], 1e-9)
        if pollutant == "pn":
            return self.put("pn_per_m3", per_kg * FUELS[fuel][0], from_s, until_s)
        return self.put(f"{pollutant}_ppm", per_kg / 1000 / u_value(fuel, pollutant), from_s, until_s)

    def write(self, folder):
        """Returns the paths of the table and of its settings."""
        folder.mkdir(parents=True, exist_ok=True)
        rows = np.column_stack(list(self.columns.values())).tolist()
        body = "\n".join(",".join(map(repr, row)) for row in rows).replace("nan", "")
        (folder / "trip.csv").write_text(",".join(self.columns) + "\n" + body + "\n")
        (folder / "trip.toml").write_text(tomli_w.dumps(self.settings))
        return folder / "trip.csv", folder / "trip.toml"


def trip(
    rules="euro-vi-d",
    *,
    category="N3",
    fuel="diesel",
    ignition="compression",
    rate_hz=1,
    parts_s=None,
    speeds_kmh=None,
    warm_up_s=HOT_S - ON_S,
    power_kw=None,
    emissions=None,
):
    """`parts_s` are the urban, rural and motorway durations after the warm-up. `power_kw` is a function of time."""
    light = category in ("M1", "N1")
    n3_s = (400, 500, 1100) if rules.endswith("2016") else (600, 500, 900)
    urban_s, rural_s, motorway_s = parts_s or (
        n3_s if category == "N3" else (680, 660, 660) if light else (900, 500, 600)
    )
    ends_s = np.cumsum([ON_S, warm_up_s + urban_s, rural_s, motorway_s])
    time_s = np.arange(round((ends_s[-1] + 5) * rate_hz)) / rate_hz
    part = np.searchsorted(ends_s, time_s + 1e-6)
    on = (part >= 1) & (part <= 3)
    speed_kmh = np.array([0, *(speeds_kmh or ((22, 75, 100) if light else (22, 60, 82))), 0], float)[part]

    power = on * (power_kw(time_s) if power_kw else 120 + 50 * np.sin(2 * math.pi * time_s / 60))
    rpm = on * 1200.0
    fuel_gs = on * 0.4 + np.maximum(power, 0) * 190 / 3600
    exhaust_kgh = on * 200 + np.maximum(power, 0) * 4
    co2_gs = fuel_gs * 0.865 * 44.009 / 12.011 + exhaust_kgh / 3.6 * 0.0006  # the fuel's carbon and the air's CO2
    metres = np.cumsum(speed_kmh) / 3.6 / rate_hz
    everywhere = np.ones(len(time_s))
    columns = {
        "time_s": time_s,
        "engine_speed_rpm": rpm,
        "engine_torque_nm": power * 60000 / (2 * math.pi * 1200),
        "fuel_flow_gs": fuel_gs,
        "coolant_c": np.clip(np.round(20 + 50 * (time_s - ON_S) / warm_up_s, 6), 20, 88),
        "vehicle_speed_kmh": speed_kmh,
        "gps_speed_kmh": speed_kmh.copy(),
        "latitude_deg": 48 + metres / 111_195,
        "longitude_deg": 9 * everywhere,
        "altitude_m": 110 * everywhere,
        "exhaust_flow_kgh": exhaust_kgh,
        "co2_pct": co2_gs / u_value(fuel, "co2") / np.maximum(exhaust_kgh / 3600, 1e-9) / 1e4,
        "ambient_c": 18 * everywhere,
        "ambient_kpa": 100 * everywhere,
        "humidity_pct": 50 * everywhere,
    }
    engine = {"fuel": fuel, "ignition": ignition, "max_power_kw": 300, "whtc_work_kwh": 12, "whtc_co2_kg": 7.8}
    settings = {"test": {"rules": rules}, "vehicle": {"category": category, "payload_pct": 55}, "engine": engine}
    made = Trip(columns, settings)
    for pollutant, per_kwh in (emissions or DIESEL_MG_KWH).items():
        made.emit(pollutant, per_kwh)
    return made


def wander(random, time_s, every_s):
    """A smooth random signal between 0 and 1."""
    knots_s = np.arange(time_s[0], time_s[-1] + 2 * every_s, every_s)
    return np.interp(time_s, knots_s, random.random(len(knots_s)))


def rough_trip(seed, rules, rate_hz=1):
    """A short, untidy trip with motoring, noise, a stop, zero checks, gaps and bad weather. It need not be valid."""
    random = np.random.default_rng(seed)
    length_s = 1500 if rate_hz == 1 else 600 if rate_hz == 2 else 240

    def power_kw(time_s):
        return 260 * wander(random, time_s, 7) * (0.3 + wander(random, time_s, length_s / 4)) - 25

    made = trip(
        rules,
        rate_hz=rate_hz,
        parts_s=[round(length_s * share) for share in (0.3, 0.25, 0.45)],
        warm_up_s=length_s // 8,
        power_kw=power_kw,
        emissions=DIESEL_MG_KWH | {"pn": 3e11},
    )
    time_s = made["time_s"]
    made.set("engine", whtc_work_kwh=length_s / 250, whtc_co2_kg=length_s / 380)
    made.set("engine", max_power_kw=float(random.integers(8, 13)) * (50 if "-c" in rules else 70))
    for name in ("nox_ppm", "co_ppm", "thc_ppm", "pn_per_m3"):
        noise = random.normal(0, 0.2 * made[name].mean(), len(time_s))
        made.put(name, made[name] * 4 * wander(random, time_s, length_s / 10) + noise)
    made.scale("vehicle_speed_kmh", 0.85 + 0.3 * wander(random, time_s, 5))

    def somewhere(longest_s):
        from_s = random.uniform(ON_S + 5, length_s)
        return from_s, from_s + random.uniform(0.5, longest_s)

    stop = somewhere(length_s / 20)
    for name in ("engine_speed_rpm", "engine_torque_nm", "fuel_flow_gs", "vehicle_speed_kmh"):
        made.put(name, 0, *stop)
    made.put("exhaust_flow_kgh", random.normal(0, 2, len(time_s)), *stop).put("co2_pct", -0.01, *stop)
    for _ in range(2):
        zeroing = somewhere(length_s / 30)
        made.put("zero_check", 1, *zeroing).put("nox_ppm", 0, *zeroing).put("co2_pct", 0, *zeroing)
    for name in ("engine_torque_nm", "exhaust_flow_kgh", "co2_pct", "co_ppm", "vehicle_speed_kmh", "latitude_deg"):
        made.blank(name, *somewhere(length_s / 250))
    return made.put("ambient_c", 39, *somewhere(20)).put("ambient_kpa", 82, *somewhere(20))
