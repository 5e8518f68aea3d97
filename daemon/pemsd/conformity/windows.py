"""Moving averaging windows (Appendix 1, 4), kept current as samples come."""

import math
from collections import defaultdict

import numpy as np
from sortedcontainers import SortedList

from pemsd.columns import Bools, Columns, ColumnStore, Json, Series, as_flags, number
from pemsd.compare import TOLERANCE, above, at_least, at_most
from pemsd.conformity.limits import Limit
from pemsd.conformity.tally import Cumulative, Total
from pemsd.emissions.rates import rate_column
from pemsd.settings.setup import Setup

METHODS = ("work", "co2")


class _Ranking:
    """The valid windows at one threshold, with their CFs in order."""

    def __init__(self) -> None:
        self.cold_count = self.warm_count = self.urban_count = 0
        self.cold: dict[str, Total] = defaultdict(Total)
        self.warm: dict[str, SortedList[float]] = defaultdict(SortedList)
        self.urban: dict[str, Total] = defaultdict(Total)

    @property
    def count(self) -> int:
        return self.cold_count + self.warm_count

    def add(self, windows: Columns, valid: Bools, pollutants: list[str]) -> None:
        cold, warm = valid & (windows["cold"] == 1), valid & (windows["cold"] == 0)
        urban = warm & (windows["urban"] == 1)
        self.cold_count += int(cold.sum())
        self.warm_count += int(warm.sum())
        self.urban_count += int(urban.sum())
        for name in pollutants:
            factors = windows[f"cf_{name}"]
            self.cold[name].add(factors[cold])
            self.warm[name].update(factors[warm].tolist())
            self.urban[name].add(factors[urban])


class Sums:
    """Cumulative sums over the evaluated samples, which both methods share."""

    def __init__(self, pollutants: list[str], step_s: float) -> None:
        self.step_s = step_s
        self.time_s, self.cold = Series(), Series()
        self.of = {name: Cumulative() for name in ("work", "co2", "non_urban", *pollutants)}
        self._pollutants = pollutants

    def feed(self, evaluated: Columns) -> None:
        self.time_s.extend(evaluated["time_s"])
        self.cold.extend(evaluated["_cold"])
        self.of["work"].add(evaluated["engine_power_kw"] * self.step_s / 3600)
        self.of["co2"].add(evaluated["co2_gs"] * self.step_s / 1000)
        self.of["non_urban"].add(as_flags(evaluated["_part"] != 0))
        for name in self._pollutants:
            self.of[name].add(evaluated[rate_column(name)] * self.step_s)


