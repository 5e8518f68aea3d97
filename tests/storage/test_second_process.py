import os
import subprocess
import sys
from pathlib import Path

import pytest

from pemsd import replay
from tests.importers.logs.support import NOON, candump, fixes, write

RECORDING = Path(__file__).parents[1] / "released/0.1.0/recording"
PROGRAM = """
import itertools, os, random, time
from pemsd.errors import PemsdError
from pemsd.storage.second_process import allow_second_process, in_second_process

os.sched_getaffinity = lambda _: {0, 1}
def items():
    yield os.getpid()
    %s

allow_second_process()
try:
    with in_second_process(items()) as given:
        for item in given:
            print(item != os.getpid())
            %s
except PemsdError as error:
    print(error)
try:
    os.wait()
except ChildProcessError:
    print("no child is left")
"""


@pytest.mark.parametrize(
    ("child", "parent", "said"),
    [
        ("pass", "pass", []),
        ("raise PemsdError('line 7 is damaged')", "pass", ["line 7 is damaged"]),
        ("os._exit(9)", "pass", ["The process that read the input ended suddenly. Memory may have run out."]),
        ("time.sleep(600)", "break", []),
    ],
)
def test_items_and_errors_arrive_and_the_child_always_ends(child, parent, said):
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM % (child, parent)], text=True, timeout=60)
    assert printed.splitlines() == ["True", *said, "no child is left"]


def test_items_larger_than_the_shared_memory_arrive_whole():
    child = "yield from (random.Random(size).randbytes(size) for size in (0, 5, 1 << 18, 30_000_001, 7))"
    parent = "print(isinstance(item, int) or item == random.Random(len(item)).randbytes(len(item)))"
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM % (child, parent)], text=True, timeout=60)
    assert printed.splitlines() == [*["True"] * 12, "no child is left"]


def test_the_child_ends_when_its_parent_is_killed():
    program = PROGRAM % ("yield from itertools.repeat(bytes(1 << 20))", "os.kill(os.getpid(), 9)")
    # The output ends only when the child, which shares it, has ended too.
    assert subprocess.run([sys.executable, "-uc", program], capture_output=True, timeout=60).stdout == b"True\n"


def test_the_command_with_two_processes_writes_what_one_process_does(tmp_path):
    segment = (RECORDING / "segment-0001.mcap").read_bytes()
    (tmp_path / "cut").mkdir()
    write(tmp_path / "cut", "segment-0001.mcap", segment[: len(segment) // 2] + segment[len(segment) // 2 + 9 : -99])
    can = write(tmp_path, "a.log", candump(NOON, NOON + 1) + "damaged\n" + candump(NOON + 400))
    nmea = write(tmp_path, "a.nmea", fixes(NOON, NOON + 1, NOON + 399))
    for name, arguments, alone in (
        ("recording", [tmp_path / "cut"], replay(tmp_path / "cut")),
        ("logs", ["--can", can, "--nmea", nmea], replay(can=can, nmea=nmea)),
    ):
        assert any(word in " ".join(alone.summary["notes"]) for word in ("is damaged", "skipped"))
        alone.write(tmp_path / name / "one", report=False)
        command = [sys.executable, "-m", "pemsd", "replay", *arguments, "--out", tmp_path / name / "two", "--no-report"]
        subprocess.run(command, check=True, capture_output=True)
        for file in os.listdir(tmp_path / name / "one"):
            assert (tmp_path / name / "one" / file).read_bytes() == (tmp_path / name / "two" / file).read_bytes()
