"""Converts the time stamps of a log file to a time that begins at 0 and never runs backwards."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pemsd.importers.logs.log_file import LogFile
from pemsd.quantities.columns import SECOND_NS, Ints
from pemsd.recording.frames import CLASSIC_FRAME, FRAME, join_frames
from pemsd.recording.records import MAX_LENGTH_H

HOUR_NS = 3600 * SECOND_NS
DAY_NS = 24 * HOUR_NS
MAX_LENGTH_NS = MAX_LENGTH_H * HOUR_NS
MAX_STAMP_S = 8_000_000_000  # in nanoseconds, this still fits 64 bits
JITTER_NS = 2 * SECOND_NS  # stamps may go back by this much, because a logger buffers each bus separately
LONGEST_PAUSE_NS = 30 * DAY_NS  # a longer jump forward means that the clock was set
MAX_STEPS = 1000
_PLAUSIBLE_UTC_S = (631_152_000, 4_102_444_800)  # 1990 to 2100; stamps that count from power-on are far below

Records = NDArray[np.void]  # any structured array with a field t_ns


class Piece(NamedTuple):
    """Some consecutive records of a log: CAN frames or NMEA fixes."""

    records: Records
    share: float  # how much of the log has been read, from 0 to 1
    zero_utc_ns: int | None = 0  # the date of stamp 0, once it is known


@dataclass
class Stretch:
    """The part of a log between two steps of its clock."""

    from_ns: int
    to_ns: int
    offset_ns: int  # the log's stamp minus our time


def join_records(first: Records, second: Records) -> Records:
    if not len(first):
        return second
    return join_frames((first, second)) if first.dtype in (FRAME, CLASSIC_FRAME) else np.concatenate((first, second))


def date_text(utc_ns: int) -> str:
    return f"{datetime.fromtimestamp(utc_ns // SECOND_NS, UTC):%Y-%m-%d %H:%M:%S}"


def duration_text(duration_ns: int) -> str:
    for unit, unit_ns in (("years", 365.25 * DAY_NS), ("days", DAY_NS), ("h", HOUR_NS)):
        if duration_ns >= 2 * unit_ns:
            return f"{duration_ns / unit_ns:.1f} {unit}"
    return f"{duration_ns / SECOND_NS:.1f} s"


class Clock:
    """Corrects the times of the records and never their order, because multi-packet messages depend on the order."""

    def __init__(self, file: LogFile, across_step_ns: int) -> None:
        self.stretches: list[Stretch] = []
        self.end_ns = 0
        self._file = file
        self._across_step_ns = across_step_ns
        self._zero_utc_ns: int | None = None
        self._stamp_ns = 0
        self._strays = 0
        self._last_seen: tuple[int, bool] | None = None  # a stamp, and whether it was far from its neighbours
        self._pause = (0, 0)  # the length and the start of the longest pause

    def follow(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        held: Piece | None = None
        for piece in pieces:
            self._zero_utc_ns = piece.zero_utc_ns
            if not len(piece.records):
                continue
            # The last record is held back, because a wrong stamp can be recognised only with the next one.
            records = join_records(held.records, piece.records) if held else piece.records
            held = piece._replace(records=records[-1:].copy())
            if len(records) > 1:
                if not self._convert_steady(records["t_ns"]):
                    records["t_ns"][:-1] = self._times_ns(self._without_strays(records["t_ns"]))
                yield piece._replace(records=records[:-1])
        if held:
            held.records["t_ns"] = self._times_ns(held.records["t_ns"])
            yield held._replace(share=1.0)

    def origin_utc_ns(self, stretch: Stretch) -> int | None:
        """The UTC of time 0 according to this stretch, or None if its stamps are not dates."""
        if self._zero_utc_ns is None:
            return None
        utc_ns = self._zero_utc_ns + stretch.offset_ns
        return utc_ns if _PLAUSIBLE_UTC_S[0] <= utc_ns // SECOND_NS < _PLAUSIBLE_UTC_S[1] else None

    def first_origin_utc_ns(self) -> int | None:
        """The UTC of time 0 according to the first stamps that are dates."""
        return next((ns for ns in map(self.origin_utc_ns, self.stretches) if ns is not None), None)

    def notes(self) -> list[str]:
        notes = []
        title = self._file.title
        if len(self.stretches) > 1:
            before, after = self.stretches[:2]
            step_ns = after.offset_ns - before.offset_ns + self._across_step_ns
            again = f", the first of {len(self.stretches) - 1} steps" if len(self.stretches) > 2 else ""
            way = "forward" if step_ns > 0 else "back"
            notes.append(
                f"The clock of the {title} steps {way} by {duration_text(abs(step_ns))} "
                f"after {before.to_ns / SECOND_NS:.1f} s{again}; time continues without a gap."
            )
        if self._strays:
            notes.append(f"Stray time stamps in the {title} were replaced by the time before them: {self._strays}.")
        return notes

    def _convert_steady(self, stamps_ns: Ints) -> bool:
        """The fast path: converts all stamps but the last in place, if they only rise in small steps."""
        if not self.stretches or self._last_seen != (self._stamp_ns, False):
            return False
        offset_ns, gaps_ns = self.stretches[-1].offset_ns, np.diff(stamps_ns, prepend=self._stamp_ns)
        first_ns, last_ns = int(stamps_ns[0]), int(stamps_ns[-2])
        if not 0 <= gaps_ns.min() <= gaps_ns.max() <= JITTER_NS:
            return False
        if first_ns - offset_ns < self.end_ns or last_ns - offset_ns > MAX_LENGTH_NS:
            return False
        self._stamp_ns, self._last_seen = last_ns, (last_ns, False)
        self.end_ns = self.stretches[-1].to_ns = last_ns - offset_ns
        stamps_ns[:-1] -= offset_ns
        return True

    def _without_strays(self, stamps_ns: Ints) -> Ints:
        """Returns all stamps but the last. A stamp far from two agreeing neighbours is replaced by the one before."""
        last_ns, last_was_odd = self._last_seen or (int(stamps_ns[0]), False)
        before, own, after = np.concatenate(([last_ns], stamps_ns[:-2])), stamps_ns[:-1], stamps_ns[1:]
        agree = (after >= before) & (after - before <= 2 * JITTER_NS)
        odd = agree & ((own < before - JITTER_NS) | (own > after + JITTER_NS))
        stray = odd & ~np.concatenate(([last_was_odd], odd[:-1]))  # a wrong neighbour proves nothing
        self._last_seen = (int(own[-1]), bool(odd[-1]))
        self._strays += int(stray.sum())
        return np.where(stray, before, own)

    def _times_ns(self, stamps_ns: Ints) -> Ints:
        if not self.stretches:
            self._stamp_ns = int(stamps_ns[0])
            self.stretches.append(Stretch(0, 0, self._stamp_ns))
        gaps_ns = np.diff(stamps_ns, prepend=self._stamp_ns)
        steps = np.flatnonzero((gaps_ns < -JITTER_NS) | (gaps_ns > LONGEST_PAUSE_NS))
        if len(self.stretches) + len(steps) > MAX_STEPS:
            raise self._file.error(
                f"its time stamps jump more than {MAX_STEPS} times, as when two clocks are mixed; "
                "give each bus or receiver a log of its own"
            )
        gaps_ns[steps] = self._across_step_ns
        unordered_ns = self._stamp_ns - self.stretches[-1].offset_ns + np.cumsum(gaps_ns)
        times_ns = np.maximum.accumulate(np.maximum(unordered_ns, self.end_ns))
        for index in steps.tolist():
            self.stretches[-1].to_ns = int(times_ns[index - 1]) if index else self.end_ns
            self.stretches.append(Stretch(int(times_ns[index]), 0, int(stamps_ns[index] - unordered_ns[index])))
        self._stamp_ns = int(stamps_ns[-1])
        self.end_ns = self.stretches[-1].to_ns = int(times_ns[-1])
        longest = int(gaps_ns.argmax())
        self._pause = max(self._pause, (int(gaps_ns[longest]), int(times_ns[longest] - gaps_ns[longest])))
        if self.end_ns > MAX_LENGTH_NS:
            raise self._file.error(self._too_long())
        return times_ns

    def _too_long(self) -> str:
        pause_ns, at_ns = self._pause
        pause = f" It pauses for {duration_text(pause_ns)} after {duration_text(at_ns)}." if pause_ns > HOUR_NS else ""
        return f"spans more than {MAX_LENGTH_H} h, the limit for one test.{pause} Cut it down to the test."
