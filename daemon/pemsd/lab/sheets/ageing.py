"""The worksheet of `pemsd lab ageing`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from pemsd.columns import Json, length, number
from pemsd.compare import ZERO_C_K
from pemsd.lab import ageing
from pemsd.lab.ageing import Ageing, Regenerating, clause
from pemsd.lab.arrhenius import HOUR_S, bin_hours, measured_hours
from pemsd.lab.files.temperatures import Temperatures, read_temperatures
from pemsd.lab.rules import REPLACEMENT, Check, judge, naming
from pemsd.lab.schedule import SEQUENCE_S, SLACK
from pemsd.lab.sheets.schedule import ScheduleOptions, add_schedule
from pemsd.lab.sheets.worksheet import Histogram, Plot, Trace, Worksheet, bin_block, block
from pemsd.thermal.histogram import celsius

_COLLECTION_H = 5.0  # ten cycles


@dataclass(frozen=True)
class Device:
    name: str
    kind: str
    reference_c: float
    sensors: Sequence[str]  # none for all


def ageing_sheet(
    field_path: Path,
    sequence_paths: Sequence[Path],
    devices: Sequence[Device],
    life_hours: float,
    declared: Regenerating | None,
    bin_c: float,
    inseparable: bool,
    options: ScheduleOptions,
) -> Worksheet:
    sheet = Worksheet("ageing", "Ageing of a replacement pollution control device", f"{REPLACEMENT}, Appendices 3 to 6")
    field = read_temperatures(field_path, clause("2.2.10"))
    sequences = [read_temperatures(path, clause("2.4.2.4"), pauses=False) for path in sequence_paths]
    sheet.notes += [note for each in (field, *sequences) for note in each.notes]
    regenerating = _regenerating(sheet, field, declared)
    aged, described = [], []
    for device in devices:
        aged.append(_age(sheet, device, field, sequences, life_hours, regenerating, bin_c))
        described.append(_describe(device, aged[-1], field))
    if regenerating:
        _check_peaks(sheet, devices, field, sequences)
    count = ageing.common_sequences(aged, inseparable)
    leading = max(described, key=lambda item: item["sequences"])
    sheet.figures = {key: leading[key] if count else None for key in ("equivalent_hours", "effective_hours")}
    sheet.figures |= {"sequences": count, "life_hours": life_hours, "devices": described}
    in_life = {"in_life": regenerating.in_life(life_hours)} if regenerating else {}
    sheet.figures["regeneration"] = asdict(regenerating) | in_life if regenerating else None
    _summarise(sheet, devices, aged)
    _check_collection(sheet, measured_hours(aged[0].bins))
    whole = _check_sequences(sheet, sequences, regenerating)
    if len(devices) > 1:
        sheet.checks.append(_together(devices, aged, count))
    add_schedule(sheet, aged, count if whole else None, regenerating, options)
    return sheet


def _regenerating(sheet: Worksheet, field: Temperatures, declared: Regenerating | None) -> Regenerating | None:
    found = field.regenerations or []
    if found:
        events = [(item.start_s, item.duration_s, number(celsius(item.peak_k))) for item in found[:50]]
        sheet.working.append(block("Active regenerations in the field", ("Start, s", "Length, s", "Peak, °C"), events))
    if declared or not found:
        if not declared:
            seen = "hold no regeneration" if field.regenerations is not None else "do not tell of regenerations"
            sheet.notes.append(
                f"The field data {seen}, so the device is taken to have no active ones. If it has, give "
                f"--regeneration-hours and --between-hours, or collect until there are two ({clause('2.2.14')})."
            )
        return declared
    message = f"The field data hold {len(found)}; the time between regenerations needs two to be measured."
    sheet.checks.append(judge("field_regenerations", len(found) >= 2, message, clause("2.2.14"), "warn"))
    with naming(field.path):
        return ageing.regenerating_in_field(found, np.isfinite(field.hottest_k(clause("2.2.10"))).sum() / HOUR_S)


def _age(
    sheet: Worksheet,
    device: Device,
    field: Temperatures,
    sequences: Sequence[Temperatures],
    life_hours: float,
    regenerating: Regenerating | None,
    bin_c: float,
) -> Ageing:
    field_k = field.hottest_k(clause("2.2.10"), device.sensors)
    sequences_k = [each.hottest_k(clause("2.4.2.4"), device.sensors) for each in sequences]
    for each, values_k in zip((field, *sequences), (field_k, *sequences_k), strict=True):
        with naming(each.path):
            ageing.check_bed_temperature(values_k, "The temperature")
    reactivity_k, reference_k = ageing.REACTIVITY_K[device.kind], device.reference_c + ZERO_C_K
    aged = ageing.age(field_k, sequences_k, reactivity_k, life_hours, reference_k, regenerating, bin_c)
    hours = bin_hours(aged.bins, reference_k, reactivity_k, aged.scale).tolist()
    peaks_c = [celsius(float(np.nanmax(each))) for each in sequences_k]
    runs = [
        (each.path.name, len(values_k), peak_c, ageing.sequence_ageing_hours(values_k, reference_k, reactivity_k))
        for each, values_k, peak_c in zip(sequences, sequences_k, peaks_c, strict=True)
    ]
    name, at = device.name, f"Hours at {device.reference_c:g} °C"
    sheet.working += [
        bin_block(f"{name}: the field, by equation 1", aged.bins, aged.scale, at, hours),
        block(f"{name}: the bench, by equation 3", ("Sequence", "Seconds", "Peak, °C", at), runs),
    ]
    traces = [
        Trace("line", np.arange(len(values_k), dtype=np.float64), values_k - ZERO_C_K, f"Sequence {number}")
        for number, values_k in enumerate(sequences_k[:6], 1)
    ]
    seconds, mark_c = [item.seconds for item in aged.bins], device.reference_c
    sheet.plots += [
        Histogram(f"{name} in the field", "The hottest sensor of each second.", aged.bins, seconds, "Time, s", mark_c),
        Histogram(f"{name}: ageing by bin", "The bars sum to AT.", aged.bins, hours, at, mark_c),
        Plot(f"{name} on the bench", "The hottest sensor of each second.", "Time, s", "Temperature, °C", traces),
    ]
    return aged


def _check_peaks(
    sheet: Worksheet, devices: Sequence[Device], field: Temperatures, sequences: Sequence[Temperatures]
) -> None:
    """Of the whole system: 2.4.3.11 allows one device in it to be cooled."""
    sensors = [name for item in devices for name in item.sensors] if all(item.sensors for item in devices) else []
    field_k = field.hottest_k(clause("2.2.10"), sensors)
    for each in sequences:
        with naming(each.path):
            ageing.check_regeneration_peak(field_k, each.hottest_k(clause("2.4.2.4"), sensors))
    message = f"Each sequence reaches the field's peak of {celsius(float(np.nanmax(field_k))):g} °C."
    sheet.checks.append(Check("regeneration_peak", "pass", message, clause("2.4.3.2")))


def _describe(device: Device, aged: Ageing, field: Temperatures) -> Json:
    kept = ("reactivity_k", "scale", "equivalent_hours", "effective_hours", "sequence_hours", "calculated")
    return {
        "name": device.name,
        "device": device.kind,
        "sensors": list(device.sensors or field.sensors_k),
        "reference_c": device.reference_c,
        **{key: getattr(aged, key) for key in (*kept, "life_floor", "regeneration_floor", "sequences")},
        "histogram": [asdict(item) for item in aged.bins],
    }


def _summarise(sheet: Worksheet, devices: Sequence[Device], aged: Sequence[Ageing]) -> None:
    labels = {
        "reference_c": "Reference temperature, °C",
        "reactivity_k": "Thermal reactivity R, K",
        "scale": f"Scale to a useful life of {aged[0].life_hours:g} h",
        "equivalent_hours": "Equivalent ageing time AT, h",
        "effective_hours": "Effective ageing of a sequence AE, h",
        "calculated": "AT / AE",
        "life_floor": "Floor: 10 % of useful life",
        "regeneration_floor": "Floor: half the regenerations of a life",
        "sequences": "Thermal sequences N_TS",
    }
    rows = [(label, *(item[key] for item in sheet.figures["devices"])) for key, label in labels.items()]
    sheet.results.append(block("Thermal ageing", ("", *(device.name for device in devices)), rows))


def _check_collection(sheet: Worksheet, hours: float) -> None:
    message = f"The field data last {hours:.4g} h; one cold and nine hot cycles take {_COLLECTION_H:g} h."
    sheet.checks.append(judge("collection", hours >= _COLLECTION_H * (1 - SLACK), message, clause("2.2.2"), "warn"))


def _check_sequences(sheet: Worksheet, sequences: Sequence[Temperatures], regenerating: Regenerating | None) -> bool:
    """Whether each is one whole sequence. If not, N_TS counts something else than the schedule would repeat."""
    seconds = [length(each.sensors_k) for each in sequences]
    least, most = min(seconds) / SEQUENCE_S, max(seconds) / SEQUENCE_S
    whole = least >= 1 - SLACK and (regenerating is not None or most < 2 - SLACK)
    fits = least > 1 + SLACK if regenerating else most <= 1 + SLACK
    message = f"The sequences last {', '.join(map(str, seconds))} s; the eleven modes take {SEQUENCE_S} s"
    message += ", and a complete regeneration must follow." if regenerating else "."
    message += "" if whole else " No schedule is given unless each file holds one whole sequence."
    otherwise = "warn" if whole else "fail"
    sheet.checks.append(judge("sequence_length", whole and fits, message, f"{REPLACEMENT}, Appendix 4", otherwise))
    if len({each.path.resolve() for each in sequences}) < len(sequences):
        sheet.notes.append(f"One file is given twice; two sequences must be measured ({clause('2.4.2.3')}).")
    return whole


def _together(devices: Sequence[Device], aged: Sequence[Ageing], count: int | None) -> Check:
    each = ", ".join(f"{device.name} {item.sequences}" for device, item in zip(devices, aged, strict=True))
    if not count:
        advice = "Change their temperatures until these match, or age them apart. No schedule is given."
        return Check("same_sequences", "fail", f"The devices need different N_TS: {each}. {advice}", clause("2.4.2.10"))
    if ageing.common_sequences(aged):
        return Check("same_sequences", "pass", f"Each device needs {count} sequences.", clause("2.4.2.10"))
    return Check("same_sequences", "pass", f"The assembly takes the highest N_TS of {each}.", clause("2.4.2.11.2"))
