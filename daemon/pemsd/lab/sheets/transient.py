"""A transient run's part of the cycle worksheet."""

from dataclasses import asdict

from pemsd.lab.cycle import clause
from pemsd.lab.cycle.cell import Cell
from pemsd.lab.cycle.reference import Reference
from pemsd.lab.cycle.transient import cycle_masses
from pemsd.lab.cycle.validation import Regression, best_shift_s, validate_run
from pemsd.lab.files.engine import Run
from pemsd.lab.rules import RuleError, judge, naming
from pemsd.lab.sheets.worksheet import Plot, Trace, Worksheet, block, facts

_UNITS = {"speed": "rpm", "torque": "Nm", "power": "kW"}


def add_run(
    sheet: Worksheet, reference: Reference, run: Run, cell: Cell, shift_s: float | None, deletions: bool
) -> None:
    """Without a shift, the best one is found."""
    sheet.notes += run.notes
    with naming(run.path):
        shift_s = best_shift_s(reference, run.feedback) if shift_s is None else shift_s
        found = validate_run(reference, run.feedback, shift_s, deletions, cell.idle_torque_nm)
        if not found.work_kwh > 0:
            raise RuleError("The run does no work.", clause(2, "3.9.2"))
        masses = cycle_masses(reference, run.columns, cell, shift_s)
    specific = {name: mass_g / found.work_kwh for name, mass_g in masses.grams.items()}
    sheet.figures |= {
        "valid": found.valid,
        "shift_s": shift_s,
        "actual_work_kwh": found.work_kwh,
        "work_deviation_pct": found.work_deviation_pct,
        "regressions": {
            name: asdict(item.line) | {"deleted": item.deleted} for name, item in found.regressions.items()
        },
        "mass_g": masses.grams,
        "specific_gkwh": specific,
        "nox_factor": masses.nox_factor,
        "dilution_factor": masses.dilution,
    }
    message = f"The work is {found.work_deviation_pct:+.2f} % from the reference; it must be within −15 and +5 %."
    sheet.checks.append(judge("work", found.work_holds, message, clause(2, "3.9.2")))
    for name, item in found.regressions.items():
        _add_regression(sheet, name, item)
    rows = [("Data shift, s", shift_s), ("Actual work, kWh", found.work_kwh)]
    factors = (("NOx humidity factor", masses.nox_factor), ("Dilution factor", masses.dilution))
    rows += [(label, value) for label, value in factors if value is not None]
    sheet.results.append(facts("The run", *rows, ("Followed the cycle", "yes" if found.valid else "no")))
    if specific:
        results = [(name, mass_g, specific[name]) for name, mass_g in masses.grams.items()]
        sheet.results.append(block("Emissions", ("Pollutant", "g", "g/kWh"), results))
    if reference.kind != "etc":
        sheet.notes.append("Tables 7 and 8 are the ETC's. The WHTC has tolerances of its own, which are not applied.")
    if not found.valid and abs((better_s := best_shift_s(reference, run.feedback)) - shift_s) >= 0.3:
        sheet.notes.append(f"A data shift of {better_s:g} s fits the reference better: --shift auto applies it.")
    time_s, feedback = run.feedback.time_s - shift_s, run.feedback
    for label, wanted, actual in (
        ("Speed, rpm", reference.speed_rpm, feedback.speed_rpm),
        ("Torque, Nm", reference.torque_nm, feedback.torque_nm),
    ):
        traces = [Trace("line", reference.time_s, wanted, "Reference"), Trace("line", time_s, actual, "Feedback")]
        sheet.plots.append(Plot("The run against its reference", label, "Time, s", label, traces))


def _add_regression(sheet: Worksheet, name: str, item: Regression) -> None:
    line, allowed, unit = item.line, item.tolerance, _UNITS[name]
    rows = [
        (f"Standard error, {unit}", line.standard_error, f"at most {allowed.standard_error:.4g}"),
        ("Slope", line.slope, f"{allowed.slope[0]:g} to {allowed.slope[1]:g}"),
        ("r²", line.r2, f"at least {allowed.r2:g}"),
        (f"Intercept, {unit}", round(line.intercept, 6), f"± {allowed.intercept:.4g}"),
    ]
    title = f"Regression of {name}: {line.points} points, {item.deleted} deleted"
    sheet.working.append(block(title, ("", "Found", "Allowed"), rows))
    message = (
        f"Out of tolerance: {', '.join(item.broken)}." if item.broken else "All four figures are within tolerance."
    )
    sheet.checks.append(judge(f"regression_{name}", not item.broken, message, clause(2, "3.9.3, Table 7")))
    ends = [float(item.reference.min()), float(item.reference.max())]
    traces = [Trace("cloud", item.reference, item.actual), Trace("line", ends, [*map(line.at, ends)])]
    labels = f"Reference, {unit}", f"Feedback, {unit}"
    sheet.plots.append(Plot(f"Regression of {name}", "The points that were kept.", *labels, traces))
