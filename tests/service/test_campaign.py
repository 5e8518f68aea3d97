"""The short version of tests/benchmarks/faults.py, which also measures the times."""

from itertools import pairwise
from statistics import median

from pemsd.recording.manifest import compare_with_manifest
from pemsd.recording.reader import segment_paths
from pemsd.recording.segment import Segment
from tests.service.campaign import fault_campaign, kill_campaign


def test_kills_at_random_moments_leave_one_whole_recording_that_was_synced_each_second(tmp_path):
    lives, daemon = kill_campaign(tmp_path, kills=8, seed=5)
    assert any(life.lost_s is not None for life in lives)
    assert [life.holes for life in lives] == [0] * 8
    (recording,) = [folder for folder in daemon.recordings if segment_paths(folder)]
    assert "result.json" in compare_with_manifest(recording).unchanged
    ticks_ns = [[batch.until_ns for batch in Segment(path).batches()] for path in segment_paths(recording)]
    assert median(later - earlier for ticks in ticks_ns for earlier, later in pairwise(ticks)) <= 1e9
    assert "Traceback" not in daemon.log


def test_one_fault_after_another_costs_the_other_sources_nothing(tmp_path):
    names = ["pulled can", "babbling efm", "broker down", "disk full", "stalled tablet", "second daemon"]
    hits = fault_campaign(tmp_path, rounds=1, seed=1, names=names, longest_hold_s=1)
    assert {hit.name: hit.lost_by_others for hit in hits} == dict.fromkeys(names, 0)
