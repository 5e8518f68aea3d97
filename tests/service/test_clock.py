"""The system clock is set during a test. Only the daemon's own view of it is changed."""

import csv
import json
from datetime import datetime
from itertools import pairwise

import pytest

from tests.service.broker import Mosquitto, Subscriber
from tests.service.truck import driving, holes, read_back, wait_saved

FALSE_CLOCK = """
import os, time

true_ns = time.time_ns
time.time_ns = lambda: true_ns() + int(os.readlink(os.environ["CLOCK_AHEAD_S"])) * 10**9
time.time = lambda: time.time_ns() / 1e9
"""
YEAR_S = 365 * 86400


def set_ahead(link, ahead_s):
    link.with_suffix(".new").symlink_to(str(ahead_s))
    link.with_suffix(".new").replace(link)


def test_setting_the_system_clock_changes_no_duration_and_is_an_event(daemon, truck, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(FALSE_CLOCK)
    set_ahead(link := tmp_path / "ahead", 0)
    daemon.env = {"PYTHONPATH": str(tmp_path), "CLOCK_AHEAD_S": str(link)}
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as subscriber:
        daemon.configure({"mqtt": {"port": broker.port}})
        daemon.start().wait_status(driving)
        set_ahead(link, 7200)  # more than the engine-off time
        subscriber.wait("event", lambda event: event["kind"] == "clock")
        set_ahead(link, -YEAR_S)
        subscriber.wait("event", lambda event: event["kind"] == "clock" and event["step_s"] < 0)
        wait_saved(daemon)
        assert daemon.stop() == 0

    (recording,) = daemon.recordings
    result = json.loads((recording / "result.json").read_text())
    steps_s = [event["step_s"] for event in result["events"] if event["kind"] == "clock"]
    assert steps_s == pytest.approx([7200, -YEAR_S - 7200], abs=0.5)
    numbers = read_back(recording)[0]["can"]
    lasted_s = truck.sent_s[max(numbers)] - truck.sent_s[min(numbers)]
    assert holes(numbers) == []
    assert max(numbers.values()) - min(numbers.values()) == pytest.approx(lasted_s, abs=1)
    assert result["test"]["duration_s"] == pytest.approx(lasted_s, abs=2.5)
    with (recording / "samples.csv").open() as file:
        utc_s = [datetime.fromisoformat(row["utc"]).timestamp() for row in csv.DictReader(file)]
    assert all(later - earlier == pytest.approx(1, abs=0.5) for earlier, later in pairwise(utc_s))
