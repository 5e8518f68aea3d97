"""A plain, slow evaluation of a table, to hold pemsd against. It shares no code and no data with pemsd.

A table is a dict of arrays on a constant time step, wet and aligned, with temperatures in °C and CO2 in %.
Every window is summed afresh from its own first sample.
"""

import csv
import gzip
import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

PARTS = ("urban", "rural", "motorway")


class Step(NamedTuple):
    thresholds_pct: tuple
    n3_shares_pct: tuple
    longest: int
    urban_window_of: str | None
    cold_counts: bool


FALLING = (20, 19, 18, 17, 16, 15)
STEPS = {
    "euro-vi-c-2016": Step(FALLING, (20, 25, 55), 7, None, False),
    "euro-vi-d-2016": Step((10,), (20, 25, 55), 7, "each", False),
    "euro-vi-c": Step(FALLING, (30, 25, 45), 8, None, False),
    "euro-vi-d": Step((10,), (30, 25, 45), 8, "nox", False),
    "euro-vi-e": Step((10,), (30, 25, 45), 8, "nox", True),
    "euro-7": Step((6,), (30, 25, 45), 8, "nox", True),
}

# Exhaust density in kg/m³, then u for NOx, CO, HC, CO2 and CH4.
FUELS = {
    "diesel": (1.2943, 0.001586, 0.000966, 0.000482, 0.001517, 0.000553),
    "ed95": (1.2768, 0.001609, 0.000980, 0.000780, 0.001539, 0.000561),
    "natural-gas": (1.2661, 0.001621, 0.000987, 0.000528, 0.001551, 0.000565),
    "propane": (1.2805, 0.001603, 0.000976, 0.000512, 0.001533, 0.000559),
    "butane": (1.2832, 0.001600, 0.000974, 0.000505, 0.001530, 0.000558),
    "lpg": (1.2811, 0.001602, 0.000976, 0.000510, 0.001533, 0.000559),
    "petrol": (1.2931, 0.001587, 0.000966, 0.000499, 0.001518, 0.000553),
    "e85": (1.2797, 0.001604, 0.000977, 0.000730, 0.001534, 0.000559),
}


def read_csv(path):
    with gzip.open(path, "rt", newline="") as file:
        header, *rows = csv.reader(file)
    return {name: np.array([float(row[i] or "nan") for row in rows]) for i, name in enumerate(header)}


def u_value(fuel, gas):
    density, nox, co, hc, co2, ch4 = FUELS[fuel]
    if gas in ("nh3", "n2o"):
        return {"nh3": 17.031, "n2o": 44.013}[gas] / 22.414 / density / 1000
    thc = ch4 if fuel == "natural-gas" else hc
    return {"nox": nox, "co": co, "co2": co2, "ch4": ch4, "thc": thc, "nmhc": hc, "nmog": hc}[gas]


def limits(rules, fuel, ignition, measured):
    """Pollutant: (limit in g/kWh or particles per kWh, highest CF)."""
    if rules == "euro-7":
        grams = {"nox": 0.26, "co": 1.95, "nmog": 0.105, "ch4": 0.65, "nh3": 0.085, "n2o": 0.26, "pn": 9e11}
        if fuel == "natural-gas" and "thc" in measured and "ch4" not in measured:
            grams["thc"] = grams.pop("ch4")
        return {name: (limit, 1.0) for name, limit in grams.items()}
    grams = {"nox": 0.46, "co": 4.0}
    thc_alone = "thc" in measured and "nmhc" not in measured and "ch4" not in measured
    if ignition == "compression":
        grams["thc"] = 0.16
    elif thc_alone and fuel == "natural-gas":
        grams["thc"] = 0.5
    elif thc_alone and fuel in ("propane", "butane", "lpg"):
        grams |= {"thc": 0.16, "ch4": 0.5}
    else:
        grams |= {"nmhc": 0.16, "ch4": 0.5}
    found = {name: (limit, 1.5) for name, limit in grams.items()}
    if rules == "euro-vi-e":
        found["pn"] = (6e11, 1.63)
    return found


def first(condition, start, stop, otherwise):
    return next((i for i in range(start, stop) if condition[i]), otherwise)


def warm_sample(coolant_c, begin, end, rate_hz, warm_c, latest_s):
    for i in range(begin, end):
        if coolant_c[i] >= warm_c or i - begin >= latest_s * rate_hz:
            return i
        if i - 300 * rate_hz >= begin:
            recent = coolant_c[i - 300 * rate_hz : i + 1]
            if round(recent.max() - recent.min(), 9) <= 4:
                return i
    return end


