"""samples.csv gives the same result again with the settings that stand beside it."""

import hashlib
import json
import tomllib

import pytest

from pemsd.report.files import write_outcome
from tests.report import eventful as day
from tests.report.support import Page, pemsd, records, result_in
from tests.trips import rough_trip, trip

SAME = ("verdict", "evaluation_start_s", "totals", "test_totals", "windows", "trip", "limits", "thermal")


def again(folder, out, *flags, settings="settings.toml"):
    pemsd("evaluate", folder / "samples.csv", "--config", folder / settings, "--out", out, *flags)
    first, second = result_in(folder), result_in(out)
    assert {key: second[key] for key in SAME} == {key: first[key] for key in SAME}
    assert (out / "windows.csv").read_bytes() == (folder / "windows.csv").read_bytes()
    return second


def evaluate(made, folder):
    table, settings = made.write(folder)
    pemsd("evaluate", table, "--config", settings, "--out", folder / "out", "--no-report")
    return folder / "out"


def test_a_recordings_samples_are_not_corrected_twice_and_stay_marked_as_simulated(eventful, tmp_path):
    first, second = result_in(eventful), again(eventful, tmp_path)
    assert first["drift"]["nox_ppm"]["effect_pct"] < -0.1
    assert second["drift"]["nox_ppm"]["effect_pct"] == pytest.approx(first["drift"]["nox_ppm"]["effect_pct"])
    assert second["vehicle"]["vin"] == day.VIN
    stated = Page.of(tmp_path).text("subject")
    assert first["input"]["sha256"] in stated
    assert "Time was simulated" in stated


@pytest.mark.parametrize(("rules", "rate_hz"), [("euro-vi-c-2016", 1), ("euro-vi-e", 2), ("euro-7", 10)])
def test_an_untidy_trip_gives_the_same_files_again(tmp_path, rules, rate_hz):
    out = evaluate(rough_trip(3, rules, rate_hz), tmp_path)
    assert again(out, tmp_path / "again", "--no-report")["windows"]["work"]["count"] > 500
    assert (tmp_path / "again/samples.csv").read_bytes() == (out / "samples.csv").read_bytes()


def test_the_users_rules_zones_and_curve_travel_with_the_samples(tmp_path):
    (tmp_path / "mine.toml").write_text('extends = "euro-vi-d"\n[windows]\npercentile = 80\n')
    (tmp_path / "curve.csv").write_text("engine_speed_rpm,torque_nm\n600,900\n1200,1400\n2000,1000\n")
    town = {"type": "Polygon", "coordinates": [[[8, 47], [10, 47], [10, 48.1], [8, 48.1], [8, 47]]]}
    features = [{"type": "Feature", "properties": {"part": "urban"}, "geometry": town}]
    (tmp_path / "town.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    made = trip().set("test", rules="mine.toml", trip_method="map").set("map", zones="town.geojson")
    out = evaluate(made.set("engine", full_load="curve.csv"), tmp_path)
    for name in ("mine.toml", "curve.csv", "town.geojson"):
        (tmp_path / name).unlink()
    second = again(out, tmp_path / "again", "--no-report")
    assert second["checks"] == result_in(out)["checks"]
    assert second["checks"]["torque"]["status"] == "pass"
    assert "percentile = 80" in (out / "samples.rules.toml").read_text()


def test_free_text_comes_back_as_it_was_typed(eventful):
    written = tomllib.loads((eventful / "settings.toml").read_text("utf-8"))
    assert written["report"].items() > day.settings()["report"].items()


@pytest.mark.parametrize("edit", [lambda _: "# my own\n", lambda text: text.replace("= 55", "= 60")])
def test_settings_that_a_user_wrote_or_changed_are_never_replaced(outcome, tmp_path, edit):
    folder = tmp_path / "out"
    for _ in range(2):
        write_outcome(outcome, folder, report=False)
    assert not (folder / "samples.settings.toml").exists()
    mine = edit((folder / "settings.toml").read_text())
    (folder / "settings.toml").write_text(mine)
    write_outcome(outcome, folder, report=False)
    assert (folder / "settings.toml").read_text() == mine
    again(folder, tmp_path / "again", "--no-report", settings="samples.settings.toml")


def test_the_roads_that_were_used_travel_with_the_samples(tmp_path):
    nodes = "".join(f'<node id="{n + 1}" lat="{48 + n / 500}" lon="9"/>' for n in range(200))
    way = "".join(f'<nd ref="{n + 1}"/>' for n in range(200)) + '<tag k="highway" v="primary"/>'
    (tmp_path / "north.osm").write_text(f'<osm version="0.6">{nodes}<way id="1">{way}</way></osm>')
    out = evaluate(trip().blank("latitude_deg", 900, 930).set("map", file="north.osm"), tmp_path)
    assert [row["gps_fill_method"] for row in records(out / "samples.csv")[899:931]] == ["", *["map"] * 30, ""]
    sha256 = hashlib.sha256((tmp_path / "north.osm").read_bytes()).hexdigest()
    (tmp_path / "north.osm").unlink()
    again(out, tmp_path / "again")
    page = Page.of(tmp_path / "again")
    assert page.row("record", "SHA-256 of the map") == [sha256]
    assert "OpenStreetMap contributors" in page.text("trip")
    assert page.row("gps-gaps", "900.0")[3] == "Along the map's roads"
