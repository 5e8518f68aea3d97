"""Masses over a transient run: Appendix 2, 3.8.2, 5.4 and 6.2."""

from dataclasses import dataclass

import numpy as np

from pemsd.columns import Columns
from pemsd.lab.cycle import clause
from pemsd.lab.cycle.cell import Cell
from pemsd.lab.cycle.emissions import mass_rates, particulate_mass
from pemsd.lab.cycle.reference import Reference
from pemsd.lab.cycle.validation import in_cycle
from pemsd.lab.rules import RuleError


@dataclass(frozen=True)
class Masses:
    grams: dict[str, float]  # by gas, and pm; NOx has its humidity factor
    nox_factor: float | None
    dilution: float | None


def _delay_s(name: str, cell: Cell) -> float:
    return cell.delay_s.get(
        "flow" if name in ("exhaust_flow_kgh", "diluted_flow_kgh") else name.removesuffix("_ppm"), 0
    )


def cycle_masses(reference: Reference, run: Columns, cell: Cell, shift_s: float = 0) -> Masses:
    """The run has time_s in constant steps. Each trace is moved back by its transformation time."""
    time_s = run["time_s"] - shift_s
    step_s, wanted_s = float(time_s[-1] - time_s[0]) / (len(time_s) - 1), time_s[in_cycle(reference, time_s)]
    columns = {}
    for name, values in run.items():
        delay_s = _delay_s(name, cell)
        if wanted_s[-1] + delay_s > time_s[-1] + step_s:
            raise RuleError(f"{name} is {delay_s:g} s late, so the run must go on as much longer.", clause(2, "3.8.5"))
        columns[name] = np.interp(wanted_s + delay_s, time_s, values)
    hours = np.full(len(wanted_s), step_s / 3600)
    if cell.diluted_kg:
        columns["diluted_flow_kgh"] = np.full(len(hours), cell.diluted_kg / hours.sum())
    rates = mass_rates(columns, cell, transient=True)
    grams = {gas: float(values @ hours) for gas, values in rates.gh.items()}
    if (pm_g := particulate_mass(columns, cell, hours, rates.dilution)) is not None:
        grams["pm"] = pm_g
    nox_factor, dilution = (
        None if values is None else float(values[0]) for values in (rates.nox_factor, rates.dilution)
    )
    return Masses(grams, nox_factor, dilution)
