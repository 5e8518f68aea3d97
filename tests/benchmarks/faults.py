"""python -m tests.benchmarks.faults: the figures of docs/faults.md. It takes about twelve minutes."""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

from pemsd.recording.reader import segment_paths
from tests.service.campaign import fault_campaign, kill_campaign


def report_kills(folder, kills, seed):
    lives, daemon = kill_campaign(folder, kills, seed)
    saving = [life for life in lives if life.lost_s is not None]
    lost_s, first_s = [life.lost_s for life in saving], [life.first_s for life in saving]
    early_s = max((life.length_s for life in lives if life.lost_s is None), default=0)
    recordings = sum(bool(segment_paths(folder)) for folder in daemon.recordings)
    holes = sum(life.holes for life in lives)
    print(f"{kills} kills; {kills - len(saving)} came before the first sync, at most {early_s:.2f} s after the start")
    print(f"lost before a kill: median {median(lost_s):.2f} s, worst {max(lost_s):.2f} s")
    print(f"start to the first recorded frame: median {median(first_s):.2f} s, worst {max(first_s):.2f} s")
    print(f"holes inside a run: {holes}; recordings at the end: {recordings}")
    return max(lost_s) <= 1 and (holes, recordings) == (0, 1)


def report_faults(folder, rounds, seed):
    hits = fault_campaign(folder, rounds, seed)
    for name in sorted({hit.name for hit in hits}):
        own = [hit for hit in hits if hit.name == name]
        lost, worst_s = sum(hit.lost_by_others for hit in own), max(hit.recovery_s for hit in own)
        print(
            f"{name:16} {len(own)} times, {lost} messages of other sources lost, all well again within {worst_s:.1f} s"
        )
    return not any(hit.lost_by_others for hit in hits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=5, help="how often each other fault is made")
    parser.add_argument("--seed", type=int, default=1)
    options, held = parser.parse_args(), True
    for report, count in ((report_kills, options.kills), (report_faults, options.rounds)):
        if count:
            with tempfile.TemporaryDirectory() as folder:
                held &= report(Path(folder), count, options.seed)
    sys.exit(not held)


if __name__ == "__main__":
    main()
