"""Delays, drift and drying that the simulator puts in are taken out again, from a recording and from a table."""

import numpy as np
import pytest

from pemsim.scenario import Scenario
from pemsim.trip import write_trip
from tests.sim.support import TOTALS, assert_totals, by_the_law, errors_pct, read_numbers, replay, result_of

both_forms = pytest.mark.parametrize("form", ["recording", "table"])


def evaluate(folder, form):
    out = folder / "result"
    if form == "recording":
        return replay(folder / "recording", out)
    return result_of(out, "evaluate", folder / "trip.csv", "--config", folder / "table-settings.toml", "--align")


@both_forms
@pytest.mark.parametrize(("seed", "analyser_s", "efm_s"), [(2, 20, 1.3), (3, 7.45, 20)])
def test_delays_that_the_settings_hide_are_found(tmp_path, form, seed, analyser_s, efm_s):
    scenario = Scenario(seed, minutes=40, analyser_delay_s=analyser_s, efm_delay_s=efm_s, state_delays=False)
    write_trip(scenario, tmp_path)
    result = evaluate(tmp_path, form)
    # A logger holds each reading for half a second, which is a quarter on average.
    hold_s = 0.25 if form == "recording" else 0
    assert result["alignment"]["analyser_s"] == pytest.approx(analyser_s + hold_s, abs=0.3)
    assert result["alignment"]["efm_s"] == pytest.approx(efm_s + hold_s, abs=0.3)
    assert_totals(result["totals"], by_the_law(scenario), 1)


@both_forms
@pytest.mark.parametrize("drift_pct", [5, -5])
def test_drift_is_corrected(tmp_path, form, drift_pct):
    scenario = Scenario(minutes=30, drift_pct=drift_pct)
    write_trip(scenario, tmp_path)
    result = evaluate(tmp_path, form)
    # Left in, the drift would be 2.5 % or more. The law's formula takes out its value at mid-day,
    # so a gas that comes mostly late keeps a share of it, which the true rates give.
    true, expected = read_numbers(tmp_path / "truth.csv"), by_the_law(scenario)
    for key in TOTALS[1:]:
        mass_g = true[key.split("_")[0] + "_gs"] * true["evaluated"]
        lateness = np.average(true["time_s"], weights=mass_g) / true["time_s"][-1] - 0.5
        expected[key] *= 1 + drift_pct / 100 * lateness
    assert_totals(result["totals"], expected, 1)
    assert result["verdict"] == "pass"


def test_drift_stays_in_without_gas_checks(tmp_path):
    truth = write_trip(Scenario(minutes=30, drift_pct=5, gas_checks=False), tmp_path)
    result = evaluate(tmp_path, "recording")
    assert result["checks"]["drift"]["status"] == "not_assessed"
    assert errors_pct(result["totals"], truth["totals"])["co2_kg"] == pytest.approx(2.5, abs=0.7)


def test_a_large_drift_voids_the_test(tmp_path):
    write_trip(Scenario(minutes=30, drift_pct=16), tmp_path)
    result = evaluate(tmp_path, "recording")
    assert (result["verdict"], result["checks"]["drift"]["status"]) == ("void", "fail")


@both_forms
def test_gases_measured_dry_give_the_wet_masses(tmp_path, form):
    scenario = Scenario(minutes=30, dry=True)
    write_trip(scenario, tmp_path)
    assert_totals(evaluate(tmp_path, form)["totals"], by_the_law(scenario), 1)
