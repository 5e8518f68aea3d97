"""Holds the plan steady: a driver must be able to trust what the tablet said a minute ago."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from pemsd.columns import Columns, Json
from pemsd.conformity.checks.base import FAIL
from pemsd.guidance.demands import MOTORWAY, URBAN, Band
from pemsd.guidance.forecast import Forecast, make_forecast
from pemsd.guidance.journey import Journey
from pemsd.guidance.planner import Plan, make_plan

_SETTLES_S = 120
_JUDGED_AFTER_S = 300  # a part's first minutes say little of its speed and load
_NEAR_KMH, _RELEASE_KMH = 2.0, 2.0  # from a limit of the mean, and further until the pace is free again
_JAM_KMH = 7.0  # the motorway keeps this much more in hand
_LOAD_ON, _LOAD_OFF = 1.2, 1.5  # times the least power of a valid window
_WINDOWS_ON, _WINDOWS_OFF = 0.1, 0.25  # above the share of windows that must be valid
_WORK_ON, _WORK_OFF = 0.4, 1.2  # the slack to the upper work limit
_SLOW_WARM_UP_S = 1500
# A deadline moves only by more than this: seconds, and a share of the time that is left.
_EARLIER, _LATER = (60, 0.2), (90, 0.3)
_DEADLINE_SETTLES = 0.1  # of the time that is left
_TOTALS_MOVE = 0.04
_ROUTE_CHECKS = ("trip_shares", "trip_speeds", "test_length", "valid_windows", "gps_loss")

T = TypeVar("T")


@dataclass(frozen=True)
class Held(Generic[T]):
    """A value that gives way only to a disagreement that lasts."""

    value: T
    doubted_since_s: float | None = None

    def then(self, seen: T, now_s: float, settles_s: float = _SETTLES_S) -> "Held[T]":
        since_s = now_s if self.doubted_since_s is None else self.doubted_since_s
        return Held(seen) if seen == self.value or now_s - since_s >= settles_s else Held(self.value, since_s)


@dataclass(frozen=True)
class Advice:
    started: bool
    part: int
    leaving: bool
    next_part: int | None  # None where leaving ends the trip
    from_s: Held[float]  # on the samples' clock, as is `to_s`
    to_s: Held[float]
    counts_from_s: float
    pace: Held[str | None]
    load: Held[str | None]
    saves_work: bool
    outlook: Held[str]
    trip_s: float
    test_s: float
    work_kwh: float

    @property
    def leave_s(self) -> Band:
        return self.from_s.value, max(self.from_s.value, self.to_s.value)

    def fits(self, journey: Journey) -> bool:
        return (self.started, self.part) == (bool(journey.samples), journey.part)


def advise(before: Advice | None, journey: Journey, samples: Columns, checks: Json, now_s: float) -> Advice:
    same = before if before and before.fits(journey) else None
    finishing = bool(same and same.leaving and same.next_part is None)
    forecast = make_forecast(journey, samples, checks, finishing)
    plan = make_plan(journey.demands, forecast)
    from_s, to_s = (Held(now_s + stay_s) for stay_s in plan.stay_s)
    if same:
        from_s, to_s = _steady(same.from_s, from_s.value, now_s), _steady(same.to_s, to_s.value, now_s)
    may_leave = plan.may_leave and (plan.next_part is not None or _route_is_complete(journey, checks))
    due = min(from_s.value - now_s, plan.stay_s[0]) <= 0 and max(from_s.value - now_s, plan.stay_s[0]) <= _SETTLES_S
    leaving = may_leave and (due or bool(same and same.leaving))
    pace, more = (
        same.pace if same else Held[str | None](None),
        _load(journey, forecast, plan, same.load.value if same else None),
    )
    load = same.load.then(more, now_s) if same else Held(more)
    outlook = "tight" if plan.outlook == "poor" and forecast.uncounted_s else plan.outlook  # too early to say
    test_s = journey.samples * journey.step_s + plan.left_s
    return Advice(
        started=bool(journey.samples),
        part=journey.part,
        leaving=leaving,
        next_part=same.next_part if same and same.leaving and leaving else plan.next_part,
        from_s=from_s,
        to_s=to_s,
        counts_from_s=now_s + forecast.uncounted_s,
        pace=pace.then(_pace(journey, forecast, plan, pace.value, load.value), now_s),
        load=load,
        saves_work=same.saves_work if same and pace.value == "slower" else plan.work_slack < _WORK_ON,
        outlook=before.outlook.then(outlook, now_s) if before and before.started else Held(outlook),
        trip_s=_steady_total(same.trip_s, plan.trip_s) if same else plan.trip_s,
        test_s=_steady_total(same.test_s, test_s) if same else test_s,
        work_kwh=_steady_total(same.work_kwh, plan.work_kwh) if same else plan.work_kwh,
    )


def _route_is_complete(journey: Journey, checks: Json) -> bool:
    """All that driving on could mend. Whether an urban window survives the percentile is left out on purpose."""
    course = journey.course
    return (
        all(method.count for method in course.methods.values())
        and all(checks[key]["status"] != FAIL for key in _ROUTE_CHECKS)
        and journey.gaps.total_s <= course.rules.data_gaps.limit_pct / 100 * journey.samples * journey.step_s
    )


def _steady(held: Held[float], new_s: float, now_s: float) -> Held[float]:
    """The further away a deadline is, the more it takes to move it, and for longer."""
    (least_s, share), left_s = _LATER if new_s > held.value else _EARLIER, held.value - now_s
    if abs(new_s - held.value) <= max(least_s, share * left_s):
        return Held(held.value)
    return held.then(new_s, now_s, min(_DEADLINE_SETTLES * left_s, 2 * _SETTLES_S))


def _steady_total(held: float, new: float) -> float:
    return new if abs(new - held) > _TOTALS_MOVE * held else held


def _pace(journey: Journey, forecast: Forecast, plan: Plan, asked: str | None, load: str | None) -> str | None:
    demands, part = journey.demands, forecast.part
    (low, high), mean_kmh, seen_s = demands.mean_kmh[part], forecast.mean_kmh[part], forecast.measured_s[part]
    if part not in demands.used:
        return None
    slow_kmh, fast_kmh = (_NEAR_KMH + _RELEASE_KMH * (asked == pace) for pace in ("faster", "slower"))
    young = seen_s < _JUDGED_AFTER_S * demands.scale
    # Air drag is work, and the shares do not let a part be cut short.
    if part != URBAN and plan.work_slack < (_WORK_OFF if asked == "slower" else _WORK_ON):
        if young or mean_kmh > low + _JAM_KMH + _NEAR_KMH - 2 * _RELEASE_KMH * (asked == "slower"):
            return "slower"
        return "faster" if mean_kmh < low + slow_kmh else None
    if young:
        return None
    if part == MOTORWAY:
        return "faster" if mean_kmh < low + _JAM_KMH + slow_kmh else None
    # A young mean will move towards the middle by itself.
    coming = plan.stay_s[0] / (plan.stay_s[0] + seen_s)
    mean_kmh += ((low + high) / 2 - mean_kmh) * coming * _JUDGED_AFTER_S / (_JUDGED_AFTER_S + seen_s)
    if load and part == URBAN:  # standing is what keeps the power low, so the whole band is used
        slow_kmh, fast_kmh = high - low - 2 * _NEAR_KMH + _RELEASE_KMH * (asked == "faster"), fast_kmh / 2
    return "slower" if mean_kmh > high - fast_kmh else "faster" if mean_kmh < low + slow_kmh else None


def _load(journey: Journey, forecast: Forecast, plan: Plan, asked: str | None) -> str | None:
    demands, part, ranking = journey.demands, forecast.part, journey.course.methods["work"].ranking
    in_town = part == URBAN
    slow_to_warm = forecast.cold_s and journey.samples * journey.step_s > _SLOW_WARM_UP_S
    # The longer urban windows take, the longer the whole trip must be.
    windows_take_too_long = demands.needs_urban_window and (asked or plan.work_slack < _WORK_ON or plan.urban_shortfall)
    if in_town and (slow_to_warm or windows_take_too_long):
        return "more"
    spare_share = plan.valid_share - demands.valid_share
    if spare_share < (_WINDOWS_ON if asked else _WINDOWS_ON / 4):
        return "more"
    needed = (
        spare_share < (_WINDOWS_OFF if asked else _WINDOWS_ON)
        or (in_town and forecast.urban_window_s)
        or (demands.needs_cold_window and not ranking.cold_count)
    )
    weak = forecast.power_kw[part] < demands.least_power_kw * (_LOAD_OFF if asked else _LOAD_ON)
    return "more" if needed and weak else None
