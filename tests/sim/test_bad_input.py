"""Bad input gets exit code 2 and a sentence, and nothing of the user's is harmed."""

import os

import pytest

from pemsim.bench.daemon import reserved_port
from pemsim.bench.ports import Port
from pemsim.errors import SimError
from tests.sim.support import read_json, run


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["demo", "--speed", "fast"], "neither max nor a number"),
        (["demo", "--speed", "9", "--real-time"], "exclude each other"),
        (["demo", "--minutes", "nan"], "--minutes: nan is not between 1 and 240"),
        (["trip", "--out", "x", "--fault", "keyoff"], 'Did you mean "key-off"'),
        (["trip", "--out", "x", "--fault", "mil", "--minutes", "2"], "at least 10 minutes"),
        (["play", "--config", "absent.toml", "--can", "x.log"], "absent.toml"),
    ],
)
def test_a_bad_option_is_explained(tmp_path, arguments, message):
    assert message in run("pemsim", *arguments, code=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["demo", "trip"])
def test_a_users_settings_are_never_overwritten(tmp_path, name):
    (tmp_path / "settings.toml").write_text("# mine")
    assert "pemsim did not write it" in run("pemsim", name, "--out", tmp_path, code=2).stderr
    assert (tmp_path / "settings.toml").read_text() == "# mine"


def test_a_second_trip_replaces_the_first_and_keeps_other_files(tmp_path):
    run("pemsim", "trip", "--out", tmp_path, "--minutes", 1)
    (tmp_path / "recording" / "notes.txt").write_text("mine")
    run("pemsim", "trip", "--out", tmp_path, "--minutes", 2)
    assert sorted(path.name for path in (tmp_path / "recording").iterdir()) == ["notes.txt", "segment-0001.mcap"]
    assert read_json(tmp_path / "truth.json")["minutes"] == 2


SLCAN = '[can]\ninterface = "slcan"\nchannel = "ports/can"\n'


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        (SLCAN, ["--speed", "max"], "takes only --speed 1"),
        (SLCAN, ["--wait", 0], "Nothing opened the port of can"),
        (SLCAN, ["--close"], "need [tablet] token"),
        (SLCAN + '[clock]\nstepped = "127.0.0.1:PORT"', ["--wait", 0], "No stepped clock answered"),
        ('[can]\ninterface = "virtual"\n[clock]\nstepped = "127.0.0.1:PORT"', [], 'needs [can] interface = "slcan"'),
        ('[gps]\nport = "ports/gps"', [], "name none of the sources"),
    ],
)
def test_play_explains_settings_that_do_not_fit(tmp_path, settings, options, message):
    (tmp_path / "can.log").write_text("(1.0) can0 0CF00400#F07D859B0FFFFF85\n")
    with reserved_port() as port:
        (tmp_path / "settings.toml").write_text(settings.replace("PORT", str(port)))
        done = run("pemsim", "play", "--config", "settings.toml", "--can", "can.log", *options, code=2, cwd=tmp_path)
    assert message in done.stderr
    assert not (tmp_path / "ports").exists()


def test_a_port_replaces_neither_a_file_nor_a_link_to_one(tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "file")
    for name in ("file", "link"):
        with pytest.raises(SimError, match="replaces only links to pseudo-terminals"):
            Port("gps", tmp_path / name)
        assert (tmp_path / name).read_text() == "mine"


def test_a_port_replaces_a_dangling_link_and_removes_its_own(tmp_path):
    link = tmp_path / "gps"
    link.symlink_to(tmp_path / "gone")
    port = Port("gps", link)
    assert link.is_char_device()
    port.close()
    assert not os.path.lexists(link)
