"""One line of the benchmark's table, and how a process is measured."""

import json
import statistics
import subprocess
import sys
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process stands between us and what is measured.
_LAUNCHER = """
import os, sys, time
start_s = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(usage.ru_utime + usage.ru_stime, time.perf_counter() - start_s, usage.ru_maxrss * 1024 / 1e6)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None  # None: a figure to read beside the others, or one that could not be measured

    def __str__(self):
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        return f"{verdict:7}{self.work}: {self.measured}" + (f" [target: {self.target}]" if self.target else "")


def _output(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise RuntimeError(f"{command[-6:]} failed:\n{done.stderr}")
    return done.stdout


def pemsd(*arguments):
    """CPU time, wall time and peak memory of the whole process."""
    output = _output(sys.executable, "-Sc", _LAUNCHER, sys.executable, "-m", "pemsd", *arguments)
    return dict(zip(("cpu_s", "wall_s", "peak_mb"), map(float, output.split()), strict=True))


def timed(*arguments):
    return json.loads(_output(sys.executable, "-m", "tests.benchmarks.timed", *arguments))


def medians(repeats, **works):
    """Runs the works in turns, so that a busy moment falls on all alike. Gives each one's median figures."""
    turns = [{name: work() for name, work in works.items()} for _ in range(repeats)]
    return {
        name: {key: statistics.median_low(turn[name][key] for turn in turns) for key in turns[0][name]}
        for name in works
    }


def times(figures):
    return f"{figures['cpu_s']:.2f} s CPU ({figures['wall_s']:.2f} s wall)"
