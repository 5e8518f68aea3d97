"""A steady-state run's part of the cycle worksheet."""

import numpy as np

from pemsd.columns import Bools, Floats, Json, rows
from pemsd.compare import at_most
from pemsd.errors import PemsdError
from pemsd.lab.cycle import clause
from pemsd.lab.cycle.cell import Cell
from pemsd.lab.cycle.emissions import mass_rates, particulate_mass
from pemsd.lab.cycle.steady import CONTROL_PCT, ModePoint, check_weights, interpolated_nox_gkwh, weighted_gkwh
from pemsd.lab.files.engine import Modes
from pemsd.lab.rules import RuleError, judge, naming
from pemsd.lab.sheets.worksheet import Plot, Trace, Worksheet, block


def add_modes(sheet: Worksheet, modes: Modes, cell: Cell) -> None:
    sheet.notes += modes.notes
    weighted = ~np.isnan(modes.weights)
    weights, power_kw = modes.weights[weighted], modes.power_kw[weighted]
    with naming(modes.path):
        check_weights(weights)
        rates = mass_rates(modes.columns, cell, transient=False)
        rates_gh = rates.gh | modes.rates_gh
        specific = {gas: weighted_gkwh(values[weighted], power_kw, weights) for gas, values in rates_gh.items()}
        dilution = None if rates.dilution is None else rates.dilution[weighted]
        if (pm_gh := particulate_mass(rows(modes.columns, weighted), cell, weights, dilution)) is not None:
            specific["pm"] = weighted_gkwh(np.full(len(weights), pm_gh / weights.sum()), power_kw, weights)
        if not specific:
            raise PemsdError("No column is a gas, such as nox_ppm or nox_gh.")
        sheet.figures |= {"weighted_power_kw": float(power_kw @ weights), "specific_gkwh": specific}
        shown = [modes.speed_rpm, modes.torque_nm, modes.power_kw, *rates_gh.values()]
        table = [
            (name, float(modes.weights[row]) if weighted[row] else None, *(float(values[row]) for values in shown))
            for row, name in enumerate(modes.names)
        ]
        head = ("Mode", "Weight", "rpm", "Nm", "kW", *(f"{gas}, g/h" for gas in rates_gh))
        sheet.working.append(block("Modes", head, table))
        title = f"Weighted emissions, at {power_kw @ weights:.5g} kW"
        sheet.results.append(block(title, ("Pollutant", "g/kWh"), specific.items()))
        traces = [Trace("marks", modes.speed_rpm[weighted], modes.torque_nm[weighted], "Modes")]
        if not weighted.all():
            _add_control_area(sheet, modes, weighted, rates_gh.get("nox"))
            traces.append(Trace("marks", modes.speed_rpm[~weighted], modes.torque_nm[~weighted], "Control points"))
    sheet.plots.append(Plot("The modes", "", "Speed, rpm", "Torque, Nm", traces))


def _add_control_area(sheet: Worksheet, modes: Modes, weighted: Bools, nox_gh: Floats | None) -> None:
    loaded = modes.power_kw > 0
    if nox_gh is None or np.isnan(modes.load_pct[weighted]).all() or not (loaded | weighted).all():
        cause = "A row without a weight is a control point, which needs power, NOx, and the modes' load_pct."
        raise RuleError(cause, clause(1, "5.6"))
    nox_gkwh = nox_gh / np.where(loaded, modes.power_kw, np.nan)
    table = np.column_stack((modes.speed_rpm, modes.load_pct, modes.torque_nm, nox_gkwh))
    around = [ModePoint(*row) for row in table[weighted & loaded & (modes.load_pct > 0)].tolist()]
    points: list[Json] = []
    for number, row in enumerate(np.flatnonzero(~weighted).tolist(), 1):
        point = ModePoint(*table[row].tolist())
        expected = interpolated_nox_gkwh(around, point.speed_rpm, point.torque_nm)
        if expected <= 0:
            raise RuleError(f"The modes around {modes.names[row]} have no NOx.", clause(1, "5.6.3"))
        excess_pct = 100 * (point.nox_gkwh / expected - 1)
        points.append(
            {
                "name": modes.names[row],
                "nox_gkwh": point.nox_gkwh,
                "interpolated_gkwh": expected,
                "difference_pct": excess_pct,
            }
        )
        message = (
            f"NOx at {modes.names[row]} is {excess_pct:+.2f} % from the interpolation; the most is +{CONTROL_PCT:g} %."
        )
        sheet.checks.append(
            judge(f"control_point_{number}", at_most(excess_pct, CONTROL_PCT), message, clause(1, "5.6.3"))
        )
    sheet.figures["control_points"] = points
    head = ("Point", "Measured, g/kWh", "Interpolated, g/kWh", "Difference, %")
    sheet.results.append(block("NOx in the control area", head, [point.values() for point in points]))
    sheet.notes.append("The 10 % at a control point is Directive 2005/55/EC's, and was not checked against its text.")
