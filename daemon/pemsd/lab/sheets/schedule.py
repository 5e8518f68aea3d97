"""The second half of the ageing worksheet: lubricant, and the complete service accumulation schedule."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from pemsd.lab.ageing import Ageing, Regenerating, clause, mode_scale
from pemsd.lab.arrhenius import HOUR_S
from pemsd.lab.lubricant import FIELD_GH, Weighings, drain_and_weigh, plan_lubricant, share_of_fuel_pct
from pemsd.lab.rules import Check, judge, naming
from pemsd.lab.schedule import SEQUENCE_S, SLACK, Mode, build_schedule
from pemsd.lab.sheets.worksheet import SCHEDULE_FILE, Worksheet, as_csv, block, facts
from pemsd.settings.fields import validate
from pemsd.settings.toml_file import read_toml

Oil = float | Path  # a rate in g/h, or a file of weighings
Point = tuple[float, float]  # speed and load in %


@dataclass(frozen=True)
class ScheduleOptions:
    field_oil: Oil | None = None
    sequence_oil: Oil | None = None
    mode_oil: Oil | None = None
    sequence_fuel_kgh: float | None = None
    mode_fuel_kgh: float | None = None
    regeneration_mode: Point | None = None
    lubricant_mode: Point | None = None


def add_schedule(
    sheet: Worksheet,
    devices: Sequence[Ageing],
    count: int | None,
    regenerating: Regenerating | None,
    options: ScheduleOptions,
) -> None:
    sheet.figures |= {"lubricant": None, "schedule": None}
    if not count:
        return
    scale, measured_s = max(mode_scale(device, count) for device in devices), devices[0].sequence_hours * HOUR_S
    regeneration = None
    if measured_s > SEQUENCE_S * (1 + SLACK):
        # AE holds all that the bench did after the modes, which may include loading the filter with soot (2.4.3.4).
        regeneration = _mode("regeneration", options.regeneration_mode, measured_s - SEQUENCE_S)
    elif regenerating:
        regeneration = _mode("regeneration", options.regeneration_mode, regenerating.duration_h * HOUR_S)
    sequence_hours = (scale * SEQUENCE_S + (regeneration.time_s if regeneration else 0)) / HOUR_S
    mode_hours = _add_lubricant(sheet, devices[0].life_hours, count, sequence_hours, options)
    if mode_hours is None:
        return
    lubricant = _mode("lubricant", options.lubricant_mode, mode_hours * HOUR_S) if mode_hours else None
    steps = build_schedule(scale, regeneration, lubricant)
    hours = count * sum(step.time_s for step in steps) / HOUR_S
    described = [step._asdict() for step in steps]
    sheet.figures["schedule"] = {"repetitions": count, "mode_scale": scale, "hours": hours, "steps": described}
    title = f"Service accumulation schedule: {count} times, {hours:.1f} h in all"
    sheet.results.append(block(title, ("Mode", "Speed, % of high idle", "Load, %", "Time, s"), steps))
    head = ("mode", "speed_pct", "load_pct", "time_s", "repetitions")
    sheet.files[SCHEDULE_FILE] = as_csv(head, [(*step, count) for step in steps])
    if scale < 1:
        sheet.notes.append(f"The eleven modes keep {100 * scale:.1f} % of their time ({clause('2.4.3.10')}).")
    sheet.notes += [
        f"The manufacturer defines the {step.name} mode's speed and load: give them as --{step.name}-mode."
        for step in steps
        if step.speed_pct is None
    ]


def _mode(name: str, point: Point | None, time_s: float) -> Mode:
    return Mode(name, point[0], point[1], time_s) if point else Mode(name, None, None, time_s)


def _rate_gh(oil: Oil) -> float:
    if not isinstance(oil, Path):
        return oil
    weighings = validate(Weighings, read_toml(oil), str(oil))
    with naming(oil):
        return drain_and_weigh(weighings)


def _add_lubricant(
    sheet: Worksheet, life_hours: float, count: int, sequence_hours: float, options: ScheduleOptions
) -> float | None:
    """The hours of each lubricant mode; None where one is needed and cannot be worked out."""
    if options.sequence_oil is None:
        message = "The schedule has no lubricant mode; whether it needs one follows from --sequence-oil."
        sheet.checks.append(Check("lubricant", "not_assessed", message, clause("2.4.4.6")))
        return 0.0
    field_gh, sequence_gh = _rate_gh(options.field_oil or FIELD_GH), _rate_gh(options.sequence_oil)
    mode_gh = _rate_gh(options.mode_oil) if options.mode_oil else None
    plan = plan_lubricant(life_hours, count, sequence_hours, sequence_gh, mode_gh, field_gh)
    sheet.figures["lubricant"] = {"field_gh": field_gh, "sequence_gh": sequence_gh, "mode_gh": mode_gh} | asdict(plan)
    sheet.results.append(
        facts(
            "Lubricant",
            ("In the field, g/h", field_gh),
            ("In the sequences, g/h", sequence_gh),
            ("In the lubricant mode, g/h", mode_gh),
            ("Length of a sequence t_TS, h", sequence_hours),
            ("Hours to use a life's lubricant t_TAS", plan.theoretical_hours),
            ("Sequences to use it N", plan.theoretical_sequences),
            ("Length of the lubricant mode t_LS, h", plan.mode_hours),
        )
    )
    message = "N exceeds N_TS, so a lubricant mode is added." if plan.needs_mode else "N is at most N_TS: no mode."
    if plan.mode_hours is None:
        message = "N exceeds N_TS, so a lubricant mode is needed. No schedule is given without its --mode-oil."
    sheet.checks.append(judge("lubricant", plan.mode_hours is not None, message, clause("2.4.4.6")))
    _check_share(sheet, "sequence", sequence_gh, options.sequence_fuel_kgh)
    if mode_gh and plan.needs_mode:
        _check_share(sheet, "mode", mode_gh, options.mode_fuel_kgh)
    return plan.mode_hours


def _check_share(sheet: Worksheet, part: str, oil_gh: float, fuel_kgh: float | None) -> None:
    status, message = "not_assessed", f"Lubricant must stay below 0.5 % of the fuel: give --{part}-fuel-kgh."
    if fuel_kgh:
        status, message = "pass", f"Lubricant is {share_of_fuel_pct(oil_gh, fuel_kgh):.3g} % of the fuel."
    sheet.checks.append(Check(f"{part}_oil_share", status, message, clause("2.4.4.8.4")))
