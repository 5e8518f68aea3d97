import csv
import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pemsd.batch.inputs import find_inputs, last_utc_ns
from pemsd.batch.job import Job
from pemsd.batch.run import in_parallel
from pemsd.cli.main import app
from pemsd.errors import PemsdError
from tests.importers.logs.support import NOON, candump, fixes
from tests.report.support import Page

RECORDING = Path(__file__).parents[1] / "released/0.1.0/recording"
MARKUP = "=1+1<script>alert(1)</script>"


def table(path, nox_ppm, day=1, torque_nm=955):
    """Half an hour at 1,200 rpm and 600 kg/h. At 955 Nm that is 120 kW, and 100 ppm are 0.793 g/kWh."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = (
        f"2026-05-{day:02}T08:{second // 60:02}:{second % 60:02}Z,1200,{torque_nm},600,{nox_ppm + (-1) ** second}\n"
        for second in range(1800)
    )
    path.write_text("utc,engine_speed_rpm,engine_torque_nm,ecu_exhaust_flow_kgh,nox_tailpipe_ppm\n" + "".join(rows))


def batch(*arguments):
    done = CliRunner().invoke(app, ["batch", *map(str, arguments), "--no-report"], catch_exceptions=False)
    out = Path(arguments[arguments.index("--out") + 1])
    with (out / "summary.csv").open(encoding="utf-8", newline="") as file:
        return {Path(row["input"]).name: row for row in csv.DictReader(file)}, done.output


def test_a_fleet_is_ranked_a_bad_file_is_a_row_and_a_second_run_does_only_what_is_new(tmp_path):
    fleet, out, config = tmp_path / "fleet", tmp_path / "fleet/results", tmp_path / "all.toml"
    config.write_text('[test]\nmeasurement = "ecu"\n')
    table(fleet / "clean/a.csv", 20)
    table(fleet / "dirty/b.csv", 100, day=2)
    table(fleet / "dirty/week 2/c.csv", 400, day=9, torque_nm=3 * 955)
    table(fleet / "emulator/d.csv", 0)
    (fleet / "dirty/vehicle.toml").write_text(f'[Vehicle]\nName = "{MARKUP}"\n[test]\nrules = "strict.toml"\n')
    (fleet / "dirty/strict.toml").write_text('extends = "euro-vi-d"\n[limits]\nmax_cf = 2\n')
    (fleet / "clean/bad.blf").write_bytes(b"no log at all")
    (fleet / "README.txt").write_text("The trucks of the northern depot.")
    arguments = (fleet, "--config", config, "--out", out)
    rows, _ = batch(*arguments)

    assert {name: (row["verdict"], row["finding"]) for name, row in rows.items()} == {
        "a.csv": ("screening", "low"),
        "b.csv": ("screening", "low"),  # below this vehicle's own 0.92 g/kWh
        "c.csv": ("screening", "high"),
        "d.csv": ("screening", "sensor_reads_zero"),
        "bad.blf": ("error", ""),
    }
    assert "does not begin as a BLF file does" in rows["bad.blf"]["cause"]
    assert float(rows["b.csv"]["nox_g_per_kwh"]) == pytest.approx(0.001586 * 100 * 600 / 120, rel=1e-3)
    assert rows["b.csv"]["vehicle"] == f"'{MARKUP}"
    assert json.loads((out / rows["b.csv"]["result"] / "result.json").read_text())["verdict"] == "screening"
    html = (out / "fleet.html").read_text("utf-8")
    ranking = Page(html).text("ranking")
    assert "<script>" not in html
    # By work: (0.793 + 3.172) g for each (1 + 3) kWh. The mean of the two drives' figures would be 0.925.
    assert f"1 {MARKUP} 0.991" in ranking
    assert "2 clean 0.159" in ranking
    assert ranking.index("clean") < ranking.index("emulator") < ranking.index("Check the NOx sensor")
    assert html.count("<circle") == 2

    def written():
        return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("*/result.json")}

    before = written()
    table(fleet / "clean/e.csv", 30, day=3)
    (out / rows["a.csv"]["result"] / "result.json").unlink()  # as if the first run had been cut off there
    (fleet / "dirty/strict.toml").write_text('extends = "euro-vi-d"\n[limits]\nmax_cf = 1.25\n')
    again, said = batch(*arguments)
    assert [
        name for name, row in again.items() if row["result"] and written()[row["result"]] == before.get(row["result"])
    ] == ["d.csv"]
    assert (again["b.csv"]["finding"], again["bad.blf"], again["a.csv"]) == ("high", rows["bad.blf"], rows["a.csv"])
    assert "An earlier run had done 2 of them." in said


def test_a_recording_gives_the_result_of_its_replay(tmp_path):
    shutil.copytree(RECORDING, tmp_path / "in/0001")
    CliRunner().invoke(app, ["replay", str(RECORDING), "--out", str(tmp_path / "alone"), "--no-report"])
    rows, _ = batch(tmp_path / "in", "--out", tmp_path / "out")
    assert list(rows) == ["0001"]
    ours = tmp_path / "out" / rows["0001"]["result"] / "result.json"
    assert ours.read_text() == (tmp_path / "alone/result.json").read_text()


def test_logs_are_one_drive_only_where_one_follows_the_other(tmp_path):
    spans_s = {
        "z.log": (0, 600),
        "b.log": (601, 1200),
        "copy.log": (9000, 9100),
        "same.log": (9000, 9100),
        "c.log": (2000, 2100),
    }
    for name, (start_s, end_s) in spans_s.items():
        (tmp_path / name).write_text(candump(NOON + start_s, NOON + end_s))
    (tmp_path / "b.nmea").write_bytes(fixes(NOON + 700, NOON + 701))
    found = find_inputs([tmp_path], tmp_path / "out", lambda logs: list(map(last_utc_ns, logs)))
    assert [[path.name for path in item.files + item.nmea] for item in found] == [
        ["c.log"],
        ["copy.log"],
        ["same.log"],
        ["z.log", "b.log", "b.nmea"],
    ]


def test_a_real_loggers_folder_is_one_drive(shared, tmp_path):
    found = find_inputs([shared / "data/j1939/canedge-session"], tmp_path, lambda logs: list(map(last_utc_ns, logs)))
    assert [len(item.files) for item in found] == [3]


def test_a_worker_that_dies_costs_only_its_own_answer():
    works = [partial(abs, -1), partial(os._exit, 9), partial(abs, -3)]
    assert dict(in_parallel(works, 2)) == {0: 1, 1: None, 2: 3}


@pytest.mark.parametrize(
    ("given", "cause"),
    [("missing", "no such file or folder"), ("empty", "holds no recording"), ("out/inner", "lies in the output")],
)
def test_a_batch_with_nothing_to_do_is_refused(tmp_path, given, cause):
    for name in ("empty", "out/inner"):
        (tmp_path / name).mkdir(parents=True)
    with pytest.raises(PemsdError, match=cause):
        batch(tmp_path / given, "--out", tmp_path / "out")


def found_in(*paths):
    return find_inputs(paths, Path("no-such-output"), lambda logs: [None] * len(logs))


def test_trucks_whose_files_have_the_same_name_stay_apart(tmp_path):
    for truck in ("12", "13"):
        table(tmp_path / truck / "monday.csv", 20)
    for given in (sorted(tmp_path.iterdir()), sorted(tmp_path.glob("*/*.csv")), [tmp_path]):
        assert [Job(item, None, tmp_path, False).failed("").vehicle for item in found_in(*given)] == ["12", "13"]


def test_a_name_in_the_common_settings_does_not_join_trucks_with_settings_of_their_own(tmp_path):
    table(tmp_path / "fleet/12/a.csv", 20)
    (tmp_path / "fleet/12/vehicle.toml").write_text("[engine]\nmax_power_kw = 300\n")
    (tmp_path / "all.toml").write_text('[vehicle]\nname = "Any truck"\n')
    (item,) = found_in(tmp_path / "fleet")
    row = Job(item, tmp_path / "all.toml", tmp_path / "out", False).run()
    assert (row.verdict, row.vehicle) == ("incomplete", "12")


def test_a_result_or_a_recording_does_not_hide_the_drives_beside_it(tmp_path):
    shutil.copytree(RECORDING, tmp_path / "a")
    for name in ("a/live/samples.csv", "a/pems.csv", "b/result.json", "b/samples.csv", "b/monday.csv", "c/samples.csv"):
        table(tmp_path / name, 20)
    for name in ("summary.csv", "fleet.html"):
        (tmp_path / name).touch()
    found = [item.path.relative_to(tmp_path).as_posix() for item in found_in(tmp_path)]
    assert found == ["a", "a/pems.csv", "b/monday.csv", "c/samples.csv"]


def test_a_broken_link_and_a_closed_folder_are_rows(tmp_path, monkeypatch):
    fleet, iterdir = tmp_path / "fleet", Path.iterdir
    (fleet / "closed").mkdir(parents=True)
    (fleet / "gone.blf").symlink_to("nowhere")
    (fleet / "loop.csv").symlink_to("loop.csv")

    def guarded(folder):  # root may read any folder
        if folder.name == "closed":
            raise PermissionError(13, "Permission denied")
        return iterdir(folder)

    monkeypatch.setattr(Path, "iterdir", guarded)
    rows = [Job(item, None, tmp_path / "out", False).run() for item in found_in(fleet)]
    assert [(Path(row.input).name, row.verdict) for row in rows] == [
        ("closed", "error"),
        ("gone.blf", "error"),
        ("loop.csv", "error"),
    ]
    assert all(row.cause.startswith(row.input) for row in rows)


def test_a_refused_file_is_tried_again_once_an_extra_is_installed(tmp_path, monkeypatch):
    (tmp_path / "out/.batch").mkdir(parents=True)
    (tmp_path / "a.blf").write_text("no log")
    job = Job(*found_in(tmp_path / "a.blf"), None, tmp_path / "out", False)
    monkeypatch.setattr("pemsd.batch.job._installed_extras", lambda: [])
    assert job.run() == job.earlier_row()
    monkeypatch.setattr("pemsd.batch.job._installed_extras", lambda: ["asammdf"])
    assert job.earlier_row() is None


def test_a_canedge_file_that_cannot_be_read_is_a_row_with_the_true_cause(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.MFC").write_bytes(b"Generic File" + bytes(99))
    (tmp_path / "in/b.MFE").write_bytes(b"Generic File" + bytes(98))
    (tmp_path / "in/c.mf4").write_bytes(bytes(range(256)))
    rows, _ = batch(tmp_path / "in", "--out", tmp_path / "out")
    causes = {"a.MFC": "encrypted or damaged", "b.MFE": "a CANedge's compressed or encrypted", "c.mf4": "is damaged"}
    assert {name: cause in rows[name]["cause"] for name, cause in causes.items()} == dict.fromkeys(causes, True)


def test_the_workers_end_when_the_command_is_killed():
    script = (
        "import functools, os, time; from pemsd.batch.run import in_parallel\n"
        "for _ in in_parallel([os.getpid, functools.partial(time.sleep, 45)], 2): os._exit(0)"
    )
    # The workers share the command's output, so it ends only once they have all gone.
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=40).returncode == 0
