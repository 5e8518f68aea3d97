"""The same records give the same files, bit for bit, however they are cut into batches."""

import json
from bisect import bisect_right
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pemsd.passes import final
from pemsd.passes.live import replay_live
from pemsd.passes.reading import sample_all
from pemsd.passes.stages import Sampler
from pemsd.quantities.columns import SECOND_NS
from pemsd.recording.reader import open_recording
from pemsd.recording.records import Batch, Capture, merge_batches
from pemsd.settings.setup import build_setup, override_setup
from pemsd.timeline.grid import configured_delays_s
from pemsim.scenario import Fault, Scenario
from pemsim.trip import write_trip
from tests.real_logs import NAMES, real_frames

FAULTS = {Fault.GPS_OUTAGE, Fault.ANALYSER_DROPOUT, Fault.CAN_DROPOUT, Fault.KEY_OFF, Fault.MIL, Fault.LATE_EC1}
PASSES = {"live": replay_live, "final": final.replay_final}
# Shares of the whole: single ticks anywhere, and a stretch of ticks as close together as the daemon's, or closer.
CUTS = st.tuples(st.lists(st.floats(0, 1), max_size=12), st.floats(0, 1), st.sampled_from([0.013, 0.1, 0.8, 1, 7]))


def recut(capture, whole, cuts):
    anywhere, dense_from, step_s = cuts
    ticks_ns = {round(share * whole.until_ns) for share in anywhere}
    ticks_ns |= {round(dense_from * whole.until_ns) // 10**8 * 10**8 + round(n * step_s * SECOND_NS) for n in range(25)}
    ticks_ns = [*sorted(tick for tick in ticks_ns if tick < whole.until_ns), whole.until_ns]

    def pieces(records, times_ns):
        return [records[a:b] for a, b in pairwise([0, *(bisect_right(times_ns, tick) for tick in ticks_ns)])]

    frames, events = pieces(whole.frames, whole.frames["t_ns"]), pieces(whole.events, [e.t_ns for e in whole.events])
    serial = {source: pieces(items, [item.t_ns for item in items]) for source, items in whole.serial.items()}
    batches = [
        Batch(tick, frames[index], {source: parts[index] for source, parts in serial.items()}, events[index])
        for index, tick in enumerate(ticks_ns)
    ]
    return replace(capture, batches=lambda _: batches)


def files(run, capture):
    outcome = run(capture.setup, capture, lambda _: None)
    tables = {"samples": outcome.samples} | outcome.windows
    columns = {
        (table, name): np.where(np.isnan(values), np.nan, values).tobytes()
        for table, block in tables.items()
        for name, values in block.items()
        if not np.isnan(values).all()
    }
    return {"result": json.loads(json.dumps(outcome.result))} | columns


def differences(found, expected):
    return [key for key in found.keys() | expected.keys() if found.get(key) != expected.get(key)]


@pytest.fixture(scope="module", params=[1, 10])
def trip(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trip")
    write_trip(Scenario(minutes=10, state_delays=False, faults=frozenset(FAULTS), day=date(2027, 5, 5)), folder)
    capture = open_recording(folder / "recording")
    (folder / "rate.toml").write_text(f"test.sample_rate_hz = {request.param}")
    capture.setup = override_setup(capture.setup, folder / "rate.toml")
    whole = merge_batches(list(capture.batches(lambda _: None)))
    at_once = replace(capture, batches=lambda _: [whole])
    return capture, whole, {name: files(run, at_once) for name, run in PASSES.items()}


@pytest.mark.parametrize("which", PASSES)
@settings(max_examples=5)
@example(cuts=([], 0.0, 0.8))
@given(cuts=CUTS)
def test_a_simulated_trip_with_faults(trip, which, cuts):
    capture, whole, expected = trip
    assert expected[which]["result"]["windows"]["work"]["cf"]["nox"] > 0
    assert differences(files(PASSES[which], recut(capture, whole, cuts)), expected[which]) == []


@pytest.mark.parametrize("name", NAMES)
def test_real_logs(shared, name):
    frames = real_frames(shared, name)[:40_000]
    whole = Batch(int(frames["t_ns"][-1]), frames)
    capture = Capture(lambda _: [whole], ["can"], "", build_setup({"test": {"sample_rate_hz": 5}}, shared))
    expected = files(replay_live, capture)
    assert len(expected) > 10

    @settings(max_examples=4)
    @given(CUTS)
    def holds(cuts):
        assert differences(files(replay_live, recut(capture, whole, cuts)), expected) == []

    holds()


def test_kept_readings_give_the_samples_that_a_second_reading_would(trip):
    capture, whole, _ = trip
    configured_s = configured_delays_s(capture.setup.settings)
    refined_s = configured_s | {"co2_ppm": 4.27, "nox_ppm": 4.27, "exhaust_flow_kgh": -0.6, "latitude_deg": 1.1}
    sampler = Sampler(capture.setup, capture, configured_s, retimable=True)
    first = sample_all(capture.setup, sampler, capture, lambda _: None)
    again = Sampler(capture.setup, capture, refined_s)
    blocks = again.feed(whole), again.flush()
    found = first | sampler.retimed(refined_s)
    assert not np.array_equal(found["co2_ppm"], first["co2_ppm"], equal_nan=True)
    assert found.keys() == blocks[1].keys()
    for name, values in found.items():
        np.testing.assert_array_equal(values, np.concatenate([block[name] for block in blocks]), name)
