import hashlib
import itertools
import threading
import time

import numpy as np
import pytest

from pemsd.roads import live
from pemsd.roads.live import LiveMap
from pemsd.settings.setup import build_setup
from tests.daemon import Daemon, Terminal, repeating, wait_for
from tests.roads.drives import cut, drive_along, to_degrees, to_metres
from tests.roads.support import ORIGIN, START_UTC_S, bent_drive, osm_text, result_in, rmc, save, speed_frame, way

LOSS = {"value": 1.2, "limit": 3}


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(live, "_WAIT_S", 60)


def opened(folder, text):
    save(folder / "town.osm", text)
    live_map = LiveMap(build_setup({"map": {"file": "town.osm"}}, folder))
    wait_for(lambda: live_map.record, "the map")
    return live_map


def position_at(live_map, samples, index):
    return live_map.position({name: values[: index + 1] for name, values in samples.items()}, LOSS)


def error_m(drive, position, index):
    return abs(to_metres(position["latitude_deg"], position["longitude_deg"], ORIGIN) - drive.truth[index])


def test_the_estimate_follows_the_road_past_side_streets_and_a_wild_fix(tmp_path, patient):
    ways = [way([-600, 0, 100j, 200j, 150 + 200j, 150, 750]), way([100j, 100j - 300], "residential")]
    live_map, drive = opened(tmp_path, osm_text(ways)), bent_drive(stops=[(720, 10)])
    samples = cut(drive.samples(noise_m=1, speed_error=0.08), (35, 150))
    samples["latitude_deg"][34] += 0.001
    assert position_at(live_map, samples, 30) == {
        "latitude_deg": samples["latitude_deg"][30],
        "longitude_deg": samples["longitude_deg"][30],
        "estimate": False,
        "method": "gps",
        "gap_s": 0,
        "allowance_used_pct": pytest.approx(40),
        "map": {"state": "ready", "progress_pct": 100, "error": None},
    }
    for index in range(35, 150):
        position = position_at(live_map, samples, index)
        assert (position["estimate"], position["method"], position["gap_s"]) == (True, "map", index - 34)
        assert error_m(drive, position, index) < 20  # the four corners are cut by 4 m each
    assert np.isnan(samples["latitude_deg"][35:150]).all()


def test_without_a_map_it_goes_straight_on_and_without_speed_nowhere(tmp_path, patient):
    live_map, drive = LiveMap(build_setup({}, tmp_path)), drive_along([0, 2000 + 2000j], 80, ORIGIN)
    samples = cut(drive.samples(), (0, 5), (60, 120))
    samples["vehicle_speed_kmh"][90:] = np.nan
    assert position_at(live_map, samples, 3)["gap_s"] is None
    position = position_at(live_map, samples, 80)
    assert (position["method"], position["map"]) == ("heading", None)
    assert error_m(drive, position, 80) < 2
    assert position_at(live_map, samples, 100)["latitude_deg"] is None


def test_a_search_that_hangs_does_not_hold_up_the_status(tmp_path, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(live, "Reckoning", lambda *_: release.wait())
    live_map, samples = LiveMap(build_setup({}, tmp_path)), cut(bent_drive().samples(), (30, 60))
    try:
        assert [position_at(live_map, samples, index)["gap_s"] for index in (40, 41)] == [11, 12]
    finally:
        release.set()


def test_a_broken_map_is_a_state_and_a_record(tmp_path):
    live_map = opened(tmp_path, "<osm version='0.6'><node")
    assert "town.osm: damaged" in live_map.record["error"]
    assert live_map.position({}, {"value": None, "limit": 3})["map"]["state"] == "failed"


def test_the_daemon_reckons_records_the_hash_and_fills_the_gap(tmp_path):
    text, lost, began_s, sent = osm_text([way([-100, 9000])]), threading.Event(), time.monotonic(), itertools.count()
    save(tmp_path / "town.osm", text)
    with Terminal(tmp_path / "gps") as gps, Terminal(tmp_path / "can") as can:

        def send():
            elapsed_s, frame = time.monotonic() - began_s, speed_frame(0, 54)
            can.read()
            can.write(f"T{frame.id:08X}8{frame.data.hex().upper()}\r".encode())
            if next(sent) % 10 == 0:
                place = (np.nan, np.nan) if lost.is_set() else to_degrees(15 * elapsed_s + 0j, ORIGIN)
                gps.write(rmc(START_UTC_S + elapsed_s, *place, 54))

        devices = {"gps": {"port": str(gps.link)}, "can": {"interface": "slcan", "channel": str(can.link)}}
        with repeating(send), Daemon(tmp_path, devices | {"map": {"file": "town.osm"}}) as daemon:
            daemon.wait_status(
                lambda status: (
                    "position" in status
                    and status["position"]["map"]["state"] == "ready"
                    and status["sources"]["gps"]["counts"].get("fixes", 0) >= 4
                )
            )
            lost.set()
            status = daemon.wait_status(lambda status: status["position"]["method"] == "map")
            lost.clear()
            daemon.wait_status(lambda status: status["position"]["method"] == "gps")
            assert daemon.stop() == 0
    assert status["position"]["estimate"]
    assert status["position"]["latitude_deg"] == pytest.approx(ORIGIN[0], abs=1e-6)
    assert status["sample"]["latitude_deg"] is None
    result, _ = result_in(daemon.recordings[0])
    sha256 = hashlib.sha256(text.encode()).hexdigest()
    assert [event["sha256"] for event in result["events"] if event["kind"] == "map"] == [sha256]
    assert "map" in [gap["method"] for gap in result["gps_gaps"]]
    assert (daemon.recordings[0] / "roads.json.gz").exists()
