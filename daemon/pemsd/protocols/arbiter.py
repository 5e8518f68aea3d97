"""Keeps one sender for a channel: the most preferred one whose last value is valid and fresh."""

from typing import NamedTuple

import numpy as np

from pemsd.columns import SECOND_NS, Bools, Floats, Ints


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
        index = np.searchsorted(own.order, other.order, side="right")
        t_ns, values = np.append(self._t_ns, own.t_ns), np.append(self._value, own.values)
        self._t_ns, self._value = int(t_ns[-1]), float(values[-1])
        return np.where(other.t_ns - t_ns[index] <= self._fresh_ns, values[index], np.nan)


class Arbiter:
    def __init__(self, fresh_s: float) -> None:
        self._fresh_s = fresh_s
        self._senders: dict[int, Latest] = {}
        self.chosen: int | None = None

    def choose(self, stream: Stream, ranks: Ints) -> tuple[Bools, list[tuple[int, int, int]]]:
        """Which readings count, and the time, old rank and new rank of each change of sender."""
        valid = ~np.isnan(stream.values)
        for rank in np.unique(ranks[valid]).tolist():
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
