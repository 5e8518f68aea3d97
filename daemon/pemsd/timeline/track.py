"""One channel's readings, and their value in each period of the grid."""

import numpy as np

from pemsd.channels import Channel, Pick
from pemsd.columns import SECOND_NS, Bools, Floats, Ints
from pemsd.protocols.readings import NO_READINGS, Readings, chain


class Track:
    def __init__(self, channel: Channel, delay_s: float) -> None:
        self._channel = channel
        self._delay_ns = round(delay_s * SECOND_NS)
        self._fresh_ns = round(channel.fresh_s * SECOND_NS)
        self._readings = NO_READINGS
        self.measured: Bools = np.zeros(0, bool)  # the periods last sampled that had a reading of their own

    def add(self, readings: Readings) -> None:
        self._readings = chain(self._readings, Readings(readings.t_ns - self._delay_ns, readings.values))

    def sample(self, edges_ns: Ints) -> Floats:
        """The value between each two edges. Readings that no later period needs are dropped."""
        t_ns, values = self._readings
        stop = int(np.searchsorted(t_ns, edges_ns[-1]))
        self._readings = Readings(t_ns[max(stop - 1, 0) :], values[max(stop - 1, 0) :])
        t_ns, values = t_ns[:stop], values[:stop]
        self.measured = np.zeros(len(edges_ns) - 1, bool)
        if not stop:
            return np.full(len(edges_ns) - 1, np.nan)
        sample = self._mean if self._channel.pick is Pick.MEAN else self._pick
        return np.round(sample(t_ns, values, edges_ns), self._channel.decimals) + 0.0

    def _mean(self, t_ns: Ints, values: Floats, edges_ns: Ints) -> Floats:
        """Weighted by time, for an engine sends faster at high speed, and a delay need not be whole samples."""
        # Readings with one stamp, as a serial read gives them, count equally.
        t_ns, first = np.unique(t_ns, return_index=True)
        if len(t_ns) < len(values):
            group = np.repeat(np.arange(len(first)), np.diff(first, append=len(values)))
            values = _weighted(group, values, np.ones(len(values)), len(first))
            self._readings.values[0] = values[-1]
        starts = np.union1d(t_ns[t_ns > edges_ns[0]], edges_ns[:-1])
        reading = np.searchsorted(t_ns, starts, side="right") - 1
        ends = np.minimum(np.append(starts[1:], edges_ns[-1]), t_ns[reading] + self._fresh_ns)
        weights = np.where(reading >= 0, np.maximum(ends - starts, 0), 0).astype(np.float64)
        period = np.searchsorted(edges_ns, starts, side="right") - 1
        return _weighted(period, values[reading], weights, len(edges_ns) - 1)

    def _pick(self, t_ns: Ints, values: Floats, edges_ns: Ints) -> Floats:
        before = np.searchsorted(t_ns, edges_ns[:-1]) - 1
        last = np.searchsorted(t_ns, edges_ns[1:]) - 1
        fresh = (before >= 0) & (edges_ns[:-1] - t_ns[before] < self._fresh_ns) & (last == before)
        picked = np.where(fresh, values[before], np.nan)
        valid = ~np.isnan(values)
        bounds = np.searchsorted(t_ns[valid], edges_ns)
        self.measured = bounds[1:] > bounds[:-1]
        index = bounds[:-1] if self._channel.pick is Pick.FIRST else bounds[1:] - 1
        picked[self.measured] = values[valid][index[self.measured]]
        return picked


def _weighted(groups: Ints, values: Floats, weights: Floats, count: int) -> Floats:
    valid = ~np.isnan(values)
    groups, weights = groups[valid], weights[valid]
    total = np.bincount(groups, weights, count)
    sums = np.bincount(groups, weights * values[valid], count)
    return sums / np.where(total > 0, total, np.nan)
