"""Reads one segment, even a damaged one, and lists the parts that it had to skip."""

import json
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pemsd.errors import InputError
from pemsd.quantities.columns import SECOND_NS, Json
from pemsd.recording import codec
from pemsd.recording.chunks import MAX_CHUNK_MIB, ChunkFile, Message
from pemsd.recording.records import FORMAT, Batch, Event, Loss

DAMAGED, CUT = "damaged", "cut"
_BLOCK_BYTES = 5 << 19  # unpacked, so that a block's memory does not depend on how busy the bus was


class Segment:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size
        self.losses: list[Loss] = []  # of the last reading forwards
        self.position = self._unpacked = 0

    @contextmanager
    def _open(self) -> Iterator[ChunkFile]:
        try:
            with self.path.open("rb", buffering=1 << 16) as file:
                yield ChunkFile(file, self.size)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None

    def header(self) -> Json | None:
        """The first copy of the header that is undamaged."""
        with self._open() as file:
            offset = 0
            while place := file.place_from(offset):
                messages = file.messages(place)
                if messages and messages[0][0] == codec.HEADER_CHANNEL:
                    return self._checked(bytes(messages[0][2]))
                offset = place.end if messages else place.offset + 1
        return None

    def _checked(self, text: bytes) -> Json:
        try:
            header: Json = json.loads(text)
            newer = header["format"] > FORMAT
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(f"{self.path}: an MCAP file, but no pemsd recording.") from None
        if newer:
            raise InputError(f"{self.path}: format {header['format']} needs a newer pemsd; this one reads {FORMAT}.")
        return header

    def unpacked_size(self) -> int:
        """The unpacked size, from the chunks' headers alone. A chunk that exceeds the limit is refused."""
        total = offset = 0
        with self._open() as file:
            while place := file.place_from(offset):
                offset = place.end
                if place.unpacked_size <= MAX_CHUNK_MIB << 20:
                    total += place.unpacked_size
                elif file.is_size_true(place):
                    raise InputError(
                        f"{self.path}: the chunk at byte {place.offset} unpacks to {place.unpacked_size >> 20} MiB; "
                        f"the limit is {MAX_CHUNK_MIB} MiB."
                    )
        return total

    def batches(self, backwards: bool = False) -> Iterator[Batch]:
        """One batch for each chunk, as they were written."""
        if not backwards:
            yield from (self._batch(messages) for messages, _ in self._chunks())
            return
        with self._open() as file:
            for place in file.places_backwards():
                if (messages := file.messages(place)) and messages[-1][0] == codec.TICK_CHANNEL:
                    yield self._batch(messages)

    def blocks(self, span_ns: int, after_ns: int = -1) -> Iterator[Batch]:
        """Batches of many chunks each, which are far faster to process.

        A batch after a loss begins with the event "lost".
        """
        pending: list[Message] = []
        loss: Loss | None = None
        full_ns = full_at = 0
        first = True
        for messages, lost in self._chunks():
            until_ns = messages[-1][1]
            # After a write error the next segment repeats what may not have reached the disk.
            if until_ns < after_ns or (first and until_ns == after_ns):
                continue
            first, after_ns = False, until_ns
            if pending and (lost or until_ns > full_ns or self._unpacked > full_at):
                yield self._batch(pending, loss)
                pending = []
            if not pending:
                loss, full_ns, full_at = lost, until_ns + span_ns, self._unpacked + _BLOCK_BYTES
            pending += messages
        if pending:
            yield self._batch(pending, loss)

    def _chunks(self) -> Iterator[tuple[list[Message], Loss | None]]:
        """The messages of each whole chunk that ends with a tick, and what was lost just before it."""
        self.losses, last_ns, lost = [], None, None
        with self._open() as file:
            self.position, offset = file.first_offset(), 0
            while place := file.place_from(offset):
                if not (messages := file.messages(place)):
                    offset = place.offset + 1
                    continue
                channel, t_ns, _ = messages[-1]
                if place.offset > self.position:
                    lost = self._lose(DAMAGED, place.offset, last_ns, t_ns if channel == codec.TICK_CHANNEL else None)
                self.position = offset = place.end
                self._unpacked += place.unpacked_size
                if channel == codec.TICK_CHANNEL:
                    if lost and lost.to_s is None:
                        lost = self.losses[-1] = lost._replace(to_s=t_ns / SECOND_NS)
                    yield messages, lost
                    last_ns, lost = t_ns, None
            if not file.is_end(self.position):
                self._lose(CUT, self.size, last_ns, None)

    def _lose(self, cause: str, end: int, from_ns: int | None, to_ns: int | None) -> Loss:
        from_s, to_s = (None if t_ns is None else t_ns / SECOND_NS for t_ns in (from_ns, to_ns))
        self.losses.append(Loss(self.path.name, cause, self.position, max(end - self.position, 0), from_s, to_s))
        return self.losses[-1]

    def _batch(self, messages: list[Message], loss: Loss | None = None) -> Batch:
        by_channel = defaultdict(list)
        for channel, _, content in messages:
            by_channel[channel].append(content)
        _, until_ns, tick = messages[-1]
        try:
            serial = (items for channel, items in by_channel.items() if channel >= codec.FIRST_SERIAL_CHANNEL)
            serial_by_source = dict(map(codec.decode_transfers, serial))
            frames = codec.decode_frames(by_channel[codec.CAN_CHANNEL])
            events = codec.decode_events(by_channel[codec.EVENT_CHANNEL])
            batch = Batch(until_ns, frames, serial_by_source, events, codec.decode_wall_ns(tick))
        except (ValueError, struct.error) as error:
            raise InputError(
                f"{self.path}: pemsd did not write what stands before byte {self.position}: {error}."
            ) from None
        if loss and loss.from_s is not None:
            firsts_ns = [item.t_ns for items in batch.serial.values() for item in items[:1]]
            firsts_ns += [event.t_ns for event in batch.events[:1]]
            detail = {"segment": loss.segment, "from_s": round(loss.from_s, 3)}
            batch.events.insert(0, Event(min([messages[0][1], *firsts_ns]), "lost", detail))
        return batch
