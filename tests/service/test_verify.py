import subprocess

import pytest

from pemsd.recording.manifest import write_manifest
from tests.sim.support import run


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "live").mkdir()
    for name in ("segment-0001.mcap", "result.json", "live/samples.csv"):
        (tmp_path / name).write_text(name)
    write_manifest(tmp_path)
    return tmp_path


def test_an_untouched_recording_matches_also_for_sha256sum_and_after_a_trip_through_windows(recording):
    subprocess.run(["sha256sum", "--check", "--strict", "manifest.sha256"], cwd=recording, check=True)
    manifest = recording / "manifest.sha256"
    manifest.write_text(manifest.read_text().replace("\n", "\r\n"), "utf-16")
    (recording / "photo.jpg").write_text("the rig")
    printed = run("pemsd", "verify", recording).stdout
    assert "all 3 files match" in printed
    assert "photo.jpg: not in the manifest" in printed


def test_each_changed_missing_or_added_file_is_named(recording):
    (recording / "segment-0001.mcap").write_text("segment-0001.mcaq")
    (recording / "live/samples.csv").unlink()
    (recording / "segment-0002.mcap").touch()
    printed = run("pemsd", "verify", recording, code=1).stdout.splitlines()
    assert printed[:3] == ["segment-0001.mcap: changed", "live/samples.csv: missing", "segment-0002.mcap: added"]


@pytest.mark.parametrize(("content", "cause"), [(None, "has no manifest"), ("", "lists no file"), ("abc x", "line 1")])
def test_a_missing_or_broken_manifest_is_bad_input(recording, content, cause):
    (recording / "manifest.sha256").unlink()
    if content is not None:
        (recording / "manifest.sha256").write_text(content)
    assert cause in run("pemsd", "verify", recording, code=2).stderr


def test_a_file_of_the_recording_is_not_called_absent(recording):
    assert "give the recording's folder" in run("pemsd", "verify", recording / "segment-0001.mcap", code=2).stderr
