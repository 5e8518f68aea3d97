"""The rows of the benchmark that work on files."""

import importlib.util
import json
import os
import shutil
from functools import partial

from pemsd.recording.writer import Origin, SegmentWriter
from pemsd.settings.setup import load_setup
from tests.benchmarks.busy_trip import HAS_REAL_LOGS, SHARED
from tests.benchmarks.figures import Row, medians, pemsd, timed, times
from tests.daemon import Daemon
from tests.real_logs import NAMES, real_frames, seconds


def _replay(out, frames, *source):
    figures = pemsd("replay", *source, "--out", out, "--no-report")
    counted = json.loads((out / "result.json").read_text())["sources"]["can"]["counts"]["frames"]
    assert counted == frames, f"{counted} of {frames} frames were replayed"
    return figures


def _cost(figures):
    return f"{times(figures)}, {figures['peak_mb']:.0f} MB"


def replay(trip, scratch, repeats):
    frames, _ = trip.size
    works = {
        "baseline": partial(timed, "log_reader", trip.log("frames.log")),
        "recording": partial(_replay, scratch, frames, trip.recording()),
        "candump": partial(_replay, scratch, frames, "--can", trip.log("frames.log")),
    }
    if importlib.util.find_spec("asammdf"):
        works["asammdf"] = partial(timed, "asammdf", trip.log("frames.mf4"))
    found = medians(repeats, **works)
    baseline = found["baseline"]
    assert baseline["frames"] == frames
    share_pct = 100 * baseline["decoded"] / frames
    rate = f"{frames / baseline['cpu_s']:,.0f} frames/s, {share_pct:.0f} % of them decoded"
    yield Row("baseline, LogReader with cantools", f"{times(baseline)}, {rate}")
    for name, least in (("recording", 15), ("candump", 10)):
        factor = baseline["cpu_s"] / found[name]["cpu_s"]
        measured = f"{times(found[name])}, {found[name]['peak_mb']:.0f} MB, {factor:.1f} times the baseline"
        yield Row(f"replay of the {name}", measured, f"{least} times", factor >= least)
    factor = baseline["wall_s"] / found["recording"]["wall_s"]
    yield Row("replay of the recording, in wall time", f"{factor:.1f} times the baseline", "40 times", factor >= 40)
    if other := found.get("asammdf"):
        assert other["decoded"] >= 0.99 * baseline["decoded"], "asammdf left frames undecoded"
        share = found["recording"]["cpu_s"] / other["cpu_s"]
        yield Row("asammdf's decoding alone", f"{times(other)}; the replay takes {share:.2f} of that", "1", share <= 1)
    else:
        yield Row("asammdf's decoding alone", 'NOT MEASURED: pip install ".[mf4]"')


def formats(trip, scratch, repeats):
    """python-can reads only its own CSV, so that is the baseline of the other CSV forms too."""
    frames, _ = trip.size
    baselines = {}
    for name in (
        "frames.blf",
        "frames.asc",
        "frames.trc",
        "frames.csv",
        "savvycan.csv",
        "vehicle-spy.csv",
        "cancase.csv",
    ):
        like = "frames.csv" if name.endswith(".csv") else name
        if like not in baselines:
            baselines[like] = timed("merely_read", trip.log(like))
            assert baselines[like]["frames"] == frames
        ours = medians(repeats, ours=partial(_replay, scratch, frames, "--can", trip.log(name)))["ours"]
        factor = baselines[like]["wall_s"] / ours["wall_s"]
        measured = (
            f"{times(ours)}, {ours['peak_mb']:.0f} MB; python-can {baselines[like]['wall_s']:.1f} s, {factor:.1f} times"
        )
        yield Row(f"replay of {name}", measured, "5 times", factor >= 5)


def mf4(trip, scratch, repeats):
    if not (importlib.util.find_spec("asammdf") and HAS_REAL_LOGS):
        yield Row("replay of MF4", "NOT MEASURED: it needs the mf4 extra, and the real logs beside the checkout")
        return
    frames, _ = trip.size
    baselines = {}
    for name in ("frames.mf4", "compressed.mf4", "canedge.mf4", "canedge.mfc"):
        like = name.replace(".mfc", ".mf4")  # asammdf cannot unpack an MFC file
        if like not in baselines:
            baselines[like] = timed("asammdf", trip.log(like))
        ours = medians(repeats, ours=partial(_replay, scratch, frames, "--can", trip.log(name)))["ours"]
        share = ours["wall_s"] / baselines[like]["wall_s"]
        measured = f"{_cost(ours)}; {share:.2f} of asammdf's {baselines[like]['wall_s']:.1f} s"
        yield Row(f"replay of {name}", measured, "1", share <= 1)


