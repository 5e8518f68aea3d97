"""Gives one or two logs as the batches of a recording."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from pemsd.columns import SECOND_NS
from pemsd.errors import InputError
from pemsd.hashing import sha256_of
from pemsd.logs import join
from pemsd.logs.clock import MAX_LENGTH_NS, Records
from pemsd.logs.log import Log, Pass, survey
from pemsd.recording.frames import FRAME
from pemsd.recording.records import MAX_LENGTH_H, Batch, Capture, Progress, Transfer

BATCH_NS = 300 * SECOND_NS


def open_logs(can: Path | None, nmea: Path | None, nmea_offset_s: float | None = None) -> Capture:
    """The offset says how long after the first CAN frame the NMEA log begins; without it, UTC decides."""
    logs = ({"can": Log.can(can)} if can else {}) | ({"gps": Log.nmea(nmea)} if nmea else {})
    if not logs:
        raise InputError("There is no log to read: give --can, --nmea or both.")
    if len(logs) == 1:
        if nmea_offset_s is not None:
            raise InputError("--nmea-offset joins two logs, so it needs both --can and --nmea.")
        first = survey(logs["can"]) if can else survey(logs["gps"], join.is_dated)
        joined = join.Join(0, first.origin_utc_ns(), [])
    elif nmea_offset_s is None:
        joined = join.by_utc(logs["can"], logs["gps"])
    else:
        joined = join.by_offset(logs["can"], logs["gps"], nmea_offset_s)
    delays_ns = {"can": max(0, -joined.offset_ns), "gps": max(0, joined.offset_ns)}
    notes = list(joined.notes)

    def batches(progress: Progress) -> Iterator[Batch]:
        with ExitStack() as stack:
            queues = {
                source: _Queue(stack.enter_context(closing(Pass(log))), delays_ns[source])
                for source, log in logs.items()
            }
            yield from _interleave(queues, progress)
        found = [note for queue in queues.values() for note in queue.reading.notes()]
        if max(queue.delay_ns for queue in queues.values()) > min(queue.end_ns for queue in queues.values()):
            found.append("With this offset, one log ends before the other begins.")
        notes.extend(note for note in found if note not in notes)

    start_utc_s = None if joined.can_utc_ns is None else (joined.can_utc_ns - delays_ns["can"]) / SECOND_NS
    try:
        digest = sha256_of(*(log.path for log in logs.values()))
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    return Capture(batches, list(logs), digest, start_utc_s=start_utc_s, notes=notes)


class _Queue:
    """The records of one log that are read and not yet given out."""

    def __init__(self, reading: Pass, delay_ns: int) -> None:
        self.reading = reading
        self.delay_ns = delay_ns
        self.records: Records = np.zeros(0, FRAME)
        self.end_ns = 0
        self._count = 1
        self._shares = (0.0, 0.0)  # of the file, before and after the records in hand

    def fill(self) -> bool:
        """False once the log is used up."""
        if not len(self.records) and (piece := self.reading.next()):
            self.records, self._count = piece.records, len(piece.records)
            self.records["t_ns"] += self.delay_ns
            self.end_ns = int(self.records["t_ns"][-1])
            self._shares = (self._shares[1], max(self._shares[1], piece.share))
            if self.end_ns > MAX_LENGTH_NS:
                raise self.reading.file.error(f"ends more than {MAX_LENGTH_H} h after the other log begins")
        return bool(len(self.records))

    def take(self, until_ns: int) -> Records:
        count = np.searchsorted(self.records["t_ns"], until_ns, "right")
        taken, self.records = self.records[:count], self.records[count:]
        return taken

    @property
    def done_bytes(self) -> float:
        before, after = self._shares
        return (after - (after - before) * len(self.records) / self._count) * self.reading.file.size_bytes


def _interleave(queues: dict[str, _Queue], progress: Progress) -> Iterator[Batch]:
    total_bytes = sum(queue.reading.file.size_bytes for queue in queues.values())
    until_ns = 0
    while filled := {source: queue for source, queue in queues.items() if queue.fill()}:
        # No further than the records in hand: a log's next ones may follow at once.
        until_ns = min(until_ns + BATCH_NS, *(queue.end_ns for queue in filled.values()))
        batch = Batch(until_ns)
        if "can" in filled:
            batch.frames = filled["can"].take(until_ns)
        if "gps" in filled and len(fixes := filled["gps"].take(until_ns)):
            batch.serial = {"gps": [Transfer(t_ns, data) for t_ns, data in fixes.tolist()]}
        yield batch
        progress(sum(queue.done_bytes for queue in queues.values()) / total_bytes)
