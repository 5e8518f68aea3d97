import bz2
import gzip
import json
import os
import shutil

import osmium
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pemsd.errors import InputError
from pemsd.roads.maps import formats
from pemsd.roads.maps.index import open_cached, open_map
from tests.roads.drives import to_degrees
from tests.roads.support import BENT, BENT_GAP, ORIGIN, bent_drive, filled, osm_text, save, way

OSM = osm_text([way(BENT, name="Straße")])
PLACES = [tuple(round(float(deg), 7) for deg in to_degrees(corner, ORIGIN)) for corner in BENT]
LINE = [[longitude, latitude, 120] for latitude, longitude in PLACES]
GEOJSON = json.dumps({"type": "Feature", "geometry": {"type": "LineString", "coordinates": LINE}})


def gpx(opening, point, closing, places=PLACES):
    points = "\n".join(f'<{point} lat="{latitude}" lon="{longitude}"/>' for latitude, longitude in places)
    root = '<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}{opening}\n{points}{closing}</gpx>'


def as_pbf(folder):
    with osmium.SimpleWriter(str(folder / "made.osm.pbf")) as writer:
        for item in osmium.FileProcessor(str(save(folder / "made.osm", OSM))):
            writer.add(item)
    return (folder / "made.osm.pbf").read_bytes()


def ways_first(text):
    lines = text.splitlines()
    return "\n".join([*lines[:2], *reversed(lines[2:-1]), lines[-1]])


TRACK = gpx("<trk><trkseg>", "trkpt", "</trkseg></trk>")
FORMS = {
    "osm": lambda _: OSM,
    "osm, gzipped": lambda _: gzip.compress(OSM.encode()),
    "osm, bzip2": lambda _: bz2.compress(OSM.encode()),
    "osm with a byte-order mark": lambda _: "\ufeff" + OSM.replace("\n", "\r\n"),
    "osm in UTF-16": lambda _: OSM.encode("utf-16"),
    "osm in a code page that says UTF-8": lambda _: OSM.encode("cp1252"),
    "osm from an editor, with negative ids": lambda _: osm_text([way(BENT)], sign=-1),
    "osm from a query, in any order": lambda _: ways_first(OSM),
    "osm that lacks a node": lambda _: OSM.replace('<nd ref="1"/>', '<nd ref="99"/><nd ref="1"/>'),
    "pbf": as_pbf,
    "pbf, gzipped": lambda folder: gzip.compress(as_pbf(folder)),
    "gpx track": lambda _: TRACK,
    "gpx route, drawn backwards": lambda _: gpx("<rte>", "rtept", "</rte>", PLACES[::-1]),
    "gpx in UTF-16 that says UTF-8": lambda _: TRACK.encode("utf-16"),
    "geojson": lambda _: GEOJSON,
    "geojson in legs": lambda _: json.dumps({"type": "MultiLineString", "coordinates": [LINE[:3], LINE[2:]]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_road_whatever_its_name(tmp_path, form):
    drive, roads = bent_drive(), open_map(save(tmp_path / "http:map", FORMS[form](tmp_path)))
    assert drive.errors_m(filled(drive, BENT_GAP, roads)[0]).max() < 5
    assert bool(roads.facts.credit) == form.startswith(("osm", "pbf"))


BROKEN = {
    "the file is empty": lambda _: b"",
    "no OpenStreetMap extract": lambda _: "<html><body>404 Not Found</body></html>",
    "damaged or cut short .*line": lambda _: OSM[:300],
    "damaged or cut short .*PBF": lambda folder: as_pbf(folder)[:-20],
    "damaged or cut short .*coordinate": lambda _: OSM.replace('lat="50', 'lat="north', 1),
    "cannot be unpacked": lambda _: gzip.compress(OSM.encode())[:-30],
    "no roads": lambda _: osm_text([way(BENT, "footway")]),
    "line 3: latitude '150": lambda _: TRACK.replace('lat="50', 'lat="150', 1),
    "XML entities": lambda _: '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx></gpx>',
    "areas belong in map.zones": lambda _: json.dumps({"type": "Polygon", "coordinates": [LINE]}),
    "line string 1: latitude 5500000": lambda _: GEOJSON.replace("50.0", "5500000", 1),
    "no pairs": lambda _: '{"type": "LineString", "coordinates": [1, 2]}',
    "limit of 20,000,000": lambda _: json.dumps(
        {"type": "LineString", "coordinates": [[n % 2 * 170, n / 1000] for n in range(300)]}
    ),
    "stored roads are damaged": lambda _: '{"pemsd_roads":1}',
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_map_is_named_with_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=f"^region.map: .*{cause}"):
        open_map(save(tmp_path / "region.map", BROKEN[cause](tmp_path)))


def test_a_missing_map_a_pipe_and_one_past_the_limit_are_refused(tmp_path, monkeypatch):
    os.mkfifo(tmp_path / "pipe")
    save(tmp_path / "large.gz", gzip.compress(OSM.encode() + b" " * (2 << 20)))
    monkeypatch.setattr(formats, "MAX_MIB", 1)
    for name, cause in {"absent": "No such file", "pipe": "not a file", "large.gz": "limit of 1 MiB"}.items():
        with pytest.raises(InputError, match=cause):
            open_map(tmp_path / name)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(text=st.sampled_from([OSM, TRACK, GEOJSON]), at=st.integers(0, 400), junk=st.binary(max_size=12))
def test_any_damage_gives_a_map_or_a_message(tmp_path, text, at, junk):
    data = text.encode()
    try:
        outcome = len(open_map(save(tmp_path / "map", data[:at] + junk + data[at + 3 :])).segments) > 0
    except InputError as error:
        outcome = str(error).startswith("map: ")
    assert outcome


def test_the_index_is_built_once_with_progress_and_again_for_a_changed_map(tmp_path):
    path, shares = save(tmp_path / "town.osm", OSM), []
    assert open_cached(path) is None
    built = open_map(path, shares.append)
    assert len(shares) > 2
    assert shares == [*sorted(shares[:-1]), 1]
    cached = open_map(path, pytest.fail)
    assert (cached.facts, cached.segments.tobytes()) == (built.facts, built.segments.tobytes())
    before = path.stat()
    os.utime(save(path, OSM.replace("secondary", "tertiary ")), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert open_cached(path) is None


def test_an_index_may_be_copied_with_its_map(tmp_path):
    open_map(save(tmp_path / "laptop/town.osm", OSM))
    shutil.copytree(tmp_path / "laptop", tmp_path / "logger", copy_function=shutil.copy)
    assert open_cached(tmp_path / "logger/town.osm")


@pytest.mark.parametrize("damage", [lambda d: b"", lambda d: d[:-9], lambda d: d[:-40] + bytes(40), lambda d: d[9:]])
def test_a_damaged_index_is_built_again(tmp_path, damage):
    path, index = save(tmp_path / "town.osm", OSM), tmp_path / "town.osm.pemsd-index"
    whole = open_map(path).segments.tobytes()
    save(index, damage(index.read_bytes()))
    assert open_map(path).segments.tobytes() == open_cached(path).segments.tobytes() == whole


def test_beside_a_read_only_map_nothing_is_written(tmp_path):
    path = save(tmp_path / "maps/town.osm", OSM)
    path.parent.chmod(0o555)
    open_map(path)
    assert list(path.parent.iterdir()) == [path]
    assert len(list((tmp_path / "cache/pemsd").iterdir())) == 1
    assert open_cached(path)
