"""The data folder: one numbered folder for each test, and which of them a new start goes on with."""

import re
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from pemsd.columns import SECOND_NS
from pemsd.errors import InputError
from pemsd.links.clock import Clock
from pemsd.recording.reader import segment_paths
from pemsd.recording.segment import Segment
from pemsd.recording.writer import Origin

# Stands in a recording's folder until it is closed and its result is written.
_OPEN_MARK = ".open"
_NUMBERED = re.compile(r"(\d+)_")


def mark_open(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _OPEN_MARK).touch()


def mark_done(folder: Path) -> None:
    (folder / _OPEN_MARK).unlink(missing_ok=True)


def _number(folder: Path) -> int:
    match = _NUMBERED.match(folder.name)
    return int(match[1]) if match else 0


def open_folders(data_dir: Path) -> list[Path]:
    return sorted((mark.parent for mark in data_dir.glob(f"*/{_OPEN_MARK}")), key=_number)


def new_folder(data_dir: Path, after: Path | None = None) -> Path:
    """The number gives the order, for a logger's clock may be anything at boot."""
    number = max(map(_number, [*data_dir.glob("*"), after or data_dir / "-"])) + 1
    return data_dir / f"{number:04d}_{datetime.now(UTC):%Y-%m-%d_%H%M%S}"


def origin_now(clock: Clock) -> Origin:
    try:
        boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        boot_id = ""
    return Origin(0, clock.now_ns(), time.time_ns(), boot_id, clock.stepped)


@dataclass(frozen=True)
class Resumption:
    segments: list[Path]
    last_tick_ns: int
    origin: Origin


def find_resumption(folder: Path, now: Origin, longest_pause_s: float) -> Resumption | None:
    """Where the recording's time stands now; None if it was closed, or has rested too long to be the same test."""
    paths = segment_paths(folder)
    for segment in map(Segment, reversed(paths)):
        try:
            header, last = segment.header(), next(segment.batches(backwards=True), None)
        except (InputError, OSError):
            return None
        if not header or not last:
            continue
        then = Origin(**header["origin"])
        closed = any(event.kind == "action" and event.detail["action"] == "close" for event in last.events)
        if closed or then.simulated != now.simulated:
            return None
        if now.simulated:
            pause_ns = SECOND_NS - last.until_ns % SECOND_NS
        elif now.boot_id and now.boot_id == then.boot_id:
            pause_ns = now.monotonic_ns - then.monotonic_ns - (last.until_ns - then.t_ns)
        else:
            pause_ns = max(now.wall_ns - (last.wall_ns or 0), SECOND_NS)
        if not 0 < pause_ns < longest_pause_s * SECOND_NS:
            return None
        return Resumption(paths, last.until_ns, replace(now, t_ns=last.until_ns + pause_ns))
    return None
