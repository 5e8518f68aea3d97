"""The reference cycle, and the validation of a run."""

import csv
from math import pi, sin, sqrt
from pathlib import Path
from statistics import correlation, linear_regression

import numpy as np
import pytest

from pemsd.lab.cycle.reference import Normalised, reference_cycle
from pemsd.lab.cycle.validation import permitted_deletions
from pemsd.lab.cycle.work import work_kwh
from tests.lab.support import statuses, write

# 1000 Nm up to 2000 rpm, then down to nothing at 2400 rpm.
CURVE = [(600, 1000), (2000, 1000), (2400, 0)]
LINE = "cycle --full-load curve.csv --cycle cycle.csv"
KW = 2 * pi / 60_000


def falling_rpm(share):
    """Solves n × 2.5 × (2400 − n) = share × 2000 × 1000."""
    return 1200 + sqrt(1200**2 - share * 800_000)


N_95 = falling_rpm(0.95)
PREFERRED_RPM = 600 + 0.51 * (1400 + (N_95 - 2000) * (1 + 2.5 * (2400 - N_95) / 1000) / 2)
SPAN_RPM = (0.45 * 1100 + 0.45 * PREFERRED_RPM + 0.1 * falling_rpm(0.7) - 600) * 2.0327
CYCLE = [(t, round(45 + 35 * sin(t / 7), 1), round(50 + 40 * sin(t / 3), 1)) for t in range(1, 201)]
REFERENCE = [(t, 600 + speed / 100 * SPAN_RPM, 10 * torque) for t, speed, torque in CYCLE]


@pytest.fixture(autouse=True)
def _engine(_in_scratch_folder):
    write("curve.csv", "speed_rpm,torque_nm", CURVE)
    write("cycle.csv", "time_s,speed_pct,torque_pct", CYCLE)


def run(lab, rows, options=""):
    write("run.csv", "time_s,engine_speed_rpm,engine_torque_nm", rows)
    return lab(f"{LINE} --run run.csv {options}")


def test_a_350_kw_engine_has_a_whtc_work_near_32_8_kwh(lab, shared):
    Path("engine").symlink_to(shared / "data/engine")
    result = lab("cycle --full-load engine/350kw-full-load.csv --cycle engine/whtc.csv --idle-rpm 560")
    assert result["whtc_work_kwh"] == pytest.approx(32.8, abs=0.05)


def test_the_characteristic_speeds_and_the_written_cycle(lab):
    result = lab(f"{LINE} --out out")
    expected = {"idle": 600, "low": 1100, "high": falling_rpm(0.7), "preferred": PREFERRED_RPM, "full": 600 + SPAN_RPM}
    assert result["speeds_rpm"] == pytest.approx(expected, abs=0.01)
    rows = list(csv.reader(Path("out/reference.csv").read_text().splitlines()))[1:]
    assert np.array(rows, float)[:, :3] == pytest.approx(np.array(REFERENCE), abs=0.01)
    powers_kw = [speed * torque * KW for _, speed, torque in REFERENCE]
    assert result["whtc_work_kwh"] == pytest.approx((sum(powers_kw) - (powers_kw[0] + powers_kw[-1]) / 2) / 3600)


def test_the_etc_has_its_own_speed(lab):
    result = lab(f"{LINE} --kind etc")
    assert result["speeds_rpm"]["full"] == pytest.approx(1000 + 0.95 * (falling_rpm(0.7) - 1000))
    assert "whtc_work_kwh" not in result


def test_only_the_positive_part_of_a_slow_step_is_work():
    speed_rpm, torque_nm = np.full(2, 1000.0), np.array([300.0, -100.0])
    peak_kw = 300_000 * KW
    assert work_kwh(np.array([0, 1.0]), speed_rpm, torque_nm) == pytest.approx(peak_kw / 2 * 0.75 / 3600)
    assert work_kwh(np.array([0, 0.2]), speed_rpm, torque_nm) == pytest.approx(peak_kw / 2 * 0.2 / 3600)


@pytest.mark.parametrize("code", ["m", "M", -1])
def test_motored_points_leave_the_regressions_of_torque_and_power(lab, code):
    write("cycle.csv", "time_s,speed_pct,torque_pct", [(t, n, code if t % 10 == 0 else m) for t, n, m in CYCLE])
    result = run(lab, [(t, n, -150 if t % 10 == 0 else m) for t, n, m in REFERENCE], "--keep-points")
    assert [item["deleted"] for item in result["regressions"].values()] == [0, 20, 20]
    assert result["regressions"]["torque"]["slope"] == pytest.approx(1)
    assert lab(f"{LINE} --motoring-pct 40")["whtc_work_kwh"] < result["whtc_work_kwh"]


