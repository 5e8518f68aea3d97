"""The ageing procedure's collection run, and what the logger makes of it."""

import json
from collections import Counter

import numpy as np
import pytest

from pemsd.cli.main import app
from pemsim.collection import collection_run, whvc_kmh
from pemsim.model.day import simulate
from pemsim.model.truck import WHTC_WORK_KWH
from pemsim.trip import write_trip
from pemsim.truth import true_seconds
from tests.lab.support import temperatures
from tests.sim.support import read_numbers, replay


@pytest.fixture(scope="module")
def four_cycles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("collection")
    write_trip(collection_run(4), folder)
    true = read_numbers(folder / "truth.csv")
    return folder, {name: values[true["in_test"] == 1] for name, values in true.items()}


def test_the_cycle_is_the_regulations(shared):
    assert whvc_kmh().tolist() == np.loadtxt(shared / "data/whvc.csv", delimiter=",", skiprows=1)[:, 1].tolist()


def test_one_cold_and_nine_hot_cycles_follow_the_trace_with_the_whtcs_work():
    day = simulate(collection_run())
    start = round(day.schedule.engine.start_s)
    true = {name: values[start : start + 18_000].reshape(10, 1800) for name, values in true_seconds(day).items()}
    assert true["vehicle_speed_kmh"].sum(axis=1) / 3600 == pytest.approx([20.07] * 10, rel=0.02)
    assert np.quantile(np.abs(true["vehicle_speed_kmh"] - whvc_kmh()), 0.9) < 3
    assert true["engine_power_kw"].sum(axis=1) / 3600 == pytest.approx([WHTC_WORK_KWH] * 10, rel=0.02)
    assert (true["scr_outlet_k"][:, 0] > 400).tolist() == [False] + [True] * 9
    assert np.flatnonzero(true["regeneration"].any(axis=1)).tolist() == [3, 7]


def test_the_result_has_the_true_histogram_and_regeneration(four_cycles):
    folder, true = four_cycles
    thermal = replay(folder / "recording", folder / "result")["thermal"]
    hottest_c = np.maximum(true["scr_inlet_k"], true["scr_outlet_k"]) - 273.15
    expected = Counter((hottest_c // 10 * 10).tolist())
    found = Counter({item["from_c"]: item["seconds"] for item in thermal["histogram"]})
    assert thermal["seconds"] == pytest.approx(7200, abs=2)
    assert (found - expected).total() < 0.03 * 7200
    (event,) = thermal["regenerations"]["events"]
    assert (event["duration_s"], event["peak_c"]) == pytest.approx((540, hottest_c.max()), abs=2)


def test_ageing_takes_the_recording_as_it_takes_the_table(four_cycles, capsys):
    folder, _ = four_cycles
    temperatures(folder / "bench.csv", (3600, 500), (600, 750))
    results = []
    for field in ("recording", "trip.csv"):
        files = [str(folder / name) for name in (field, "bench.csv", "bench.csv")]
        options = ["--device", "scr-cu", "--reference-c", "500", "--life-hours", "5357", "--json"]
        app(["lab", "ageing", files[0], "--sequence", *files[1:], *options], standalone_mode=False)
        results.append(json.loads(capsys.readouterr().out))
    assert results[0]["equivalent_hours"] == pytest.approx(results[1]["equivalent_hours"], rel=0.02)
    assert results[0]["regeneration"] == pytest.approx(results[1]["regeneration"], rel=0.005)
