"""The worksheet of `pemsd lab cycle`: the reference cycle, the checks of the cell, and the runs' parts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pemsd.compare import at_most
from pemsd.errors import InputError
from pemsd.lab.cycle import carbon, clause
from pemsd.lab.cycle.cell import CarbonFlow, Cell
from pemsd.lab.cycle.emissions import carbon_flows_kgh
from pemsd.lab.cycle.reference import Reference, reference_cycle
from pemsd.lab.cycle.validation import DRIFT_PCT, drift_pct
from pemsd.lab.cycle.work import power_kw
from pemsd.lab.files.engine import read_cycle, read_full_load, read_modes, read_run
from pemsd.lab.rules import DIRECTIVE, Check, judge, naming
from pemsd.lab.sheets.steady import add_modes
from pemsd.lab.sheets.transient import add_run
from pemsd.lab.sheets.worksheet import REFERENCE_FILE, Plot, Trace, Worksheet, as_csv, block, facts
from pemsd.settings.fields import validate
from pemsd.settings.toml_file import read_toml

_SPEEDS = {"idle": "Idle", "low": "n_lo", "preferred": "n_pref", "high": "n_hi", "full": "100 % speed"}


@dataclass(frozen=True)
class Transient:
    full_load: Path
    cycle: Path
    idle_rpm: float | None
    kind: str
    motoring_pct: float
    run: Path | None
    shift_s: float | None  # None finds the best
    deletions: bool


def cycle_sheet(transient: Transient | None, modes: Path | None, cell_path: Path | None) -> Worksheet:
    sheet = Worksheet("cycle", "An engine on the test bed", f"{DIRECTIVE}, Annex III")
    cell = validate(Cell, read_toml(cell_path), str(cell_path)) if cell_path else Cell()
    if transient:
        reference = _add_reference(sheet, transient)
        if transient.run:
            add_run(sheet, reference, read_run(transient.run), cell, transient.shift_s, transient.deletions)
    if modes:
        add_modes(sheet, read_modes(modes), cell)
    _add_drift(sheet, cell)
    if cell.carbon_flow:
        if not cell.fuel:
            raise InputError(f"{cell_path}: the carbon flow check needs the fuel.")
        with naming(cell_path):
            _add_carbon_flow(sheet, cell, cell.carbon_flow)
    if not sheet.figures and not sheet.checks:
        raise InputError(f"{cell_path}: without --run or --modes, it needs [drift] or [carbon_flow] to check.")
    return sheet


def _add_reference(sheet: Worksheet, given: Transient) -> Reference:
    curve, (cycle, notes) = read_full_load(given.full_load), read_cycle(given.cycle)
    idle_rpm, name = given.idle_rpm or curve[0][0], given.kind.upper()
    with naming(given.full_load):
        reference = reference_cycle(curve, cycle, idle_rpm, given.kind, given.motoring_pct)
    sheet.notes += notes
    sheet.notes.append(f"The {name}'s formula for speed was not checked against an official text.")
    if not given.idle_rpm:
        sheet.notes.append(f"Idle is taken as the curve's first speed, {idle_rpm:g} rpm; --idle-rpm gives another.")
    if len(cycle.time_s) not in (1800, 1801):
        sheet.notes.append(f"The cycle has {len(cycle.time_s)} rows, where the {name} has 1,800.")
    work_kwh = reference.work_kwh
    sheet.figures |= {"reference_work_kwh": work_kwh} | ({"whtc_work_kwh": work_kwh} if name == "WHTC" else {})
    sheet.figures |= {key: getattr(reference, key) for key in ("kind", "speeds_rpm", "max_power_kw", "max_torque_nm")}
    speeds = [
        (f"{label}, rpm", reference.speeds_rpm[key]) for key, label in _SPEEDS.items() if key in reference.speeds_rpm
    ]
    most = ("Most power, kW", reference.max_power_kw), ("Most torque, Nm", reference.max_torque_nm)
    sheet.working.append(facts("The full-load curve", *most, *speeds))
    label = "Work, kWh" + " (whtc_work_kwh in the settings)" * (name == "WHTC")
    sheet.results.append(facts(f"The reference {name}", (label, work_kwh)))
    columns = (
        cycle.time_s,
        reference.speed_rpm,
        reference.torque_nm,
        power_kw(reference.speed_rpm, reference.torque_nm),
    )
    rows = np.column_stack([*(np.round(values, 3) for values in columns), cycle.torque_pct < 0]).tolist()
    sheet.files[REFERENCE_FILE] = as_csv(("time_s", "speed_rpm", "torque_nm", "power_kw", "motoring"), rows)
    curve_rpm, curve_nm = np.array(curve).T
    traces = [Trace("line", curve_rpm, curve_nm, "Full load"), Trace("cloud", reference.speed_rpm, reference.torque_nm)]
    text = f"Each second of the reference cycle. Motoring stands at {-given.motoring_pct + 0:g} % of full load."
    sheet.plots.append(Plot("The engine's map", text, "Speed, rpm", "Torque, Nm", traces))
    if not given.run:
        for label, values in (("Speed, rpm", reference.speed_rpm), ("Torque, Nm", reference.torque_nm)):
            sheet.plots.append(Plot("Reference cycle", label, "Time, s", label, [Trace("line", cycle.time_s, values)]))
    return reference


def _add_drift(sheet: Worksheet, cell: Cell) -> None:
    for gas, item in cell.drift.items():
        zero_pct = drift_pct(item.pre_zero, item.post_zero, item.span_gas)
        span_pct = drift_pct(item.pre_span, item.post_span, item.span_gas)
        message = (
            f"Zero moved by {zero_pct:.3g} % and span by {span_pct:.3g} % of the span gas; each must be below 2 %."
        )
        holds = not at_most(DRIFT_PCT, max(zero_pct, span_pct))
        sheet.checks.append(judge(f"drift_{gas}", holds, message, clause(2, "3.8.5")))
    if not cell.drift and sheet.figures.get("mass_g"):
        message = "The cell file gives no zero and span responses."
        sheet.checks.append(Check("drift", "not_assessed", message, clause(2, "3.8.5")))


def _add_carbon_flow(sheet: Worksheet, cell: Cell, given: CarbonFlow) -> None:
    flows_kgh = carbon_flows_kgh(cell, given)
    spread_pct = carbon.spread_pct(flows_kgh.values())
    sheet.figures["carbon_flow"] = {"kgh": flows_kgh, "spread_pct": spread_pct}
    sheet.working.append(block("Carbon flow", ("In the", "kg/h"), flows_kgh.items()))
    message = f"The carbon flows differ by {spread_pct:.2f} %; they should agree within {carbon.AGREEMENT_PCT:g} %."
    sheet.checks.append(judge("carbon_flow", at_most(spread_pct, carbon.AGREEMENT_PCT), message, clause(6, "2")))
