"""Solves the remaining rules together.

A candidate is a way to end the trip: so much longer in this part, and a share for each part still to come. Each rule
gives each candidate a slack, which is 0 on the rule's limit and 1 with a comfortable margin. Lacking margin costs a
little, and a broken rule much. The driver may leave the part whenever the best way on from there costs hardly more
than the best of all.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from pemsd.columns import Bools, Floats, or_else
from pemsd.guidance.demands import MOTORWAY, URBAN, Band, Demands
from pemsd.guidance.forecast import Forecast, Windows

# Fine where the moment to leave is near.
_STAYS_S = 60 * np.concatenate(
    [np.arange(*steps) for steps in ((0, 8, 0.5), (8, 24, 1), (24, 60, 2), (60, 140, 4), (140, 620, 20))]
)
_ACROSS_THE_BAND = np.array([0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97])
_SHARE_MARGINS, _RESERVE_WHTC = (0.018, 0.035, 0.035), (0, 0.9, 1.2)  # by the number of parts to come
_WORK_MARGIN_WHTC, _WINDOWS_MARGIN, _SPEED_MARGIN_KMH = 0.15, 0.1, 1.5
_LOSS_MARGINS = (0.3, 0.55, 0.55)  # of the allowance
# Feared: one long tunnel, and this share of the rate of loss so far, as if the test had begun with some open sky.
_TUNNEL_S, _TUNNELS_RECUR, _OPEN_SKY_S = 70, 0.6, 900
_EXPOSURE_COST = 2.5
_URBAN_MARGIN_S = 600
_BROKEN, _TIGHT = 6.0, 0.3
_AS_GOOD = 0.3
# A driver acts at the range's start. To move on, that must be near the best; to finish, what is won needs no margin.
_AS_GOOD_TO_MOVE_ON, _AS_GOOD_TO_FINISH = 0.08, 0.7
_SPARE_URBAN, _SHORTFALL_COST = 1.1, 4.0
_SLOWER_SAVES = 0.17
_ROOM_TO_ACT_S = 300  # a junction or a place to stop is not always at hand
_ROOM_TO_STOP = 1.6  # times as much, for the way out counts too
_MOST_RIVALS = 200
_WINDOW_STARTS = np.linspace(0, 1, 48, endpoint=False) + 1 / 96


@dataclass(frozen=True)
class Plan:
    stay_s: Band  # from now
    may_leave: bool  # at once, by the forecast, if need be without margins
    next_part: int | None
    outlook: str
    trip_s: float  # the time that counts, at the end
    left_s: float
    work_kwh: float
    work_slack: float  # to the upper limit, without driving more slowly
    urban_shortfall: float
    valid_share: float


def catch_up_kmh(band_kmh: Band) -> Band:
    """The mean speeds asked of a driver who is too slow, and of one who is too fast."""
    low, high = band_kmh
    return (low + 10, low + 5) if math.isinf(high) else (low + (high - low) / 3, high - (high - low) / 3)


def make_plan(demands: Demands, forecast: Forecast) -> Plan:
    later = [part for part in demands.used if part > forecast.part]
    plan = _Candidates(demands, forecast, later).best()
    earlier = [part for part in demands.used if part < forecast.part]
    if demands.by_map and earlier and plan.outlook == "poor":  # by the map, a part may come back
        return_plan = _Candidates(demands, forecast, earlier + later).best()
        return plan if return_plan.outlook == "poor" else return_plan
    return plan


class _Candidates:
    """Arrays have a row for each stay, and a column for each choice of the other parts' shares."""

    def __init__(self, demands: Demands, forecast: Forecast, others: list[int]) -> None:
        self._demands, self._forecast, self._others = demands, forecast, others
        part, done_s = forecast.part, forecast.done_s
        self._least_s = max(forecast.cold_s, forecast.urban_window_s) if part == URBAN else 0.0
        self._stays_s = self._least_s + _STAYS_S * demands.scale
        bands = (demands.shares[other] for other in others)
        choices = list(product(*(low + (high - low) * _ACROSS_THE_BAND for low, high in bands)))
        shares = np.array(choices).reshape(len(choices), len(others))
        self.more_s = np.zeros((3, len(self._stays_s), len(choices)))  # that count
        self.more_s[part] = np.maximum(self._stays_s - forecast.uncounted_s, 0)[:, None]
        fixed_s = done_s.sum() - done_s[others].sum() + self.more_s[part]
        trip_s = fixed_s / np.maximum(1 - shares.sum(axis=1), 0.01)
        for index, other in enumerate(others):
            self.more_s[other] = np.maximum(shares[:, index] * trip_s - done_s[other], 0)
        self.trip_s = np.maximum(done_s.sum() + self.more_s.sum(axis=0), 1)
        self.left_s = forecast.uncounted_s + self.more_s.sum(axis=0)
        self._more_kwh = forecast.power_kw[:, None, None] * self.more_s / 3600
        warm_up_kwh = forecast.power_kw[part] * forecast.uncounted_s / 3600
        self.work_kwh = forecast.work_kwh + warm_up_kwh + self._more_kwh.sum(axis=0)
        doubt_kwh = (forecast.doubt[:, None, None] * self._more_kwh).sum(axis=0)
        self._margin_kwh = _WORK_MARGIN_WHTC * demands.whtc_kwh + doubt_kwh

    def best(self) -> Plan:
        slacks = np.array([*self._shares(), *self._speeds(), *self._work(), *self._losses(), *self._return_to_town()])
        shortfall = self._urban_shortfall()
        cost = _cost(slacks).sum(axis=0) + _SHORTFALL_COST * shortfall
        cost += _EXPOSURE_COST * self._exposure()
        valid_share = self._valid_shares(cost)
        window_slack = self._window_slack(valid_share)
        cost = or_else(cost + _cost(window_slack), np.inf)
        slacks = np.concatenate((slacks, window_slack[None]))
        stays, choices = np.arange(len(cost)), cost.argmin(axis=1)
        cost, slacks = cost[stays, choices], slacks[:, stays, choices]
        stay, broken = int(cost.argmin()), (slacks < 0).sum(axis=0)
        best, slack = (stay, choices[stay]), slacks[:, stay].min()
        possible = np.isfinite(cost) & (broken <= broken[stay])
        first = _around(cost <= cost[stay] + (_AS_GOOD_TO_MOVE_ON if self._others else _AS_GOOD_TO_FINISH), stay)[0]
        last = _around(cost <= cost[stay] + _AS_GOOD, stay)[1]
        wanted = [other for other in self._others if self.more_s[other][best] > 0]
        return Plan(
            stay_s=self._with_room([first, last], _around(possible, stay)),
            may_leave=not self._least_s and bool(possible[0]) and self._mean_is_in_range(),
            next_part=next(iter(wanted), None),
            outlook="poor" if slack < 0 else "tight" if slack < _TIGHT else "good",
            trip_s=float(self.trip_s[best]),
            left_s=float(self.left_s[best]),
            work_kwh=float(self.work_kwh[best]),
            work_slack=float((self._demands.work_kwh[1] - self.work_kwh[best]) / self._margin_kwh[best]),
            urban_shortfall=float(shortfall[best]),
            valid_share=float(valid_share[best]),
        )

    def _mean_is_in_range(self) -> bool:
        """Leaving a part with its mean out of range loses the test for certain. No forecast outweighs that."""
        demands, part = self._demands, self._forecast.part
        low, high = demands.mean_kmh[part]
        return demands.by_map or part not in demands.used or bool(low <= self._forecast.mean_kmh[part] <= high)

    def _with_room(self, good: list[int], possible: list[int]) -> Band:
        """A narrow range is widened as far as the rules allow, earlier first: nobody acts before being told."""
        (from_s, to_s), (earliest_s, latest_s) = self._stays_s[good], self._stays_s[possible]
        room_s = _ROOM_TO_ACT_S * self._demands.scale
        from_s = max(min(from_s, to_s - room_s * (1 if self._others else _ROOM_TO_STOP)), earliest_s)
        return float(from_s), float(max(to_s, min(from_s + room_s, latest_s)))

    def _shares(self) -> list[Floats]:
        """The more parts are to come, the more room is kept for jams and tunnels."""
        slacks, margin = [], _SHARE_MARGINS[len(self._others)]
        for part, (low, high) in enumerate(self._demands.shares):
            share = (self._forecast.done_s[part] + self.more_s[part]) / self.trip_s
            slacks.append(np.minimum(share - low if low else np.inf, high - share) / margin)
        return slacks

    def _speeds(self) -> list[Floats]:
        """Where a mean is off, the driver is told so, and is taken to catch up."""
        forecast, slacks = self._forecast, []
        for part in (part for part in (forecast.part, *self._others) if part in self._demands.used):
            (low, high), mean_kmh = self._demands.mean_kmh[part], forecast.mean_kmh[part]
            faster_kmh, slower_kmh = catch_up_kmh((low, high))
            coming_kmh = max(mean_kmh if part == MOTORWAY else min(mean_kmh, slower_kmh), faster_kmh)
            time_s = np.maximum(forecast.measured_s[part] + self.more_s[part], 1)
            end_kmh = coming_kmh + (mean_kmh - coming_kmh) * forecast.measured_s[part] / time_s
            run_out_kmh = forecast.run_out_kmh_s / time_s * (part == self._demands.used[-1])
            slacks.append(np.minimum(end_kmh - run_out_kmh - low, high - end_kmh) / _SPEED_MARGIN_KMH)
        return slacks

    def _work(self) -> list[Floats]:
        low_kwh, high_kwh = self._demands.work_kwh
        # A trip planned as short as allowed leaves a jam or a tunnel too much weight.
        reserve_kwh = _RESERVE_WHTC[len(self._others)] * self._demands.whtc_kwh
        # The fast parts that are still to come can be driven more slowly, if need be.
        saving_kwh = _SLOWER_SAVES * self._more_kwh[[part for part in self._others if part != URBAN]].sum(axis=0)
        lacking_kwh = np.tensordot(self._forecast.power_kw - self._forecast.weak_kw, self.more_s, 1) / 3600
        return [
            (self.work_kwh - lacking_kwh - low_kwh) / (self._margin_kwh + reserve_kwh),
            (high_kwh - self.work_kwh + saving_kwh) / self._margin_kwh,
        ]

    def _losses(self) -> list[Floats]:
        """A longer test allows more. A loss beyond all hope must not outweigh the rules that can still be met."""
        test_s, margin = np.maximum(self._forecast.test_s + self.left_s, 1), _LOSS_MARGINS[len(self._others)]
        return [np.maximum((1 - needed_s / test_s) / margin, -1) for needed_s in self._forecast.diluting_s]

    def _exposure(self) -> Floats:
        """From 0 to 1: how much of the tunnels still to be feared the GPS allowance could not take."""
        forecast, scale = self._forecast, self._demands.scale
        if not forecast.gps_loss_s:
            return np.zeros(self.trip_s.shape)
        loss_rate = _TUNNELS_RECUR * forecast.gps_loss_s / (forecast.test_s + _OPEN_SKY_S * scale)
        spare_s = self._demands.gps_loss_share * (forecast.test_s + self.left_s) - forecast.gps_loss_s
        return np.asarray(np.clip(1 - spare_s / (_TUNNEL_S * scale + loss_rate * self.left_s), 0, 1))

    def _return_to_town(self) -> list[Floats]:
        if self._forecast.part == URBAN or not self._forecast.urban_window_s:
            return []
        spare_s = self.more_s[URBAN] - self._forecast.urban_window_s
        return [np.maximum(spare_s / (_URBAN_MARGIN_S * self._demands.scale), -1)]

    def _urban_shortfall(self) -> Floats:
        """From 0 to 1. With more urban windows than the percentile drops in all, one stays, whatever is emitted."""
        forecast, demands = self._forecast, self._demands
        if forecast.part != URBAN or not demands.needs_urban_window:
            return np.zeros(self.trip_s.shape)
        urban_s = forecast.urban_windows_s + self._stays_s[:, None] - forecast.urban_window_s
        last_window_s = 3600 * demands.whtc_kwh / forecast.power_kw[demands.used[-1]]
        wanted_s = _SPARE_URBAN * demands.dropped_share * (self.trip_s - last_window_s)
        return np.asarray(np.clip(1 - urban_s / np.maximum(wanted_s, 1), 0, 1))

    def _window_slack(self, valid_share: Floats) -> Floats:
        return (valid_share - self._demands.valid_share) / _WINDOWS_MARGIN

    def _valid_shares(self, cost: Floats) -> Floats:
        """Windows are dear to foresee. Each stay's best candidate gets them, and then those that may still beat it."""
        shares = np.full(cost.shape, np.nan)

        def foresee(which: Bools) -> Floats:
            if which.any():
                shares[which] = np.min([self._valid_share(item, which) for item in self._forecast.windows], axis=0)
            return or_else(cost + _cost(self._window_slack(shares)), np.inf)

        firsts = np.arange(cost.shape[1]) == cost.argmin(axis=1)[:, None]
        to_beat = foresee(firsts & (cost <= cost.min() + 3 * _BROKEN)).min(axis=1, keepdims=True)
        rivals = ~firsts & (cost < np.minimum(to_beat, to_beat.min() + _AS_GOOD))
        if rivals.sum() > _MOST_RIVALS:
            rivals &= cost < np.partition(cost[rivals], _MOST_RIVALS)[_MOST_RIVALS]
        foresee(rivals)
        return shares

    def _valid_share(self, windows: Windows, which: Bools) -> Floats:
        """Tries starts spread over the open windows and the rest of the trip."""
        order = [self._forecast.part, *self._others]
        more_s = self.more_s[order][:, which, None]
        begins_s, rates = np.cumsum(more_s, axis=0) - more_s, windows.rate_per_s[order, None, None]

        def amount(time_s: Floats) -> Floats:
            coming = (rates * np.minimum(np.maximum(time_s - begins_s, 0), more_s)).sum(axis=0)
            return np.asarray(coming + np.interp(time_s, windows.ago_s, windows.amount, right=0))

        span_s = more_s.sum(axis=0) - windows.ago_s[0]
        starts_s = windows.ago_s[0] + span_s * _WINDOW_STARTS
        needed = amount(starts_s) + 1
        closed_s = span_s[:, 0] * ((rates * more_s).sum(axis=0) >= needed).mean(axis=1)
        valid_s = span_s[:, 0] * (amount(starts_s + self._demands.longest_window_s) >= needed).mean(axis=1)
        return np.asarray((windows.valid + valid_s) / np.maximum(windows.closed + closed_s, 1))


def _cost(slack: Floats) -> Floats:
    """Beyond a limit it grows in a straight line, so that one hopeless rule does not drown the others."""
    return np.where(slack < 0, _BROKEN - 2 * slack, (1 - np.minimum(slack, 1)) ** 2)


def _around(holds: Bools, index: int) -> list[int]:
    """The first and last index of the run of true values at an index."""
    ends = np.flatnonzero(~holds)
    return [int(ends[ends < index].max(initial=-1)) + 1, int(ends[ends > index].min(initial=len(holds))) - 1]
