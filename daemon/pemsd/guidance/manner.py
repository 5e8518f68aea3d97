"""When to ask for another pace, or for more load. What has been asked stands until there is room to spare."""

from pemsd.guidance.demands import MOTORWAY, URBAN
from pemsd.guidance.forecast import Forecast
from pemsd.guidance.journey import Journey
from pemsd.guidance.planner import Plan

_JUDGED_AFTER_S = 300  # a part's first minutes say little of its speed and load
_NEAR_KMH, _RELEASE_KMH = 2.0, 2.0  # from a limit of the mean, and further until the pace is free again
_JAM_KMH = 7.0  # the motorway keeps this much more in hand
_LOAD_ON, _LOAD_OFF = 1.2, 1.5  # times the least power of a valid window
_WINDOWS_ON, _WINDOWS_OFF = 0.1, 0.25  # above the share of windows that must be valid
_WORK_ON, _WORK_OFF = 0.4, 1.2  # the slack to the upper work limit
_MOST_TOWN_LOAD = 0.35  # of maximum power
_SLOW_WARM_UP_S = 1500


def must_save_work(plan: Plan, already: bool) -> bool:
    return plan.work_slack < (_WORK_OFF if already else _WORK_ON)


def ask_pace(journey: Journey, forecast: Forecast, plan: Plan, asked: str | None, load: str | None) -> str | None:
    demands, part = journey.demands, forecast.part
    (low, high), mean_kmh, seen_s = demands.mean_kmh[part], forecast.mean_kmh[part], forecast.measured_s[part]
    if part not in demands.used:
        return None
    slow_kmh, fast_kmh = (_NEAR_KMH + _RELEASE_KMH * (asked == pace) for pace in ("faster", "slower"))
    young = seen_s < _JUDGED_AFTER_S * demands.scale
    # Air drag is work, and the shares do not let a part be cut short.
    if part != URBAN and must_save_work(plan, asked == "slower"):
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


def ask_load(journey: Journey, forecast: Forecast, plan: Plan, asked: str | None) -> str | None:
    demands, part, ranking = journey.demands, forecast.part, journey.course.methods["work"].ranking
    in_town = part == URBAN
    slow_to_warm = forecast.cold_s and journey.samples * journey.step_s > _SLOW_WARM_UP_S
    # The longer urban windows take, the longer the whole trip must be.
    windows_take_too_long = demands.needs_urban_window and (
        asked or must_save_work(plan, False) or plan.urban_shortfall
    )
    can_do_more = forecast.power_kw[part] < _MOST_TOWN_LOAD * demands.max_power_kw
    if in_town and (slow_to_warm or (windows_take_too_long and can_do_more)):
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
