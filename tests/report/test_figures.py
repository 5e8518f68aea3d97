"""Rounding and thinning must not change what a reader concludes."""

import numpy as np
import pytest

from pemsd.report import events, recording, wording
from pemsd.report.charts.canvas import FULL_PT, Canvas, chart_style
from pemsd.report.charts.thinning import cloud, envelope, spans
from tests.report.support import Page


@pytest.mark.parametrize(
    ("cf", "text"), [(1.5, "1.500"), (1.5004, "1.5004"), (1.49996, "1.49996"), (0.92, "0.920"), (-1e-5, "0.000")]
)
def test_a_factor_is_never_rounded_onto_its_limit(cf, text):
    assert wording.factor(cf, 1.5) == text


@pytest.mark.parametrize(("value", "text"), [(3.0004, "3.0004 %"), (3.0, "3 %"), (2.512, "2.51 %")])
def test_a_checks_value_is_never_rounded_onto_its_limit(value, text):
    assert wording.check_values({"value": value, "limit": 3.0, "unit": "%"}) == [text.replace(" ", "\u00a0")]


def test_a_thinned_series_keeps_single_peaks_and_long_gaps():
    time_s, values = np.arange(108_000.0), np.random.default_rng(1).random(108_000)
    values[[777, 50_001]], values[90_000:91_000] = (9, -9), np.nan
    x, y = envelope(time_s, values)
    assert len(x) < 1100
    assert {(777, 9), (50_001, -9)} <= set(zip(x.tolist(), y.tolist(), strict=True))
    assert np.isnan(y[(x >= 90_000) & (x < 91_000)]).any()


def test_one_left_out_sample_still_shows():
    time_s = np.arange(108_000) / 10
    ((start_s, length_s),) = spans(time_s, time_s == 5000, 0.1)
    assert start_s <= 5000 < start_s + length_s < start_s + 30


def test_a_thinned_cloud_keeps_an_outlier():
    x = np.random.default_rng(1).random(100_000)
    y = x + np.random.default_rng(2).normal(0, 0.02, len(x))
    x[5], y[5] = 0.2, 0.8
    kept = list(zip(*cloud(x, y, 1000), strict=True))
    assert 300 < len(kept) <= 1000
    assert (0.2, 0.8) in kept


def test_a_scales_figures_stand_at_their_values():
    with chart_style():
        canvas = Canvas("test", FULL_PT, 150)
        axes = canvas.panel(10, 100, left_pt=50, width_pt=400)
        axes.set(xlim=(0, 40), ylim=(100, 200), xticks=[10, 30], yticks=[125])
        page = Page(canvas.chart("Test").svg)
    assert page.text("chart-test") == "10 30 125"
    x, y = ([float(value) for name, value in page.attributes if name == key][:3] for key in "xy")
    assert x == pytest.approx([150, 350, 46.5], abs=0.2)
    assert y[2] == pytest.approx(85, abs=3.5)  # the baseline of a figure centred there


def test_a_flapping_link_does_not_crowd_the_operators_commands_out_of_the_log():
    flaps = [{"time_s": float(n), "kind": "link", "source": "gps", "up": n % 2 == 0} for n in range(200)]
    finish = {"time_s": 200.0, "kind": "action", "action": "finish", "by": "operator"}
    listed, more = events.short_log({"events": [*flaps, finish]}, most=10)
    assert [entry.time_s for entry in listed] == [*range(9), 200]
    assert more == 191


def test_a_full_disk_and_a_pause_that_no_clock_measured_are_losses_but_an_earlier_tests_end_is_none():
    happened = [
        {"time_s": 0.0, "kind": "restart", "pause_s": 9000.0, "closed": "0001"},
        {"time_s": 50.0, "kind": "lost", "length_s": 20.0},
        {"time_s": 90.0, "kind": "restart", "pause_s": None},
    ]
    result = {"events": happened, "input": {"damage": []}, "sources": {}}
    assert [item[:3] for item in recording.interruptions(result)] == [(30, 50, "Not written"), (None, 90, "Restart")]
    assert recording.flaws(result) == ["1\u00a0restart, with an unknown time not recorded", "1\u00a0part lost"]
    assert "0001, was closed" in events.log_entries(result)[0].text
