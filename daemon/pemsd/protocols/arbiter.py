"""Keeps one sender for a channel: the most preferred one whose last value is valid and fresh."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pemsd.columns import SECOND_NS, Bools, Floats, Ints

Ranks = NDArray[np.integer[Any]]
Change = tuple[int, int, int]


class Stream(NamedTuple):
    """Readings with their frames' places in the block, which order those of equal time."""

    order: Ints
    t_ns: Ints
    values: Floats


class Latest:
    """The value that a stream had when each reading of another one came."""

    def __init__(self, fresh_s: float) -> None:
        self._fresh_ns = round(fresh_s * SECOND_NS)
        self._t_ns, self._value = 0, np.nan

    def at(self, own: Stream | None, other: Stream) -> Floats:
        if own is None or not len(own.order):
            return np.where(other.t_ns - self._t_ns <= self._fresh_ns, self._value, np.nan)
        t_ns, values = self._t_ns, self._value
        self.pass_over(own)
        if own.order is other.order:  # two signals of the same frames
            return own.values
        # The same as looking up each of the other's readings, but with a search only for each of our own.
        counts = np.diff(np.searchsorted(other.order, own.order), prepend=0, append=len(other.order))
        held = np.append(values, own.values).repeat(counts)
        np.putmask(held, other.t_ns - np.append(t_ns, own.t_ns).repeat(counts) > self._fresh_ns, np.nan)
        return held

    def pass_over(self, own: Stream) -> None:
        self._t_ns, self._value = int(own.t_ns[-1]), float(own.values[-1])


class Arbiter:
    def __init__(self, fresh_s: float) -> None:
        self._fresh_s = fresh_s
        self._senders: dict[int, Latest] = {}
        self.chosen: int | None = None

    def choose(self, stream: Stream, ranks: Ranks) -> tuple[Bools, list[Change]]:
        """Which readings count, and the time, old rank and new rank of each change of sender."""
        if len(self._senders) == 1 and self.chosen is not None and len(ranks) and (ranks == self.chosen).all():
            self._senders[self.chosen].pass_over(stream)
        elif self._senders or not np.isnan(stream.values).all():
            return self.compare(stream, ranks.astype(np.int64))
        return np.ones(len(ranks), bool), []

    def compare(self, stream: Stream, ranks: Ints) -> tuple[Bools, list[Change]]:
        """The way for any number of senders."""
        valid = ~np.isnan(stream.values)
        for rank in np.flatnonzero(np.bincount(ranks[valid])).tolist():
            self._senders.setdefault(rank, Latest(self._fresh_s))
        best = np.full(len(ranks), -1)
        for rank in sorted(self._senders, reverse=True):
            mine = ranks == rank
            own = Stream(stream.order[mine], stream.t_ns[mine], stream.values[mine])
            best[~np.isnan(self._senders[rank].at(own, stream))] = rank
        accepted = np.flatnonzero(ranks == best)
        changes = []
        for index in accepted[np.diff(ranks[accepted], prepend=-1 if self.chosen is None else self.chosen) != 0]:
            if self.chosen is not None:
                changes.append((int(stream.t_ns[index]), self.chosen, int(ranks[index])))
            self.chosen = int(ranks[index])
        return (ranks == best) | (best < 0), changes