def percentile(values):
    return sorted(values)[-(-9 * len(values) // 10) - 1] if values else None


def cut_windows(rows, amounts, by, reference, step_s):
    found = []
    for start in range(len(rows)):
        reached = np.cumsum(amounts[by][start:]) >= reference * (1 - 1e-9)
        if not reached[-1]:
            break
        stop = start + int(reached.argmax()) + 1
        sums = {name: float(values[start:stop].sum()) for name, values in amounts.items()}
        found.append({"first": rows[start], "last": rows[stop - 1], "duration_s": (stop - start) * step_s, **sums})
    return found


def judge_windows(windows, method, step, engine, limited, hot):
    work_kwh, co2_g = engine["whtc_work_kwh"], engine["whtc_co2_kg"] * 1000
    for threshold_pct in step.thresholds_pct:
        least_kw = threshold_pct * engine["max_power_kw"] / 100
        for w in windows:
            if method == "work":
                w["valid"] = round(w["work"] * 3600 / w["duration_s"] - least_kw, 7) > 0
            else:
                w["valid"] = round(w["duration_s"] - 3600 * work_kwh / least_kw, 7) <= 0
        valid = [w for w in windows if w["valid"]]
        if 2 * len(valid) >= len(windows):
            break
    for w in windows:
        kwh = w["work"] if method == "work" else w["co2"] * work_kwh / co2_g
        w["cf"] = {name: w[name] / kwh / limit for name, (limit, _) in limited.items()}
    result = {"count": len(windows), "valid": len(valid), "threshold_pct": threshold_pct}
    if not step.cold_counts:
        return result | {"cf": {name: percentile([w["cf"][name] for w in valid]) for name in limited}}
    cold = {name: max((w["cf"][name] for w in valid if w["first"] < hot), default=None) for name in limited}
    warm = {name: percentile([w["cf"][name] for w in valid if w["first"] >= hot]) for name in limited}
    both = {n: None if None in (cold[n], warm[n]) else 0.14 * cold[n] + 0.86 * warm[n] for n in limited}
    return result | {"cf": both, "cf_cold": cold, "cf_warm": warm}


def target_shares_pct(vehicle, step):
    if vehicle["category"] in ("M1", "N1"):
        return (34, 33, 33)
    if vehicle["category"] == "N3":
        return step.n3_shares_pct
    if vehicle["category"] != "N2" and vehicle.get("bus_class") in ("I", "II", "A"):
        return (70, 30, 0)
    return (45, 25, 30)


def speed_holds(part, mean_kmh, light):
    if mean_kmh is None:
        return False
    mean_kmh = round(mean_kmh, 9)
    if part == "motorway":
        return mean_kmh > (90 if light else 70)
    low, high = (15, 30) if part == "urban" else (60, 90) if light else (45, 70)
    return low <= mean_kmh <= high


def cold_start_holds(coolant_c, ambient_c, step):
    if step.cold_counts:
        return coolant_c <= 30 and not round(coolant_c - ambient_c, 9) > 5
    return coolant_c <= 30 or (ambient_c > 30 and round(coolant_c - ambient_c, 9) <= 2)


def lost_positions(fixed, begin, end, step_s):
    fixes = [i for i in range(len(fixed)) if fixed[i]]
    covered = set(fixes)
    for before, after in zip(fixes, fixes[1:], strict=False):  # noqa: RUF007
        if (after - before) * step_s <= 2.5 + 1e-9:
            covered.update(range(before, after))
    return sum(i not in covered for i in range(begin, end))


def humidity_gkg(relative_pct, celsius, kpa):
    vapour_kpa = relative_pct / 100 * 0.61094 * math.exp(17.625 * celsius / (celsius + 243.04))
    return 622 * vapour_kpa / (kpa - vapour_kpa)


def wet_over_dry(dry_co2_pct, dry_co_pct, ha, alpha=1.86):
    return 1.008 * (1 / (1 + 0.005 * alpha * (dry_co2_pct + dry_co_pct)) - 1.608 * ha / (1000 + 1.608 * ha))


def diesel_flow_gs(exhaust_kgh, co2_pct, co_ppm, hc_ppm, ha):
    """From the carbon balance, with wet concentrations."""
    k = 1.0
    for _ in range(12):
        k = wet_over_dry(co2_pct / k, co_ppm / 1e4 / k, ha)
    k_c = 0.5441 * (co2_pct / k - 0.04) + co_ppm / k / 18522 + hc_ppm / 17355
    k_fd = -0.055586 * 13.5
    return exhaust_kgh / 3.6 / (1.4 * 86.5**2 / ((1.0828 * 86.5 + k_fd * k_c) * k_c) * (1 + ha / 1000) + 1)


def fuel_regression(table, rows):
    """Slope and r² for a diesel engine whose table has no gaps in the weather."""
    highest = max(table["fuel_flow_gs"][rows])
    rows = [i for i in rows if table["fuel_flow_gs"][i] >= 0.15 * highest]
    gases = ("exhaust_flow_kgh", "co2_pct", "co_ppm", "thc_ppm")
    weather = ("humidity_pct", "ambient_c", "ambient_kpa")
    x = table["fuel_flow_gs"][rows]
    y = [diesel_flow_gs(*(table[n][i] for n in gases), humidity_gkg(*(table[n][i] for n in weather))) for i in rows]
    return float(np.polyfit(x, y, 1)[0]), float(np.corrcoef(x, y)[0, 1] ** 2)


def status(holds):
    return {"status": "not_assessed" if holds is None else "pass" if holds else "fail"}


def evaluate(table, settings):
    """The result, with each window under `each_window`. The fuel and drift checks are not part of the verdict."""
    rules, vehicle, engine = settings["test"]["rules"], settings["vehicle"], settings["engine"]
    step, fuel, light = STEPS[rules], engine["fuel"], vehicle["category"] in ("M1", "N1")
    time_s = table["time_s"]
    rate_hz = round(1 / (time_s[1] - time_s[0]))
    step_s, nothing = 1 / rate_hz, np.full(len(time_s), np.nan)
    coolant_c, ambient_c, kpa = (table.get(name, nothing) for name in ("coolant_c", "ambient_c", "ambient_kpa"))

    running = [i for i, rpm in enumerate(table["engine_speed_rpm"]) if rpm > 50]
    begin, end = running[0], running[-1] + 1
    hot = first(coolant_c >= 70, begin, end, end)
    counted = warm_sample(coolant_c, begin, end, rate_hz, 70, 900)
    start = warm_sample(coolant_c, begin, end, rate_hz, 30, 600) if step.cold_counts else counted

    power_kw = table.get("engine_power_kw")
    if power_kw is None:
        power_kw = 2 * math.pi * table["engine_speed_rpm"] * table["engine_torque_nm"] / 60000
    flow_kgs = np.maximum(table["exhaust_flow_kgh"], 0) / 3600
    ppm = {name.removesuffix("_ppm"): values for name, values in table.items() if name.endswith("_ppm")}
    ppm["co2"] = np.maximum(table["co2_pct"], 0) * 1e4
    if "thc" in ppm and "ch4" in ppm:
        ppm.setdefault("nmhc", ppm["thc"] - ppm["ch4"])
    amounts = {gas: u_value(fuel, gas) * values * flow_kgs * step_s for gas, values in ppm.items()}
    if "pn_per_m3" in table:
        amounts["pn"] = np.maximum(table["pn_per_m3"], 0) * flow_kgs / FUELS[fuel][0] * step_s
    all_limits = limits(rules, fuel, engine["ignition"], amounts)
    limited = {name: limit for name, limit in all_limits.items() if name in amounts}
    amounts = {name: amounts[name] for name in ("co2", *limited)} | {"work": np.maximum(power_kw, 0) * step_s / 3600}

    zeroing = table.get("zero_check", nothing) == 1
    missing = np.isnan(sum(amounts.values())) & ~zeroing
    kelvin = np.round(ambient_c + 273.15, 9)
    outside = (kpa < 82.5) | (kelvin < 266) | (kelvin > np.round(311 - 0.4514 * (101.3 - kpa), 9))
    rows = [i for i in range(start, end) if not (zeroing[i] or missing[i] or outside[i])]
    kept = {name: values[rows] for name, values in amounts.items()}
    totals = {"work_kwh": math.fsum(kept["work"]), "co2_kg": math.fsum(kept["co2"]) / 1000}
    totals |= {"pn_count" if name == "pn" else f"{name}_g": math.fsum(kept[name]) for name in limited}

    each = {
        "work": cut_windows(rows, kept, "work", engine["whtc_work_kwh"], step_s),
        "co2": cut_windows(rows, kept, "co2", engine["whtc_co2_kg"] * 1000, step_s),
    }
    windows = {method: judge_windows(found, method, step, engine, limited, hot) for method, found in each.items()}

    ecu_kmh = table.get("vehicle_speed_kmh", nothing)
    speed_kmh = np.where(np.isnan(ecu_kmh), table.get("gps_speed_kmh", nothing), ecu_kmh)
    rural = first(speed_kmh > (70 if light else 55), begin, end, end)
    motorway = first(speed_kmh > (90 if light else 75), begin, end, end)
    trip = {}
    for part, (since, until) in zip(PARTS, [(begin, rural), (rural, motorway), (motorway, end)], strict=True):
        speeds = speed_kmh[max(since, counted) : until]
        known = speeds[~np.isnan(speeds)]
        trip[part] = {
            "share_pct": 100 * len(speeds) / (end - counted) if len(speeds) else 0,
            "mean_speed_kmh": float(known.mean()) if len(known) else None,
        }
    targets = dict(zip(PARTS, target_shares_pct(vehicle, step), strict=True))

    length = round(np.nansum(amounts["work"][begin:end]) / engine["whtc_work_kwh"], 9)
    holds = {
        "recording_before_start": begin > 0,
        "cold_start": cold_start_holds(coolant_c[begin], ambient_c[begin], step),
        "payload": 10 <= vehicle["payload_pct"] <= 100,
        "urban_start": rural >= (hot if hot < end else start),
        "trip_shares": all(round(abs(trip[part]["share_pct"] - targets[part]), 9) <= 5 for part in PARTS),
        "trip_speeds": all(speed_holds(part, trip[part]["mean_speed_kmh"], light) for part in PARTS if targets[part]),
        "test_length": 4 <= length <= step.longest,
        "valid_windows": all(2 * method["valid"] >= method["count"] > 0 for method in windows.values()),
        "gps_loss": None,
    }
    if "latitude_deg" in table:
        fixed = ~np.isnan(table["latitude_deg"] + table["longitude_deg"])
        holds["gps_loss"] = 100 * lost_positions(fixed, begin, end, step_s) <= 3 * (end - begin)
    valid, decisive = [w for w in each["work"] if w["valid"]], windows["work"]["cf"]
    if step.cold_counts:
        holds["cold_warm_windows"] = {w["first"] < hot for w in valid} == {True, False}
        valid, decisive = [w for w in valid if w["first"] >= hot], windows["work"]["cf_warm"]
    if step.urban_window_of:
        holds["urban_windows"] = all(
            any(w["last"] < rural and w["cf"][name] <= decisive[name] + 1e-9 for w in valid)
            for name in (limited if step.urban_window_of == "each" else ["nox"])
        )
    checks = {key: status(value) for key, value in holds.items()}
    gaps = [len(list(run)) for lost, run in groupby(missing[begin:end]) if lost]
    too_much = 100 * sum(gaps) > end - begin or max(gaps, default=0) > 30 * rate_hz
    checks["data_gaps"] = {"status": "fail" if too_much else "warn" if gaps else "pass"}

    factors = windows["work"]["cf"]
    if not each["work"]:
        verdict = "incomplete"
    elif any(check["status"] == "fail" for check in checks.values()):
        verdict = "void"
    else:
        verdict = "pass" if all(round(factors[name], 9) <= most for name, (_, most) in limited.items()) else "fail"
    return {
        "verdict": verdict,
        "evaluation_start_s": float(time_s[start]) if start < end else None,
        "checks": checks,
        "totals": totals,
        "trip": trip,
        "windows": windows,
        "each_window": each,
        "evaluated_rows": rows,
        "unmeasured": sorted(set(all_limits) - set(limited)),
    }


def differences(found, expected, tolerance=1e-7, place=""):
    """Where `found` lacks a key of `expected` or holds something else. Counts must be equal."""
    if isinstance(expected, dict) and isinstance(found, dict):
        return [
            line
            for key, value in expected.items()
            for line in differences(found.get(key, "absent"), value, tolerance, f"{place}.{key}")
        ]
    if isinstance(expected, float) and isinstance(found, int | float):
        same = math.isclose(found, expected, rel_tol=tolerance, abs_tol=1e-12)
    else:
        same = found == expected
    return [] if same else [f"{place}: {found!r}, expected {expected!r}"]
