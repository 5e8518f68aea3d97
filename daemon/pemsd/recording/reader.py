"""Opens a recording: a folder of segments, or one segment."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from pemsd.errors import InputError
from pemsd.quantities.columns import SECOND_NS
from pemsd.recording.chunks import MAGIC
from pemsd.recording.records import (
    MAX_LENGTH_H,
    SEGMENT_GLOB,
    Batch,
    Capture,
    Loss,
    Progress,
    segment_name,
    segment_numbers,
)
from pemsd.recording.segment import CUT, Segment
from pemsd.settings.setup import Setup
from pemsd.storage.hashing import sha256_in_background

MAX_STORED_GIB, MAX_UNPACKED_GIB = 16, 32  # 48 h of a full 1 Mbit/s bus are 12 GiB as stored, and 20 GiB unpacked
MISSING = "missing"
_BLOCK_NS = 300 * SECOND_NS
_MOST_NOTES = 20
_SETUP_KEYS = ("settings", "rules", "files")


def segment_paths(folder: Path) -> list[Path]:
    return sorted(folder.glob(SEGMENT_GLOB), key=lambda path: (len(path.name), path.name))


def open_recording(path: Path) -> Capture:
    try:
        return open_segments(_find_segments(path))
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from None


def _find_segments(path: Path) -> list[Path]:
    if not path.is_dir():
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a pipe or device; give the recording's folder.")
        with path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC and not path.match(SEGMENT_GLOB):
                raise InputError(
                    f"{path}: no pemsd recording. Give a CAN log with --can, an NMEA log with --nmea, "
                    "and a table to pemsd evaluate."
                )
        return [path]
    if paths := segment_paths(path):
        return paths
    segments = (segment for depth in ("*", "recordings/*") for segment in path.glob(f"{depth}/{SEGMENT_GLOB}"))
    inner = sorted({segment.parent.relative_to(path).as_posix() for segment in segments})
    hint = f" It holds these recordings: {', '.join(inner)}." if inner else ""
    raise InputError(f"{path}: no recording, for it has no {SEGMENT_GLOB}.{hint}")


def open_segments(paths: list[Path]) -> Capture:
    segments = [Segment(path) for path in paths]
    _check_stored_size(segments)
    digest = sha256_in_background(*paths)
    _check_unpacked_size(segments)
    headers = [header for segment in segments if (header := segment.header())]
    if not headers:
        raise InputError(f"{paths[0]}: the recording has no readable header.")
    if last := next(segments[-1].batches(backwards=True), None):
        _check_span(segments[-1], last)
    try:
        origin = headers[0]["origin"]
        # The last settings apply, because users restart the logger to correct a wrong one.
        setup = Setup.from_json(headers[-1]["setup"], str(paths[-1]))
        changed = any(header["setup"][key] != headers[-1]["setup"][key] for header in headers for key in _SETUP_KEYS)
        capture = Capture(
            batches=lambda progress: _batches(segments, capture, progress),
            sources=setup.settings.sources,
            digest=digest,
            setup=setup,
            start_utc_s=(origin["wall_ns"] - origin["t_ns"]) / SECOND_NS,
            not_before_utc_s=release_utc_s(headers[0]["released"]),
            simulated=any(header["origin"]["simulated"] for header in headers),
            folder=paths[0].parent,
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{paths[0]}: pemsd did not write this header ({error!r}).") from None
    if changed:
        capture.notes.append("The settings were changed during this recording. The last ones apply throughout.")
    return capture


def release_utc_s(date: str) -> float:
    return datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()


def _check_stored_size(segments: list[Segment]) -> None:
    if (size := sum(segment.size for segment in segments)) > MAX_STORED_GIB << 30:
        folder = segments[0].path.parent
        raise InputError(f"{folder}: the recording has {size / 2**30:.1f} GiB; the limit is {MAX_STORED_GIB} GiB.")


def _check_unpacked_size(segments: list[Segment]) -> None:
    if (size := sum(segment.unpacked_size() for segment in segments)) > MAX_UNPACKED_GIB << 30:
        folder = segments[0].path.parent
        raise InputError(
            f"{folder}: the recording unpacks to {size / 2**30:.1f} GiB; the limit is {MAX_UNPACKED_GIB} GiB."
        )


def _check_span(segment: Segment, batch: Batch) -> None:
    if (span_h := batch.until_ns / SECOND_NS / 3600) > MAX_LENGTH_H:
        raise InputError(
            f"{segment.path}: reaches {span_h:.1f} h after the recording began; the limit is {MAX_LENGTH_H} h."
        )


def _batches(segments: list[Segment], capture: Capture, progress: Progress) -> Iterator[Batch]:
    total, done = sum(segment.size for segment in segments), 0
    until_ns = -1
    for segment in segments:
        for batch in segment.blocks(_BLOCK_NS, until_ns):
            _check_span(segment, batch)
            until_ns = batch.until_ns
            yield batch
            progress((done + segment.position) / total)
        done += segment.size
    capture.losses[:] = [*_missing(segments), *(loss for segment in segments for loss in segment.losses)]
    notes = [describe_loss(loss) for loss in capture.losses[:_MOST_NOTES]]
    if len(capture.losses) > _MOST_NOTES:
        notes.append(f"{len(capture.losses) - _MOST_NOTES} more losses are listed under input.damage in result.json.")
    capture.notes += [note for note in notes if note not in capture.notes]
    progress(1)


def _missing(segments: list[Segment]) -> Iterator[Loss]:
    """A loss for each run of missing segment numbers, named after the first of them."""
    for before, number in pairwise([0, *segment_numbers(segment.path for segment in segments)]):
        if number > before + 1:
            yield Loss(segment_name(before + 1), MISSING, 0, 0, None, None)


def describe_loss(loss: Loss) -> str:
    if loss.cause == MISSING:
        return f"{loss.segment} is missing, with all that it held."
    unreadable = f"{loss.size_bytes} bytes from byte {loss.offset} are unreadable"
    if loss.cause == CUT:
        rest = f", and {unreadable}" if loss.size_bytes else ""
        end = "It holds no records" if loss.from_s is None else f"Nothing is left of it after {loss.from_s:.1f} s"
        return f"{loss.segment} was cut off or never closed{rest}. {end}."
    since = "its beginning" if loss.from_s is None else f"{loss.from_s:.1f} s"
    until = "its end" if loss.to_s is None else f"{loss.to_s:.1f} s"
    return f"{loss.segment} is damaged: {unreadable}. Records between {since} and {until} may be lost."
