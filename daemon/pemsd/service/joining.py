"""Moves what was recorded after a reboot into the test that it turned out to continue."""

import shutil
from dataclasses import replace
from pathlib import Path

from pemsd.recording.reader import segment_paths
from pemsd.recording.records import Batch
from pemsd.recording.segment import Segment
from pemsd.recording.writer import Origin, SegmentWriter
from pemsd.settings.setup import Setup


def shifted(batch: Batch, by_ns: int) -> Batch:
    frames = batch.frames.copy()
    frames["t_ns"] += by_ns
    serial = {name: [item._replace(t_ns=item.t_ns + by_ns) for item in items] for name, items in batch.serial.items()}
    events = [event._replace(t_ns=event.t_ns + by_ns) for event in batch.events]
    return replace(batch, until_ns=batch.until_ns + by_ns, frames=frames, serial=serial, events=events)


def copy_into(folder: Path, setup: Setup, origin: Origin, gap: Batch, source: Path, until_ns: int) -> None:
    """A new segment: the gap, and then the source's batches up to a time, which begin where the gap ends."""
    writer, copied_ns = SegmentWriter(folder, setup, origin), -1
    try:
        writer.write(gap)
        for path in segment_paths(source):
            for batch in Segment(path).batches():
                if copied_ns < batch.until_ns <= until_ns:
                    writer.write(shifted(batch, gap.until_ns))
                    copied_ns = batch.until_ns
        writer.close()
    except OSError:
        writer.abandon()
        segment_paths(folder)[-1].unlink()
        raise


def remove_joined(source: Path) -> None:
    shutil.rmtree(source, ignore_errors=True)
