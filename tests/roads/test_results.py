"""Maps through the commands."""

import hashlib
import shutil

import numpy as np
import pytest

from pemsd.recording.records import Event
from tests.roads.drives import cut, drive_along
from tests.roads.support import (
    BENT,
    BENT_GAP,
    ORIGIN,
    bent_drive,
    evaluate,
    osm_text,
    pemsd,
    positions,
    record,
    result_in,
    save,
    way,
)

MAP = {"map": {"file": "town.osm"}}
FAR_AWAY = way([50_000, 51_000], "residential")
TOWN = osm_text([way(BENT, maxspeed="50"), way([-600, -600 + 400j], "residential"), FAR_AWAY])
SHA256 = hashlib.sha256(TOWN.encode()).hexdigest()
DRIVE = bent_drive()
SAMPLES = cut(DRIVE.samples(noise_m=1), BENT_GAP)


def replay(recording, out, *options):
    pemsd("replay", recording, "--out", out, *options)
    return result_in(out)


def worst_m(rows):
    return DRIVE.errors_m(positions(rows[: len(DRIVE.truth)])).max()


@pytest.mark.parametrize("speed", ["vehicle_speed_kmh", "gps_speed_kmh"])
def test_a_table_of_only_time_speed_and_position_is_filled(tmp_path, speed):
    save(tmp_path / "town.osm", TOWN)
    result, rows = evaluate(tmp_path, {speed if "speed" in k else k: v for k, v in SAMPLES.items()}, MAP)
    assert worst_m(rows) < 5
    assert [(row["gps_filled"], row["gps_fill_method"]) for row in rows[49:51]] == [("0", ""), ("1", "map")]
    assert (result["map"]["sha256"], result["map"]["covered_pct"], result["map"]["error"]) == (SHA256, 100, None)


def test_filled_samples_count_as_lost_and_the_written_table_gives_the_same_again(tmp_path):
    save(tmp_path / "town.osm", TOWN)
    result, rows = evaluate(tmp_path, SAMPLES | {"engine_speed_rpm": np.full(len(DRIVE.truth), 900.0)}, MAP)
    assert result["checks"]["gps_loss"]["value"] == pytest.approx(100 * 45 / len(rows))
    (tmp_path / "town.osm").unlink()
    out = tmp_path / "out"
    pemsd(
        "evaluate", out / "samples.csv", "--config", out / "settings.toml", "--out", tmp_path / "again", "--no-report"
    )
    again, same_rows = result_in(tmp_path / "again")
    assert (again | {"input": None}, same_rows) == (result | {"input": None}, rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "town.osm: No such file"), (TOWN[:400], "town.osm: damaged"), (osm_text([FAR_AWAY]), "does not cover")],
)
def test_a_map_that_is_of_no_use_is_named_and_costs_no_data(tmp_path, text, message):
    if text:
        save(tmp_path / "town.osm", text)
    result, rows = evaluate(tmp_path, SAMPLES, MAP)
    assert any(message in note for note in result["notes"])
    assert any("along a curve" in note for note in result["notes"])
    assert rows == evaluate(tmp_path / "without", SAMPLES, {})[1]


def test_replay_without_the_map_gives_the_same_files(tmp_path):
    save(tmp_path / "logger/town.osm", TOWN)
    recording = record(tmp_path / "logger", SAMPLES, MAP | {"test": {"trip_method": "map", "align": False}})
    _, rows = replay(recording, recording)
    assert worst_m(rows) < 5
    assert {row["trip_part"] for row in rows} == {"urban"}
    copy = shutil.copytree(recording, tmp_path / "laptop/recording")
    shutil.rmtree(tmp_path / "logger")
    replay(copy, tmp_path / "out")
    for name in ("result.json", "samples.csv", "roads.json.gz", "report.html"):
        assert (tmp_path / "out" / name).read_bytes() == (copy / name).read_bytes(), name
    report = (copy / "report.html").read_text("utf-8")
    assert "© OpenStreetMap contributors" in report
    assert ">Filled<" in report
    assert replay(copy, tmp_path / "live", "--live", "--no-report")[1][20]["trip_part"] == "urban"


def test_stored_roads_give_way_when_the_recording_has_grown_or_another_map_is_named(tmp_path):
    corners = [-4000, *BENT[1:]]
    drive = drive_along(corners, 50, ORIGIN)
    samples = cut(drive.samples(noise_m=1), (295, 340))
    save(tmp_path / "town.osm", osm_text([way(corners)]))
    recording = record(tmp_path, samples, MAP, range(20))
    replay(recording, recording, "--no-report")
    record(tmp_path, samples, MAP, range(20, len(drive.truth)))
    assert replay(recording, recording, "--no-report")[0]["gps_gaps"][0]["method"] == "map"
    save(tmp_path / "other.osm", osm_text([FAR_AWAY]))
    config = save(tmp_path / "other.toml", '[map]\nfile = "other.osm"')
    result, _ = replay(recording, tmp_path / "out", "--config", config, "--no-report")
    assert result["gps_gaps"][0]["reason"] == "off the map"


def test_a_map_that_is_not_the_recorded_one_is_noted(tmp_path):
    save(tmp_path / "town.osm", TOWN)
    recording = record(tmp_path, SAMPLES, MAP, events=[Event(0, "map", {"file": "town.osm", "sha256": "0" * 64})])
    notes = replay(recording, tmp_path / "out", "--no-report")[0]["notes"]
    assert any("not the one that the logger had" in note for note in notes)
