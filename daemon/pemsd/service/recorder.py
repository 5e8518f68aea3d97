"""Writes batches to disk in a thread of its own, so that a slow card never holds up the devices."""

import logging
import threading
from collections import deque
from pathlib import Path

from pemsd.recording.records import Batch, merge_batches
from pemsd.recording.writer import Origin, SegmentWriter
from pemsd.service.folders import mark_open
from pemsd.settings.setup import Setup

_SYNC_S = 1.0
_MOST_WAITING_BYTES = 256 << 20
log = logging.getLogger(__name__)


def _size(batch: Batch) -> int:
    return batch.frames.nbytes + sum(len(item.data) + 150 for items in batch.serial.values() for item in items) + 500


class Recorder:
    def __init__(self, folder: Path, setup: Setup, origin: Origin) -> None:
        self._folder, self._setup, self._origin = folder, setup, origin
        self._new: deque[Batch] = deque()
        self._unsynced: deque[Batch] = deque()
        self._waiting_bytes = 0
        self._writer: SegmentWriter | None = None
        self._closing = threading.Event()
        self.error: str | None = None
        self.lost_batches = 0
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def add(self, batch: Batch) -> None:
        self._new.append(batch)

    def close(self) -> None:
        """Blocks until all is on disk."""
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        self._write(last=False)
        while not self._closing.wait(_SYNC_S):
            self._write(last=False)
        self._write(last=True)

    def _write(self, last: bool) -> None:
        if batches := [self._new.popleft() for _ in range(len(self._new))]:
            self._unsynced.append(merge_batches(batches))
            self._waiting_bytes += _size(self._unsynced[-1])
        try:
            if not self._writer:
                mark_open(self._folder)
                self._writer = SegmentWriter(self._folder, self._setup, self._origin)
            while self._unsynced:
                self._writer.write(self._unsynced[0])
                self._writer.sync()
                self._waiting_bytes -= _size(self._unsynced.popleft())
            if last:
                self._writer.close()
        except OSError as error:
            self._failed(error)
        else:
            if self.error:
                log.info("%s can be written again", self._folder)
            self.error = None

    def _failed(self, error: OSError) -> None:
        """What is not yet safe waits in memory for a new segment."""
        if not self.error:
            log.error("%s cannot be written: %s. Records wait in memory.", self._folder, error.strerror)
        self.error = error.strerror or str(error)
        if self._writer:
            self._writer.abandon()
            self._writer = None
        while self._waiting_bytes > _MOST_WAITING_BYTES:
            self._waiting_bytes -= _size(self._unsynced.popleft())
            self.lost_batches += 1
