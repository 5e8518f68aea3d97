"""Merges a GPS receiver's sentences into fixes, and gives each fix as readings."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pemsd.protocols.nmea.sentences import DAY_S, Framer, Sentence, parse
from pemsd.protocols.nmea.steady_fixes import FIX_OPEN_NS, MIDNIGHT_S, MINOR_KINDS, steady_runs
from pemsd.protocols.readings import Decoded, Readings, chain_all, collect
from pemsd.quantities.channels import GPS
from pemsd.quantities.columns import Ints
from pemsd.recording.records import Transfer
from pemsd.recording.transfers import Transfers

ROLLOVER_S = 1024 * 7 * DAY_S
_BULK_SENTENCES = 100  # the fast path has a fixed cost, so small blocks are read one by one
_BEST_LAST = ("ZDA", "VTG", "GLL", "RMC", "GNS", "GGA")  # where sentences disagree, the later kind wins


@dataclass
class _Fix:
    t_ns: int
    time_ms: int | None
    void: bool = False
    by_kind: dict[str, Sentence] = field(default_factory=dict)

    def add(self, sentence: Sentence) -> None:
        # VTG has no time, so a second one belongs to a fix whose other sentences are lost or yet to come.
        if sentence.kind != "VTG" or "VTG" not in self.by_kind:
            self.void |= sentence.void
            self.by_kind.setdefault(sentence.kind, sentence)


class NmeaDecoder:
    """A fix is stamped with the arrival time of its first sentence, and is given out at most a second later."""

    def __init__(self, not_before_utc_s: float | None = None, now_utc_s: float | None = None) -> None:
        self.counts: Counter[str] = Counter(bytes=0, sentences=0, rejected=0, fixes=0, no_fix=0)
        self._not_before_utc_s = not_before_utc_s
        self._now_utc_s = now_utc_s
        self._framer = Framer()
        self._damaged = 0
        self._open: _Fix | None = None
        self._closed: _Fix | None = None
        self._locked = False  # whether the last fix was valid; without a lock, dates are guesses
        self._last_dated: tuple[int, float] | None = None  # recorded time and UTC of the last dated fix
        self._rows: list[tuple[int, str, float]] = []

    def feed(self, transfers: Sequence[Transfer], until_ns: int) -> Decoded:
        """The arrival time of a sentence is that of the read that completes it."""
        reads = Transfers.of(transfers)
        reads = reads.where(~reads.sent)
        self.counts["bytes"] += len(reads.content)
        texts, places = self._framer.feed(reads.content)
        arrivals_ns, damaged = reads.times_at(np.array(places, np.int64)), self._damaged
        parts: list[dict[str, Readings]] = []
        done, in_bulk = 0, len(texts) >= _BULK_SENTENCES
        for run in steady_runs(arrivals_ns, texts, self._not_before_utc_s or 0.0) if in_bulk else ():
            self._read_one_by_one(arrivals_ns[done : run.start], texts[done : run.start])
            done = run.start
            # A sentence with the time of the open or the last fix would not begin a new one.
            if not any(fix and fix.time_ms in run.times_ms for fix in (self._open, self._closed)):
                self._close()
                parts += (self._take_readings(), run.readings)
                self.counts["fixes"] += len(run.readings["utc"].t_ns)
                self._damaged += run.damaged
                done = run.stop
        self._read_one_by_one(arrivals_ns[done:], texts[done:])
        self.counts["sentences"] += len(texts) - (self._damaged - damaged)
        self._close_if_due(until_ns)
        self.counts["rejected"] = self._damaged + self._framer.broken
        return Decoded(chain_all([*parts, self._take_readings()]))

    def _take_readings(self) -> dict[str, Readings]:
        rows, self._rows = self._rows, []
        return collect(rows)

    def _read_one_by_one(self, arrivals_ns: Ints, texts: list[str]) -> None:
        for t_ns, text in zip(arrivals_ns.tolist(), texts, strict=True):
            try:
                sentence = parse(text)
            except ValueError:
                self._damaged += 1
                continue
            if sentence:
                self._close_if_due(t_ns)
                self._take(t_ns, sentence)

    def _take(self, t_ns: int, sentence: Sentence) -> None:
        # A VTG, GLL or ZDA without a time belongs to the open fix. An RMC, GGA or GNS without one comes from a
        # receiver that has lost the time, and begins a new fix.
        joins_open_fix = sentence.time_ms is None and sentence.kind in MINOR_KINDS
        if self._open and (joins_open_fix or sentence.time_ms == self._open.time_ms):
            self._open.add(sentence)
        elif self._is_late(sentence):
            if self._locked and not sentence.void:
                self._utc_s(t_ns, sentence.time_ms, sentence.day)  # it may be the only sentence with a date
        else:
            self._close()
            self._open = _Fix(t_ns, sentence.time_ms)
            self._open.add(sentence)

    def _is_late(self, sentence: Sentence) -> bool:
        """Whether the sentence belongs to a fix that has been given out."""
        closed = self._closed
        if sentence.time_ms is None:
            after_timed = closed is not None and closed.time_ms is not None
            return sentence.kind in ("VTG", "ZDA") or (sentence.kind == "GLL" and after_timed)
        if closed is None or sentence.time_ms != closed.time_ms:
            return False
        # Some receivers repeat their last time for as long as they have no fix.
        return not (sentence.void and sentence.kind in closed.by_kind)

    def _close_if_due(self, t_ns: int) -> None:
        if self._open and t_ns - self._open.t_ns >= FIX_OPEN_NS:
            self._close()

    def _close(self) -> None:
        fix, self._open = self._open, None
        if fix is None:
            return
        day = position = altitude_m = speed_kmh = None
        for kind in _BEST_LAST:
            if each := fix.by_kind.get(kind):
                day = day if each.day is None else each.day
                position = each.position_deg or position
                altitude_m = altitude_m if each.altitude_m is None else each.altitude_m
                speed_kmh = speed_kmh if each.speed_kmh is None else each.speed_kmh
        if fix.by_kind.keys() <= {"ZDA", "VTG"}:  # some receivers give ZDA another time than their fixes
            if self._locked and not fix.void:
                self._utc_s(fix.t_ns, fix.time_ms, day)
            return
        self._closed = fix
        self._locked = position is not None and not fix.void
        if position is None or fix.void:
            self.counts["no_fix"] += 1
            self._rows += [(fix.t_ns, channel, math.nan) for channel in GPS]
            return
        self.counts["fixes"] += 1
        self._rows += ((fix.t_ns, "latitude_deg", position[0]), (fix.t_ns, "longitude_deg", position[1]))
        utc_s = self._utc_s(fix.t_ns, fix.time_ms, day)
        for channel, value in (("altitude_m", altitude_m), ("gps_speed_kmh", speed_kmh), ("utc", utc_s)):
            if value is not None:
                self._rows.append((fix.t_ns, channel, value))

    def _utc_s(self, t_ns: int, time_ms: int | None, day: int | None) -> float | None:
        """Converts a time of day to UTC, and remembers the result for later fixes that have no date."""
        if time_ms is None:
            return None
        time_s = time_ms / 1000
        utc_s = None if day is None else self._after_rollovers(day * DAY_S + time_s)
        if self._last_dated:
            expected_s = self._last_dated[1] + (t_ns - self._last_dated[0]) / 1e9
            carried_s = round((expected_s - time_s) / DAY_S) * DAY_S + time_s
            # Some receivers change the date a moment before or after the time.
            at_midnight = min(time_s, DAY_S - time_s) < MIDNIGHT_S
            if utc_s is None or (at_midnight and round(abs(utc_s - carried_s)) == DAY_S):
                utc_s = carried_s
        if utc_s is not None:
            self._last_dated = (t_ns, utc_s)
        return utc_s

    def _after_rollovers(self, utc_s: float) -> float:
        if self._not_before_utc_s is None or utc_s >= self._not_before_utc_s:
            return utc_s
        target_s = max(self._not_before_utc_s, self._now_utc_s or 0.0)
        return utc_s + round((target_s - utc_s) / ROLLOVER_S) * ROLLOVER_S
