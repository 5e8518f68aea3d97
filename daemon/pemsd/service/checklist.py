"""What should hold before the engine starts. Nothing here stops a test: the crew decides."""

import numpy as np

from pemsd.channels import GASES
from pemsd.columns import Json
from pemsd.compare import ZERO_C_K, at_most
from pemsd.conformity.checks.start import ColdStart
from pemsd.conformity.course import Course
from pemsd.conformity.evaluation import missing_settings, needed_channels
from pemsd.emissions.rates import concentration_column
from pemsd.service.gas_check import analysed, analysers
from pemsd.settings.setup import Setup

# Appendix 1, 2.2, Table 1, beyond what the windows need. The position has an item of its own.
ALSO_REQUIRED = ("fuel_flow_gs", "coolant_k", "vehicle_speed_kmh", "ambient_k", "ambient_kpa")
_NO_SAMPLE = "Not known until the first sample, in a few seconds."  # a sample waits for the analysers' delays


def _item(key: str, title: str, faults: list[str], otherwise: str) -> Json:
    return {"key": key, "title": title, "ok": not faults, "text": " ".join(faults) or otherwise}


def checklist(setup: Setup, course: Course, status: Json) -> list[Json]:
    sample, sources = status["sample"], status["sources"]
    unknown = [_NO_SAMPLE] if sample["time_s"] is None else []
    answering = "All answer." if all(item["state"] == "ok" for item in sources.values()) else "All but the GPS deliver."
    lamp = ["The lamp is on."] if sample.get("malfunction_lamp") else []
    return [
        _item("settings", "Settings", _settings_faults(setup, status), "Complete."),
        _item("sources", "Devices", _source_faults(sources), answering),
        _item("signals", "Signals", unknown or _signal_faults(setup, status), "All that the test needs are present."),
        _item("cold", "Engine cold", unknown, "") if unknown else _cold_engine(course, sample),
        _item("gps", "GPS fix", _gps_faults(status), "The position is known."),
        _item("lamp", "Fault lamp", unknown or lamp, "None reported."),
    ]


def disk_space(setup: Setup, recording: Json) -> Json:
    free_mb, enough_mb = recording.get("free_mb"), setup.settings.logger.low_disk_mb
    free = "The free space is not known." if free_mb is None else f"{free_mb / 1000:.1f} GB free."
    faults = [f"Cannot be written: {recording['error']}."] if recording["error"] else []
    if free_mb is None or free_mb < enough_mb:
        faults.append(f"{free} logger.low_disk_mb asks for {enough_mb / 1000:g} GB.")
    return _item("disk", "Disk space", faults, free)


def lacking_for_verdict(setup: Setup) -> list[str]:
    vehicle = [f"vehicle.{key}" for key in ("category", "payload_pct") if getattr(setup.settings.vehicle, key) is None]
    return missing_settings(setup) + vehicle


def lacking_for_drift(setup: Setup) -> list[str]:
    bottles = setup.settings.gases_ppm
    gases = (name for name in analysed(analysers(setup)) if name in GASES)
    return [f"gas.{name}.span_gas" for name in gases if name not in bottles or not bottles[name].span_gas]


def _settings_faults(setup: Setup, status: Json) -> list[str]:
    lacking = lacking_for_verdict(setup) + lacking_for_drift(setup)
    payload = status["checks"]["payload"]
    faults = [f"Not set: {', '.join(lacking)}."] if lacking else []
    return faults + ([payload["message"]] if payload["status"] == "fail" else [])


def _is_silent(name: str, source: Json) -> bool:
    """A GPS that speaks but has no fix has an item of its own."""
    return source["state"] == "stale" and not (name == "gps" and source["counts"].get("sentences"))


def _source_faults(sources: Json) -> list[str]:
    faults = [f"{name}: {source['reason']}." for name, source in sources.items() if source["state"] == "down"]
    if silent := [name for name, source in sources.items() if _is_silent(name, source)]:
        faults.append(f"No readings from {', '.join(silent)}.")
    return faults + ["Turn the key on, but do not start."] * ("can" in silent)


def _signal_faults(setup: Setup, status: Json) -> list[str]:
    names = dict.fromkeys((*needed_channels(setup), *map(concentration_column, status["limits"]), *ALSO_REQUIRED))
    missing = [name for name in names if status["sample"].get(name) is None]
    return [f"Missing: {', '.join(missing)}."] if missing else []


def _gps_faults(status: Json) -> list[str]:
    if not (gps := status["sources"].get("gps")):
        return ["The settings have no [gps]."]
    if gps["state"] == "down" or _is_silent("gps", gps):
        return ["The receiver is not heard."]
    return [] if gps["state"] == "ok" else ["No fix. The antenna needs a view of the sky."]


def _cold_engine(course: Course, sample: Json) -> Json:
    if sample["coolant_k"] is None:
        return _item("cold", "Engine cold", ["No coolant temperature."], "")
    # The verdict's own check, as if the test began with this sample.
    check = ColdStart(course)
    check.feed({"time_s": np.zeros(1)} | {name: np.array([sample[name]], float) for name in ("coolant_k", "ambient_k")})
    coolant_c = round(sample["coolant_k"] - ZERO_C_K, 9)
    text = f"Coolant is at {coolant_c:.1f} °C; at most {check.limit:.1f} °C is allowed."
    return _item("cold", "Engine cold", [] if at_most(coolant_c, check.limit) else [text], text)
