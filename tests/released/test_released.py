"""What each release stored: a simulated trip through its daemon, with the result, and its example settings.

These files are never made again. Only a corrected wrong result may change what is expected of them.
"""

from pathlib import Path

import pytest

from pemsd.recording.manifest import compare_with_manifest
from pemsd.settings.setup import load_setup
from tests.sim.support import read_json, replay, result_of, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/recording"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
FIGURES = ("verdict", "evaluation_start_s", "totals", "test_totals", "windows", "trip", "limits")


def leaves(value, path=()):
    if not isinstance(value, dict):
        return {path: value}
    return {key: leaf for name, item in value.items() for key, leaf in leaves(item, (*path, name)).items()}


def assert_same_figures(new, old):
    found = leaves(new)
    for path, value in leaves({key: old[key] for key in FIGURES}).items():
        assert found[path] == (value if value is None or isinstance(value, str) else pytest.approx(value)), path


def test_its_recording_opens_whole_and_gives_its_result_with_every_key(release, tmp_path):
    old, new = read_json(release / "recording/result.json"), replay(release / "recording", tmp_path)
    assert (new["input"]["damage"], new["input"]["sha256"]) == ([], old["input"]["sha256"])
    assert leaves(old).keys() <= leaves(new).keys()
    assert_same_figures(new, old)


def test_its_manifest_still_matches(release):
    assert compare_with_manifest(release / "recording").unchanged == [
        "result.json",
        "segment-0001.mcap",
        "settings.toml",
    ]


def test_its_samples_give_the_same_figures_again(release, tmp_path):
    new = result_of(tmp_path, "evaluate", release / "samples.csv.gz", "--config", release / "recording/settings.toml")
    assert_same_figures(new, read_json(release / "recording/result.json"))


def test_its_result_counts_for_an_engine_family(release):
    assert "another" in run("pemsd", "family", release / "recording/result.json").stdout


def test_its_example_settings_load(release):
    assert load_setup(release / "pemsd.toml").settings.sources == ["can", "gps", "gas", "efm", "weather"]
