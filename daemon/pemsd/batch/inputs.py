"""Finds the inputs below the given paths: recordings, tables, and logs, which are joined into drives."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from pemsd.importers.logs import find_files, identify
from pemsd.importers.logs.clock import HOUR_NS, JITTER_NS
from pemsd.importers.logs.drive import time_span_ns
from pemsd.importers.logs.file_reader import CAN
from pemsd.importers.logs.formats import format_by_name, mf4
from pemsd.importers.logs.formats.base import read_head
from pemsd.quantities.columns import SECOND_NS
from pemsd.recording.records import SEGMENT_GLOB

MAX_FILES = 200_000
_LONGEST_PAUSE_NS = 600 * SECOND_NS  # between two files of one drive
_LONGEST_FILE_NS = 12 * HOUR_NS  # a file is not read to its end if the next one begins later than this
# These files only describe a vehicle or a drive. Any other file is an input, so that none is left out without notice.
_NO_INPUT = re.compile(
    r"\.(toml|dbc|osm|pbf|gpx|geojson|json|html|md|pdf|png|jpe?g|sha256|pemsd-index|ini|db)(\.gz|\.bz2)?$|^readme", re.I
)
# The tables that pemsd writes beside a result.json, or into a recording's folder.
_RESULT_TABLES = ("samples.csv", "windows.csv")

FindEnds = Callable[[list[Path]], list[int | None]]


class Input(NamedTuple):
    kind: str  # recording, table or logs
    files: tuple[Path, ...]  # for logs, the CAN logs in the order of their times
    root: Path  # the given folder below which it was found, or else its own
    nmea: tuple[Path, ...] = ()
    vehicle_folder: str | None = None  # the name of the folder that stands for its vehicle

    @property
    def path(self) -> Path:
        """What the summary calls it: a recording's folder, or else its first file."""
        return self.files[0].parent if self.kind == "recording" else (self.files + self.nmea)[0]


def last_utc_ns(path: Path) -> int | None:
    try:
        return (time_span_ns(path, CAN, whole=True) or (None, None))[1]
    except Exception:  # the input's own job meets the same fault, and reports it
        return None


def _first_utc_ns(path: Path) -> int | None:
    try:
        return (time_span_ns(path, CAN, whole=False) or (None, None))[0]
    except Exception:  # the input's own job meets the same fault, and reports it
        return None


def _source(path: Path) -> str | None:
    """Whether it is a CAN log or a GPS log. A damaged log is known by its name, and reading it will give the cause."""
    try:
        # An MF4 file that is no log holds decoded signals, and so is a table.
        found = identify(path) or (None if read_head(path).start == mf4.MAGIC else format_by_name(path))
    except Exception:  # the input's own job meets the same fault, and reports it
        found = format_by_name(path)
    return found.source if found else None


def _drives(folders: list[list[Path]], find_ends: FindEnds) -> Iterator[list[Path]]:
    """A log continues the one before it in its folder if it begins soon after that one ends."""
    starts = {path: start for logs in folders if len(logs) > 1 for path in logs if (start := _first_utc_ns(path))}
    ordered = [sorted((path for path in logs if path in starts), key=starts.__getitem__) for logs in folders]
    pairs = (pair for logs in ordered for pair in pairwise(logs))
    asked = [path for path, later in pairs if 0 < starts[later] - starts[path] < _LONGEST_FILE_NS]
    ends = dict(zip(asked, find_ends(asked), strict=True))
    yield from ([path] for logs in folders for path in logs if path not in starts)
    for logs in filter(None, ordered):
        drive = logs[:1]
        for earlier, path in pairwise(logs):
            if not ((end := ends.get(earlier)) and -JITTER_NS <= starts[path] - end <= _LONGEST_PAUSE_NS):
                yield drive
                drive = []
            drive.append(path)
        yield drive


def _stem(path: Path) -> tuple[Path, str]:
    return path.parent, Path(path.name.lower().removesuffix(".gz")).stem


def real_path(path: Path) -> Path:
    """Like Path.resolve, which fails on a link that leads to itself."""
    return Path(os.path.realpath(path))


def _with_vehicle_folders(inputs: list[Input]) -> Iterator[Input]:
    """Each folder directly below a given one is a vehicle. So is each of several given folders, for its own files."""
    roots = {root: real_path(root) for root in {item.root for item in inputs}}
    above = {folder for root in roots.values() for folder in root.parents}
    are_several = len(set(roots.values())) > 1
    for item in inputs:
        below, root = item.path.relative_to(item.root).parts, roots[item.root]
        if len(below) > 1:
            yield item._replace(vehicle_folder=below[0])
        else:
            yield item._replace(vehicle_folder=root.name) if below and are_several and root not in above else item


def find_inputs(paths: Sequence[Path], out: Path, find_ends: FindEnds) -> list[Input]:
    """`find_ends` gives the UTC of each log's last frame. That takes long, so the caller spreads and remembers it."""
    out, roots = out.resolve(), dict[Path, Path]()
    for given in paths:
        for path in find_files([given], MAX_FILES, keep_unreadable=True):
            if not real_path(path).is_relative_to(out):
                roots.setdefault(path, given if given.is_dir() else given.parent)
    named = set(paths)
    results = {path.parent for path in roots if path.name == "result.json"}
    recordings: dict[Path, list[Path]] = defaultdict(list)
    for path in (path for path in roots if path.match(SEGMENT_GLOB)):
        recordings[path.parent].append(path)
    inputs = [Input("recording", tuple(files), roots[files[0]]) for files in recordings.values()]
    can: dict[Path, list[Path]] = defaultdict(list)
    nmea: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path, root in roots.items():
        is_with_a_result = path.parent in results or not recordings.keys().isdisjoint(path.parents)
        is_batch_summary = path.name == "summary.csv" and path.with_name("fleet.html") in roots
        is_written_by_pemsd = is_batch_summary or (is_with_a_result and path.name in _RESULT_TABLES)
        if path.match(SEGMENT_GLOB) or (path not in named and (is_written_by_pemsd or _NO_INPUT.search(path.name))):
            continue
        if source := _source(path):
            (can[path.parent] if source == "can" else nmea[_stem(path)]).append(path)
        else:
            inputs.append(Input("table", (path,), root))
    for drive in _drives(list(can.values()), find_ends):
        fixes = tuple(log for path in drive for log in nmea.pop(_stem(path), []))
        inputs.append(Input("logs", tuple(drive), roots[drive[0]], fixes))
    inputs += [Input("logs", (), roots[logs[0]], tuple(logs)) for logs in nmea.values()]
    each_once = {real_path(item.path): item for item in _with_vehicle_folders(inputs)}
    return sorted(each_once.values(), key=lambda item: item.path)
