"""The course of one test: which of its samples are evaluated, and all that is summed over them."""

from collections import defaultdict
from enum import IntEnum

import numpy as np

from pemsd.columns import Bools, Columns, Json, column
from pemsd.compare import ZERO_C_K, above, at_least, below
from pemsd.conformity.history import Shelves
from pemsd.conformity.limits import Limit
from pemsd.conformity.tally import Stretches, Total, first_time_s
from pemsd.conformity.trip import Trip
from pemsd.conformity.warm_up import WarmUp
from pemsd.conformity.windows import METHODS, Method, Sums, total_key
from pemsd.emissions.rates import SPECIES, concentration_column, rate_column
from pemsd.settings.setup import Setup


class LeftOut(IntEnum):
    NO = 0
    OUTSIDE_TEST = 1
    WARM_UP = 2
    ZERO_CHECK = 3
    AMBIENT = 4
    MISSING = 5


class Course:
    def __init__(
        self, setup: Setup, step_s: float, limits: dict[str, Limit], measured: set[str], shelves: Shelves
    ) -> None:
        self.setup, self.rules, self.step_s, self.limits = setup, setup.rules, step_s, limits
        self.samples = self.samples_before = 0
        self.start_s: float | None = None
        self.end_s: float | None = None
        self.hot_s: float | None = None  # when coolant first reached 70 °C
        self.evaluation = WarmUp(setup.rules.evaluation_start, step_s)
        self.trip = Trip(setup, step_s)
        self.needed = ["engine_power_kw", "exhaust_flow_kgh", "co2_ppm", *map(concentration_column, limits)]
        self.gaps = Stretches()
        self.gaps_by_channel = dict.fromkeys(self.needed, 0)
        self.left_out = np.zeros(len(LeftOut), np.int64)
        self.coolant_k = Total()
        self._species = [name for name in SPECIES if name in ("co2", "nox") or concentration_column(name) in measured]
        self._warm_s: float | None = None
        self._evaluated: dict[str, Total] = defaultdict(Total)
        self.whole: dict[str, Total] = defaultdict(Total)
        self._sums = Sums(list(limits) if setup.settings.engine.fuel else [], step_s)
        self.methods = {name: Method(name, setup, limits, self._sums, shelves()) for name in METHODS}

    def feed(self, block: Columns) -> Columns:
        """Takes the test's next samples, and returns them with `_left_out` and `_part`."""
        time_s, coolant_k = block["time_s"], column(block, "coolant_k")
        self.samples += len(time_s)
        self.start_s, self.end_s = float(time_s[0]) if self.start_s is None else self.start_s, float(time_s[-1])
        self.coolant_k.add(coolant_k)
        self.hot_s = first_time_s(time_s, at_least(coolant_k, self.rules.trip_start.coolant_c + ZERO_C_K), self.hot_s)
        zero_check = column(block, "zero_check") == 1
        reasons = {
            LeftOut.WARM_UP: ~self.evaluation.feed(time_s, coolant_k),
            LeftOut.ZERO_CHECK: zero_check,
            LeftOut.AMBIENT: self._outside_ambient_limits(block),
            LeftOut.MISSING: self._missing(block, zero_check),
        }
        left_out = np.select(list(reasons.values()), list(map(int, reasons)), 0)
        self.left_out += np.bincount(left_out, minlength=len(LeftOut))
        block = block | {
            "_left_out": left_out.astype(float),
            "_part": self.trip.feed(block),
            "_cold": self._cold(block),
        }
        evaluated = left_out == LeftOut.NO
        for name in ("engine_power_kw", *map(rate_column, self._species)):
            block[name] = column(block, name)
            self.whole[name].add(block[name])
            self._evaluated[name].add(block[name][evaluated])
        if evaluated.any():
            self._sums.feed(block, evaluated)
            for method in self.methods.values():
                method.advance()
            open_from = (method.count for method in self.methods.values() if method.can_close)
            self._sums.forget(min(open_from, default=int(self.left_out[LeftOut.NO])))
        return block

    def _cold(self, block: Columns) -> np.ndarray:
        rule, time_s = self.rules.cold_warm_windows, block["time_s"]
        self._warm_s = first_time_s(time_s, at_least(column(block, "coolant_k"), rule.warm_c + ZERO_C_K), self._warm_s)
        return 1.0 * (rule.applies & (time_s < (np.inf if self._warm_s is None else self._warm_s)))

    def _outside_ambient_limits(self, block: Columns) -> Bools:
        rule, ambient_k, ambient_kpa = self.rules.ambient, column(block, "ambient_k"), column(block, "ambient_kpa")
        highest_k = rule.max_k - rule.max_slope_k_per_kpa * (rule.reference_kpa - ambient_kpa)
        return below(ambient_kpa, rule.min_kpa) | below(ambient_k, rule.min_k) | above(ambient_k, highest_k)

    def _missing(self, block: Columns, zero_check: Bools) -> Bools:
        missing = np.zeros(len(zero_check), bool)
        for name in self.needed:
            lacks = np.isnan(column(block, name)) & ~zero_check
            self.gaps_by_channel[name] += int(lacks.sum())
            missing |= lacks
        self.gaps.add(block["time_s"], missing)
        return missing

    def totals(self, whole_test: bool = False) -> Json:
        """Null for a signal that the test never had."""
        sums = self.whole if whole_test else self._evaluated
        scales = {"work_kwh": ("engine_power_kw", 1 / 3600)}
        scales |= {total_key(name): (rate_column(name), 1e-3 if name == "co2" else 1) for name in self._species}
        return {
            key: sums[name].sum * self.step_s * scale if self.whole[name].count else None
            for key, (name, scale) in scales.items()
        }

    def duration_s(self, samples: int) -> float:
        return round(float(samples * self.step_s), 6)

    def summary(self) -> Json:
        speed_kmh = self.trip.test_speed_kmh
        return {
            "start_s": self.start_s,
            "end_s": self.end_s,
            "step_s": self.step_s,
            "duration_s": self.duration_s(self.samples),
            "evaluated_s": self.duration_s(self.left_out[LeftOut.NO]),
            "left_out_s": {why.name.lower(): self.duration_s(self.left_out[why]) for why in list(LeftOut)[2:]},
            "trip_start_s": self.trip.start.time_s,
            "distance_km": speed_kmh.sum * self.step_s / 3600 if speed_kmh.count else None,
        }