def test_the_regression_is_the_least_squares_line(lab):
    rows = [(t, n, 0.95 * m + 10 + 30 * sin(t * t)) for t, n, m in REFERENCE]
    x, y = [row[2] for row in REFERENCE], [row[2] for row in rows]
    slope, intercept = linear_regression(x, y)
    error = sqrt(sum((b - slope * a - intercept) ** 2 for a, b in zip(x, y, strict=True)) / 198)
    expected = {"slope": slope, "intercept": intercept, "r2": correlation(x, y) ** 2, "standard_error": error}
    result = run(lab, rows)
    assert result["regressions"]["torque"] == pytest.approx(expected | {"points": 200, "deleted": 0})
    assert result["valid"]


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        (lambda t, n, m: (n, 0.9 * m), set()),
        (lambda t, n, m: (n, 0.86 * m), {"regression_power"}),
        (lambda t, n, m: (n, 0.84 * m), {"work", "regression_power"}),
        (lambda t, n, m: (n, 1.04 * m), {"regression_torque", "regression_power"}),
        (lambda t, n, m: (n, 1.06 * m), {"work", "regression_torque", "regression_power"}),
        (lambda t, n, m: (n - 49, m), set()),
        (lambda t, n, m: (n - 51, m), {"regression_speed"}),
        (lambda t, n, m: (0.94 * n, m), {"regression_speed"}),
        (lambda t, n, m: (n + 70 * (-1) ** t, m), {"regression_speed"}),  # r² is 0.96
        (lambda t, n, m: (n, m + 135 * (-1) ** t), {"regression_torque", "regression_power"}),
    ],
)
def test_the_tolerances_of_work_and_table_7(lab, change, failed):
    result = run(lab, [(t, *change(t, n, m)) for t, n, m in REFERENCE])
    assert {key for key, status in statuses(result).items() if status == "fail"} == failed
    assert result["valid"] == (not failed)


@pytest.mark.parametrize(
    ("demand", "feedback", "deleted"),
    [
        ((0, 100), (600, 940), (False, True)),
        ((0, 100), (560, 1000), (True, False)),
        ((0, 100), (580, 960), (False, False)),
        ((0, 99), (500, 500), (False, False)),
        ((1, 0), (615, 30), (False, True)),
        ((0, 0), (620, 19), (True, False)),
        ((0, 0), (620, 21), (False, False)),
        ((0, 0), (660, 30), (True, True)),
        ((50, 0), (1500, -10), (True, False)),
    ],
)
def test_the_deletions_of_table_8(demand, feedback, deleted):
    cycle = Normalised(*(np.array([value], float) for value in (1, *demand)))
    found = permitted_deletions(reference_cycle(CURVE, cycle, 600), *(np.array([value], float) for value in feedback))
    assert (found[0][0], found[1][0]) == deleted


def test_a_late_run_is_shifted_back(lab):
    rows = [(t + 2, n, m) for t, n, m in [(-1, 600, 0), (0, 600, 0), *REFERENCE]]
    late = run(lab, rows)
    assert not late["valid"]
    assert "A data shift of 2 s" in late["notes"][-1]
    for option in ("2", "auto"):
        result = run(lab, rows, f"--shift {option}")
        assert (result["valid"], result["shift_s"], result["work_deviation_pct"]) == (
            True,
            2,
            pytest.approx(0, abs=1e-4),
        )
    assert any("Tables 7 and 8 are the ETC's" in note for note in result["notes"])


@pytest.mark.parametrize("rows", [REFERENCE[::2], REFERENCE[:150], REFERENCE[:50] + REFERENCE[55:]])
def test_a_slow_short_or_broken_run_is_refused(refusal, rows):
    write("run.csv", "time_s,speed_rpm,torque_nm", rows)
    assert refusal(f"{LINE} --run run.csv").endswith("Appendix 2, 3.8.1)")


def test_a_cell_file_with_nothing_to_work_out_is_refused(refusal):
    Path("cell.toml").write_text('fuel = "diesel"')
    assert refusal("cycle --cell cell.toml").startswith("cell.toml: without --run or --modes")


def test_a_curve_that_ends_too_early_is_refused(refusal):
    write("curve.csv", "speed_rpm,torque_nm", CURVE[:2])
    assert "curve.csv: The full-load curve still has 100.0 %" in refusal(LINE)