def scaling(trip, scratch, repeats):
    frames, length_s = trip.size
    found = medians(
        repeats,
        usual=partial(_replay, scratch, frames, trip.recording()),
        long=partial(_replay, scratch, 10 * frames, trip.recording(10)),
        dense=partial(_replay, scratch, 10 * frames, trip.recording(density=10)),
    )
    usual, long, dense = found["usual"], found["long"], found["dense"]
    factor, sample_bytes = long["cpu_s"] / usual["cpu_s"], (long["peak_mb"] - usual["peak_mb"]) * 1e6 / (9 * length_s)
    measured = (
        f"{times(long)}, {factor:.1f} times as long; {long['peak_mb']:.0f} MB, {sample_bytes:.0f} bytes a sample more"
    )
    yield Row("replay of ten times the trip", measured, "11 times", factor <= 11)
    measured = f"{dense['peak_mb']:.0f} MB against {usual['peak_mb']:.0f} MB"
    yield Row(
        "replay of ten times the frames in the same time",
        measured,
        "no growth, within 10 %",
        dense["peak_mb"] <= 1.1 * usual["peak_mb"],
    )


def evaluate(trip, scratch, repeats):
    table, settings = trip.table_10_hz(), trip.simulated / "table-settings.toml"
    found = medians(repeats, loadtxt=partial(timed, "loadtxt", table), ours=partial(timed, "evaluate", table, settings))
    assert found["ours"]["rows"] == found["loadtxt"]["rows"]
    assert found["ours"]["verdict"] != "incomplete"
    factor = found["ours"]["cpu_s"] / found["loadtxt"]["cpu_s"]
    yield Row(f"baseline, numpy.loadtxt of {found['ours']['rows']:,} rows", times(found["loadtxt"]))
    yield Row("evaluate, up to the verdict", f"{times(found['ours'])}, {factor:.2f} times that", "2 times", factor <= 2)


def report(trip, scratch, repeats):
    table = ("evaluate", trip.table_10_hz(), "--config", trip.simulated / "table-settings.toml")
    for name, command in {"recording": ("replay", trip.recording()), "10 Hz table": table}.items():
        run = partial(pemsd, *command, "--out", scratch)
        found = medians(repeats, without=partial(run, "--no-report"), whole=run)
        more = {key: found["whole"][key] - found["without"][key] for key in ("cpu_s", "wall_s")}
        size_mb = (scratch / "report.html").stat().st_size / 1e6
        measured = f"{times(more)} more, {size_mb:.2f} MB; the process peaks at {found['whole']['peak_mb']:.0f} MB"
        yield Row(f"report.html of the {name}", measured, "3 s and 3 MB", more["cpu_s"] <= 3 and size_mb <= 3)


def size(trip, scratch, repeats):
    if not HAS_REAL_LOGS:
        yield Row("a recording's size", "NOT MEASURED: the real logs are not beside the checkout")
        return
    for name in NAMES:
        frames, folder = real_frames(SHARED, name), scratch / "sized"
        writer = SegmentWriter(folder, load_setup(None), Origin(0, 0, 0, "benchmark"))
        for batch in seconds(frames):
            writer.write(batch)
        writer.close()
        per_frame = sum(path.stat().st_size for path in folder.iterdir()) / len(frames)
        shutil.rmtree(folder)
        yield Row(f"a recording of {name}", f"{per_frame:.1f} bytes a frame", "12", per_frame <= 12)


def fleet(trip, scratch, repeats):
    """Each drive is the trip's three hours as a BLF file, screened."""
    drives, (_, length_s) = 12, trip.size
    for number in range(drives):
        (folder := scratch / f"fleet/truck-{number}").mkdir(parents=True)
        shutil.copy(trip.log("frames.blf"), folder)
    (config := scratch / "screening.toml").write_text('[test]\nmeasurement = "ecu"\n')

    def run(jobs):
        shutil.rmtree(scratch / "batch", ignore_errors=True)
        figures = pemsd("batch", scratch / "fleet", "--config", config, "--out", scratch / "batch", "--jobs", jobs)
        assert (scratch / "batch/summary.csv").read_text().count(",screening,") == drives
        return figures

    # One process would otherwise use a second core too, for hashing and unpacking.
    cores = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, sorted(cores)[:1])
        one = run(1)
        os.sched_setaffinity(0, sorted(cores)[:2])
        two = run(2)
    finally:
        os.sched_setaffinity(0, cores)
    factor, days = one["wall_s"] / two["wall_s"], drives * length_s / (9 * 3600) * 3600 / two["wall_s"]
    measured = (
        f"{two['wall_s']:.1f} s against {one['wall_s']:.1f} s, {factor:.2f} times; {days:.0f} days of 9 h an hour"
    )
    yield Row(f"batch of {drives} drives on two cores against one", measured, "1.7 times", factor >= 1.7)
    shutil.rmtree(scratch / "fleet")


def commands(trip, scratch, repeats):
    with Daemon(scratch, {"gps": {"port": "absent"}}):
        for command in ("--help", "status"):
            figures = medians(3 * repeats, ours=partial(pemsd, command))["ours"]
            yield Row(f"pemsd {command}", times(figures), "0.2 s", figures["wall_s"] <= 0.2)
