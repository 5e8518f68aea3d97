"""Writes one append-only segment of a recording."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from mcap.writer import IndexType, Writer

from pemsd import RELEASE_DATE, __version__
from pemsd.recording import codec
from pemsd.recording.records import FORMAT, Batch
from pemsd.settings.setup import Setup

SEGMENT_GLOB = "segment-*.mcap"


@dataclass(frozen=True)
class Origin:
    """One instant on three clocks: the recording's, the monotonic one of this boot, and the wall's."""

    t_ns: int
    monotonic_ns: int
    wall_ns: int
    boot_id: str
    simulated: bool = False


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class SegmentWriter:
    """Begins the folder's next segment."""

    def __init__(self, folder: Path, setup: Setup, origin: Origin) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        numbers = (path.stem.removeprefix("segment-") for path in folder.glob(SEGMENT_GLOB))
        number = max((int(text) for text in numbers if text.isdecimal()), default=0) + 1
        self._path = folder / f"segment-{number:04d}.mcap"
        self._file = self._path.open("xb")
        self._origin = origin
        self._serial_channels: dict[str, int] = {}
        # Chunks end only where we flush, so that each holds whole batches.
        self._writer = Writer(self._file, chunk_size=1 << 40, index_types=IndexType.CHUNK)
        try:
            self._begin(setup)
            sync_folder(folder)
            sync_folder(folder.resolve().parent)
        except OSError:
            self.abandon()
            self._path.unlink(missing_ok=True)
            raise

    def _begin(self, setup: Setup) -> None:
        self._writer.start(profile="pemsd")
        for topic in ("header", "events", "ticks"):
            self._writer.register_channel(topic, "json", 0)
        self._writer.register_channel("can", "pemsd.frames", 0)
        header = {
            "format": FORMAT,
            "software": __version__,
            "released": RELEASE_DATE,
            "origin": asdict(self._origin),
            "setup": setup.to_json(),
        }
        # Twice, in two chunks: one damaged block must not cost the settings.
        for _ in range(2):
            self._add(codec.HEADER_CHANNEL, self._origin.t_ns, json.dumps(header).encode())
            self.sync()

    def _add(self, channel: int, t_ns: int, data: bytes) -> None:
        self._writer.add_message(channel, log_time=t_ns, data=data, publish_time=t_ns)

    def write(self, batch: Batch) -> None:
        """Adds the batch as one chunk. It is safe from a power cut after sync()."""
        if len(batch.frames):
            self._add(codec.CAN_CHANNEL, batch.until_ns, codec.encode_frames(batch.frames))
        for source, transfers in batch.serial.items():
            if source not in self._serial_channels:
                self._serial_channels[source] = self._writer.register_channel(f"serial/{source}", "pemsd.serial", 0)
            self._add(self._serial_channels[source], batch.until_ns, codec.encode_transfers(source, transfers))
        if batch.events:
            self._add(codec.EVENT_CHANNEL, batch.until_ns, codec.encode_events(batch.events))
        monotonic_ns = batch.until_ns - self._origin.t_ns + self._origin.monotonic_ns
        tick = {"t_ns": batch.until_ns, "monotonic_ns": monotonic_ns, "wall_ns": batch.wall_ns}
        self._add(codec.TICK_CHANNEL, batch.until_ns, json.dumps(tick).encode())
        self._writer.flush()  # type: ignore[no-untyped-call]

    def sync(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._writer.finish()  # type: ignore[no-untyped-call]
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()

    def abandon(self) -> None:
        """Lets go of a segment that can no longer be written. What it holds stays readable."""
        with suppress(OSError):
            self._file.close()
