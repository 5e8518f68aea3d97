"""The moment when the engine counts as warm (Appendix 1, 2.6.1, and 4.5.4)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pemsd.columns import Bools, Floats
from pemsd.compare import ZERO_C_K, at_least, at_most
from pemsd.conformity.tally import first_time_s
from pemsd.settings.rules import Start

_STEADY_COVERAGE = 0.9  # a few readings far apart do not show that coolant was steady


class WarmUp:
    def __init__(self, rule: Start, step_s: float) -> None:
        self._rule = rule
        self._step_s = step_s
        self._width = int(rule.steady_s / step_s + 1e-6) + 1
        self._recent_k = np.zeros(0)
        self._seen = 0
        self.time_s: float | None = None

    def feed(self, time_s: Floats, coolant_k: Floats) -> Bools:
        """Takes the test's samples, and says which are at or after that moment."""
        if self.time_s is None:
            count = int(self._rule.latest_s / self._step_s) + 2 - self._seen
            self.time_s = first_time_s(time_s[:count], self._warm(coolant_k[:count]), None)
        return time_s >= (np.inf if self.time_s is None else self.time_s)

    def _warm(self, coolant_k: Floats) -> Bools:
        elapsed_s = (self._seen + np.arange(len(coolant_k), dtype=float)) * self._step_s
        warm = at_least(coolant_k, self._rule.coolant_c + ZERO_C_K) | at_least(elapsed_s, self._rule.latest_s)
        recent_k = np.concatenate((self._recent_k, coolant_k))
        if len(recent_k) >= self._width:
            spans = sliding_window_view(recent_k, self._width)
            range_k = np.fmax.reduce(spans, axis=1) - np.fmin.reduce(spans, axis=1)
            known = sliding_window_view(~np.isnan(recent_k), self._width).sum(axis=1)
            warm[-len(spans) :] |= at_most(range_k, self._rule.steady_span_k) & (
                known >= _STEADY_COVERAGE * self._width
            )
        self._recent_k = recent_k[max(len(recent_k) - self._width + 1, 0) :]
        self._seen += len(coolant_k)
        return warm
