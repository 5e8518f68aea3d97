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
_ENOUGH_MB = 1000  # ten hours of a full 250 kbit/s bus


def _item(key: str, title: str, faults: list[str], otherwise: str) -> Json:
    return {"key": key, "title": title, "ok": not faults, "text": " ".join(faults) or otherwise}


def checklist(setup: Setup, course: Course, status: Json) -> list[Json]:
    sample = status["sample"]
    return [
        _item("settings", "Settings", _settings_faults(setup, status), "Complete."),
        _item("sources", "Devices", _source_faults(status["sources"]), "All answer."),
        _item("signals", "Signals", _signal_faults(setup, status), "All that the test needs are present."),
        _cold_engine(course, sample),
        _item("gps", "GPS fix", _gps_faults(status), "The position is known."),
        _item("lamp", "Fault lamp", ["The lamp is on."] if sample.get("malfunction_lamp") else [], "None reported."),
    ]


def disk_space(recording: Json) -> Json:
    free_mb = recording.get("free_mb")
    free = "The free space is not known." if free_mb is None else f"{free_mb / 1000:.1f} GB free."
    faults = [f"Cannot be written: {recording['error']}."] if recording["error"] else []
    if free_mb is None or free_mb < _ENOUGH_MB:
        faults.append(f"{free} A long day can take {_ENOUGH_MB / 1000:g} GB.")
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


def _source_faults(sources: Json) -> list[str]:
    """A GPS without a fix has an item of its own."""
    faults = [f"{name}: {source['reason']}." for name, source in sources.items() if source["state"] == "down"]
    if silent := [name for name, source in sources.items() if source["state"] == "stale" and name != "gps"]:
        faults.append(f"No readings from {', '.join(silent)}.")
    return faults + ["Turn the key on, but do not start."] * ("can" in silent)


def _signal_faults(setup: Setup, status: Json) -> list[str]:
    names = dict.fromkeys((*needed_channels(setup), *map(concentration_column, status["limits"]), *ALSO_REQUIRED))
    missing = [name for name in names if status["sample"].get(name) is None]
    return [f"Missing: {', '.join(missing)}."] if missing else []


def _gps_faults(status: Json) -> list[str]:
    if "gps" not in status["sources"]:
        return ["The settings have no [gps]."]
    return [] if status["sources"]["gps"]["state"] == "ok" else ["No fix. The antenna needs a view of the sky."]


def _cold_engine(course: Course, sample: Json) -> Json:
    if sample["coolant_k"] is None:
        return _item("cold", "Engine cold", ["No coolant temperature."], "")
    # The verdict's own check, as if the test began with this sample.
    check = ColdStart(course)
    check.feed({"time_s": np.zeros(1)} | {name: np.array([sample[name]], float) for name in ("coolant_k", "ambient_k")})
    coolant_c = round(sample["coolant_k"] - ZERO_C_K, 9)
    text = f"Coolant is at {coolant_c:.1f} °C; at most {check.limit:.1f} °C is allowed."
    return _item("cold", "Engine cold", [] if at_most(coolant_c, check.limit) else [text], text)
