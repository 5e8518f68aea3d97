"""The moment when the engine counts as warm (Appendix 1, 2.6.1, and 4.5.4)."""

import math
from collections import deque

from sortedcontainers import SortedList

from pemsd.columns import Bools, Floats
from pemsd.compare import ZERO_C_K, at_least, at_most
from pemsd.settings.rules import Start

_STEADY_COVERAGE = 0.9  # a few readings far apart do not show that coolant was steady


class WarmUp:
    def __init__(self, rule: Start, step_s: float) -> None:
        self._rule = rule
        self._step_s = step_s
        self._width = int(rule.steady_s / step_s + 1e-6) + 1
        self._recent_k: deque[float] = deque()
        self._known_k: SortedList[float] = SortedList()
        self._seen = 0
        self.time_s: float | None = None

    def feed(self, time_s: Floats, coolant_k: Floats) -> Bools:
        """Takes the test's samples, and says which are at or after that moment."""
        if self.time_s is None:
            warm = (index for index, reading_k in enumerate(coolant_k) if self._is_warm(float(reading_k)))
            first = next(warm, None)
            self.time_s = None if first is None else float(time_s[first])
        return time_s >= (math.inf if self.time_s is None else self.time_s)

    def _is_warm(self, coolant_k: float) -> bool:
        elapsed_s = self._seen * self._step_s
        self._seen += 1
        return (
            at_least(coolant_k, self._rule.coolant_c + ZERO_C_K)
            or at_least(elapsed_s, self._rule.latest_s)
            or self._is_steady(coolant_k)
        )

    def _is_steady(self, coolant_k: float) -> bool:
        self._recent_k.append(coolant_k)
        if not math.isnan(coolant_k):
            self._known_k.add(coolant_k)
        if len(self._recent_k) > self._width and not math.isnan(oldest_k := self._recent_k.popleft()):
            self._known_k.remove(oldest_k)
        covered = len(self._recent_k) == self._width and len(self._known_k) >= _STEADY_COVERAGE * self._width
        return covered and at_most(self._known_k[-1] - self._known_k[0], self._rule.steady_span_k)
