"""The model against laws of nature and against what is known of real trucks."""

import numpy as np
import pytest

from pemsim.model import sensors, truck
from pemsim.model.analyser import Analyser
from pemsim.model.day import simulate
from pemsim.model.grid import STEP_S, late, times
from pemsim.scenario import Scenario
from pemsim.truth import true_seconds, truth


@pytest.fixture(scope="module")
def day():
    return simulate(Scenario(seed=5, minutes=40))


def test_traction_pays_for_rolling_drag_climbing_and_braking(day):
    drive = day.drive
    step_m = drive.speed_ms * STEP_S
    climb_m = day.road.along(day.road.altitude_m, drive.distance_m[[0, -1]]) @ [-1, 1]
    rolling_j = truck.MASS_KG * 9.81 * truck.ROLLING_RESISTANCE * step_m.sum()
    drag_j = 0.6 * truck.DRAG_AREA_M2 * drive.speed_ms**2 @ step_m
    assert drive.speed_ms[0] == drive.speed_ms[-1] == 0
    assert drive.traction_n @ step_m == pytest.approx(
        rolling_j + drag_j + truck.MASS_KG * 9.81 * climb_m + drive.brake_n @ step_m, rel=0.002
    )


def test_the_wheels_get_most_but_not_all_of_the_engines_work(day):
    wheels_kwh = day.drive.traction_n.clip(0) @ day.drive.speed_ms * STEP_S / 3.6e6
    assert 0.8 < wheels_kwh / truth(day)["test_totals"]["work_kwh"] < truck.DRIVELINE_EFFICIENCY


def test_the_engine_reaches_full_load_and_never_passes_it(day):
    full_nm = np.array([truck.full_load_nm(rpm) for rpm in day.drive.engine_rpm])
    assert 0.98 < (day.drive.torque_nm / full_nm).max() <= 1
    assert day.drive.power_kw.max() <= 330 + 1e-9


def test_fuel_use_is_that_of_a_modern_truck(day):
    fuel_g, known = day.engine.fuel_gs.sum() * STEP_S, truth(day)
    assert 190 < fuel_g / known["test_totals"]["work_kwh"] < 240
    assert 27 < fuel_g / 835 / known["distance_km"] * 100 < 40  # L/100 km
    assert (day.drive.power_kw <= 0.48 * 42.7 * day.engine.fuel_gs + 1e-9).all()


def test_the_carbon_of_fuel_and_air_leaves_by_the_tailpipe(day):
    totals = truth(day)["test_totals"]
    out_g = totals["co2_kg"] * 1000 * 0.27292 + totals["co_g"] * 0.42881 + totals["thc_g"] * 0.865
    in_g = (day.engine.fuel_gs * 0.865 + day.engine.air_gs * 420e-6 * 12.011 / 28.96).sum() * STEP_S
    assert out_g == pytest.approx(in_g, rel=2e-4)


def test_the_exhaust_is_lean_and_about_as_heavy_as_air(day):
    running = day.drive.engine_rpm > 500
    assert (day.engine.air_gs[running] >= 1.25 * 14.5 * day.engine.fuel_gs[running]).all()
    assert day.exhaust.flow_gs[running] / day.exhaust.total_mols[running] == pytest.approx(28.95, abs=0.08)


def test_drying_follows_the_laws_factor(day):
    """Directive 2005/78/EC, Annex III, Appendix 1, 5.2, for 3.9 g of water in a kg of air."""
    dry_pct = day.exhaust.ppm("co2", dry=True) / 1e4
    factor = 1.008 * (1 / (1 + 0.005 * 1.86 * dry_pct) - 1.608 * 3.9 / (1000 + 1.608 * 3.9))
    assert day.exhaust.ppm("co2") / 1e4 / dry_pct == pytest.approx(factor, abs=0.003)


def test_a_cold_catalyst_lets_nox_through(day):
    true = true_seconds(day)
    cold, warm = true["in_test"] - true["evaluated"], true["evaluated"]
    cold[truth(day)["evaluation_start_s"] :] = 0
    cold_gkwh, warm_gkwh = (3600 * true["nox_gs"] @ part / (true["engine_power_kw"] @ part) for part in (cold, warm))
    assert cold_gkwh > 3 * warm_gkwh


@pytest.mark.parametrize("delay_s", [0, 0.25, 4, 19.93])
def test_a_pulse_comes_whole_and_late_by_the_delay(delay_s):
    time_s = times(60)
    pulse = np.exp(-((time_s - 10) ** 2))
    seen = late(pulse, delay_s, response_s=0.6)
    assert seen.sum() == pytest.approx(pulse.sum())
    assert seen @ time_s / seen.sum() == pytest.approx(10 + delay_s)


def test_the_analyser_drifts_by_the_given_share_from_check_to_check():
    day = simulate(Scenario(minutes=20, drift_pct=4))
    analyser, readings_ppm = Analyser(day), []
    for start_s, _ in day.schedule.gas_checks[:: len(day.schedule.gas_checks) - 1]:
        analyser.switch("span", start_s)
        readings_ppm.append(np.mean([analyser.read(start_s + after_s) for after_s in range(40, 70)], axis=0))
    assert readings_ppm[1] / readings_ppm[0] == pytest.approx(1.04, abs=0.002)


def test_the_track_is_as_long_as_the_drive_and_has_two_tunnels(day):
    fixes = sensors.gps_fixes(day)
    seen = ~np.isnan(fixes["latitude_deg"])
    north, east = (np.radians(fixes[name][seen][::10]) for name in ("latitude_deg", "longitude_deg"))
    track_km = 6371 * np.hypot(np.diff(north), np.diff(east) * np.cos(north[1:])).sum()
    assert track_km == pytest.approx(truth(day)["distance_km"], rel=0.01)
    assert np.count_nonzero(np.diff(seen)) == 4


def test_the_seed_decides_the_trip():
    first, again, other = (truth(simulate(Scenario(seed=seed, minutes=3))) for seed in (7, 7, 8))
    assert first == again
    assert first["test_totals"] != other["test_totals"]