class Method:
    def __init__(self, name: str, setup: Setup, limits: dict[str, Limit], sums: Sums) -> None:
        engine, rule = setup.settings.engine, setup.rules.windows
        self.name = name
        self._rules, self._limits, self._sums = setup.rules, limits, sums
        self._work_kwh, self._max_kw = engine.whtc_work_kwh or math.nan, engine.max_power_kw or math.nan
        self._target = self._work_kwh if name == "work" else engine.whtc_co2_kg or math.nan
        self._rankings = {pct: _Ranking() for pct in range(rule.threshold_pct, rule.lowest_threshold_pct - 1, -1)}
        self._windows = ColumnStore()
        self._power_pct, self._duration_s = Total(), Total()

    @property
    def count(self) -> int:
        return len(self._windows)

    def advance(self) -> None:
        """Closes the windows that the newest samples complete."""
        if math.isnan(self._target + self._work_kwh + self._max_kw):
            return
        cumulative, needed = self._sums.of[self.name].sums, self._target * (1 - TOLERANCE)
        # The sums never fall, so bisection finds both how many windows close and where each ends.
        closable = int(np.searchsorted(cumulative, cumulative[-1] - needed, side="right"))
        starts = np.arange(self.count, closable)
        if not len(starts):
            return
        stops = np.minimum(np.searchsorted(cumulative, cumulative[starts] + needed), len(cumulative) - 1)
        amount = {name: total.sums[stops] - total.sums[starts] for name, total in self._sums.of.items()}
        duration_s = (stops - starts) * self._sums.step_s
        windows = {
            "start_s": self._sums.time_s.values[starts],
            "end_s": self._sums.time_s.values[stops - 1],
            "duration_s": duration_s,
            "work_kwh": amount["work"],
            "co2_kg": amount["co2"],
            "power_pct": 100 * amount["work"] * 3600 / duration_s / self._max_kw,
            "cold": self._sums.cold.values[starts],
            "urban": as_flags(amount["non_urban"] == 0),
        }
        for name, limit in self._limits.items():
            allowed = limit.per_kwh_in_rate_units * self._work_kwh / self._target
            windows[total_key(name)] = amount[name]
            windows[f"cf_{name}"] = amount[name] / amount[self.name] / allowed
        self._windows.extend(windows)
        self._power_pct.add(windows["power_pct"])
        self._duration_s.add(duration_s)
        for threshold_pct, ranking in self._rankings.items():
            ranking.add(windows, self._valid(windows, threshold_pct), list(self._limits))

    def _longest_s(self, threshold_pct: int) -> float:
        return 3600 * self._work_kwh / (threshold_pct / 100 * self._max_kw)

    def _valid(self, windows: Columns, threshold_pct: int) -> Bools:
        if self.name == "work":
            return above(windows["power_pct"], threshold_pct)
        return at_most(windows["duration_s"], self._longest_s(threshold_pct))

    @property
    def threshold_pct(self) -> int:
        needed = self._rules.valid_windows.limit_pct / 100 * self.count
        enough = (pct for pct, ranking in self._rankings.items() if at_least(ranking.count, needed))
        return next(enough, min(self._rankings))

    @property
    def ranking(self) -> _Ranking:
        return self._rankings[self.threshold_pct]

    def percentile(self, pollutant: str) -> float | None:
        """Of the warm windows. Where the cold start does not count, all are warm."""
        factors = self.ranking.warm[pollutant]
        rank = math.ceil(round(self._rules.windows.percentile * len(factors) / 100, 9))
        return factors[rank - 1] if factors else None

    def summary(self) -> Json:
        ranking, weighting = self.ranking, self._rules.cold_warm_windows
        warm = {name: self.percentile(name) for name in self._limits}
        ends = {
            name: [*ranking.warm[name][:1], *ranking.warm[name][-1:], *(ranking.cold[name].range or [])]
            for name in self._limits
        }
        summary = {
            "count": self.count,
            "valid": ranking.count,
            "valid_pct": 100 * ranking.count / self.count if self.count else None,
            "threshold_pct": self.threshold_pct,
            "cf": warm,
            "cf_min": {name: min(factors, default=None) for name, factors in ends.items()},
            "cf_max": {name: max(factors, default=None) for name, factors in ends.items()},
            "power_range_pct": self._power_pct.range,
            "duration_range_s": self._duration_s.range,
        }
        if self.name == "co2":
            summary["max_duration_s"] = number(self._longest_s(self.threshold_pct))
        if weighting.applies:
            cold = {name: number(ranking.cold[name].high) for name in self._limits}
            weighted = {name: _weighted(cold[name], warm[name], weighting.cold_weight) for name in self._limits}
            summary |= {"cf": weighted, "cf_cold": cold, "cf_warm": warm}
        return summary

    def table(self) -> Columns:
        windows = self._windows.columns
        return windows | {"valid": as_flags(self._valid(windows, self.threshold_pct))} if windows else {}


def total_key(species: str) -> str:
    return {"co2": "co2_kg", "pn": "pn_count"}.get(species, f"{species}_g")


def _weighted(cold: float | None, warm: float | None, cold_weight: float) -> float | None:
    return None if cold is None or warm is None else cold_weight * cold + (1 - cold_weight) * warm
