"""Opens a recording: a folder of segments, or one segment."""

import hashlib
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from pemsd.columns import SECOND_NS
from pemsd.errors import InputError
from pemsd.recording.records import Batch, Capture, Progress, merge_batches
from pemsd.recording.segment import MAGIC, Segment
from pemsd.recording.writer import SEGMENT_GLOB
from pemsd.settings.setup import Setup

_BLOCK_NS = 120 * SECOND_NS


def segment_paths(folder: Path) -> list[Path]:
    return sorted(folder.glob(SEGMENT_GLOB), key=lambda path: (len(path.name), path.name))


def open_recording(path: Path) -> Capture:
    try:
        return open_segments(_find_segments(path))
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from None


def _find_segments(path: Path) -> list[Path]:
    if not path.is_dir():
        with path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError(
                    f"{path}: no pemsd recording. Give a CAN log with --can, an NMEA log with --nmea, "
                    "and a table to pemsd evaluate."
                )
        return [path]
    if paths := segment_paths(path):
        return paths
    inner = sorted({segment.parent.name for segment in path.glob(f"*/{SEGMENT_GLOB}")})
    hint = f" It holds these recordings: {', '.join(inner)}." if inner else ""
    raise InputError(f"{path}: no recording, for it has no {SEGMENT_GLOB}.{hint}")


def open_segments(paths: list[Path]) -> Capture:
    segments = [Segment(path) for path in paths]
    headers = [header for segment in segments if (header := segment.header())]
    if not headers:
        raise InputError(f"{paths[0]}: the recording has no readable header.")
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    # The last settings count: a restart is how a wrong one is mended.
    setup = Setup.from_json(headers[-1]["setup"], str(paths[-1]))
    origin = headers[0]["origin"]
    start_utc_s = (origin["wall_ns"] - origin["t_ns"]) / SECOND_NS
    notes: list[str] = []
    if any(header["setup"] != headers[-1]["setup"] for header in headers):
        notes.append("The settings changed between two starts of the logger. The last ones apply throughout.")
    return Capture(
        batches=lambda progress: _batches(segments, notes, progress),
        sources=setup.settings.sources,
        sha256=digest.hexdigest(),
        setup=setup,
        start_utc_s=start_utc_s,
        not_before_utc_s=release_utc_s(headers[0]["released"]),
        simulated=any(header["origin"]["simulated"] for header in headers),
        notes=notes,
    )


def release_utc_s(date: str) -> float:
    return datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()


def _batches(segments: list[Segment], notes: list[str], progress: Progress) -> Iterator[Batch]:
    total, done = sum(segment.size for segment in segments), 0
    pending: list[Batch] = []
    until_ns = -1
    for segment in segments:
        first = True
        for batch in segment.batches():
            # After a write error the next segment repeats what may not have reached the disk.
            if batch.until_ns < until_ns or (first and batch.until_ns == until_ns):
                continue
            first, until_ns = False, batch.until_ns
            pending.append(batch)
            if batch.until_ns - pending[0].until_ns >= _BLOCK_NS:
                yield merge_batches(pending)
                pending = []
                progress((done + segment.position) / total)
        done += segment.size
        note = f"{segment.path.name}: {segment.damaged} damaged or unfinished chunk(s) were passed over."
        if segment.damaged and note not in notes:
            notes.append(note)
    if pending:
        yield merge_batches(pending)
    progress(1)
