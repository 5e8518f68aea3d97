"""Checks that nothing was lost on the way."""

import numpy as np

from pemsd.columns import Columns, Json, column
from pemsd.compare import at_most
from pemsd.conformity.checks.base import FAIL, PASS, WARN, Check, Finding, at, figure, judge, not_assessed
from pemsd.conformity.course import Course, LeftOut
from pemsd.conformity.tally import Range, Stretches
from pemsd.timeline.positions import measured


class GpsLoss(Check):
    key, unit = "gps_loss", "%"

    def __init__(self, course: Course) -> None:
        super().__init__(course)
        self._has_gps = False
        self._lost = Stretches(ignore_up_to=int(self.rules.gps_loss.bridged_s / course.step_s + 1e-6) - 1)

    @property
    def limit(self) -> float:
        return self.rules.gps_loss.limit_pct

    def feed(self, block: Columns) -> None:
        self._has_gps |= not np.isnan(column(block, "gps_filled")).all()
        self._lost.add(block["time_s"], ~measured(block))

    def find(self) -> Finding:
        if not self._has_gps:
            return not_assessed("no GPS")
        lost_pct, (longest, from_s) = 100 * self._lost.count / self.course.samples, self._lost.longest
        message = f"{figure(lost_pct, self.limit)} % of the test has no measured position; {self.limit:g} % is allowed."
        if longest:
            message += f" The longest gap, {self.course.duration_s(longest):g} s, began {at(from_s)}."
        return Finding(judge(at_most(lost_pct, self.limit)), message, lost_pct)


class DataGaps(Check):
    key = "data_gaps"

    @property
    def limit(self) -> Json:
        return {"missing_pct": self.rules.data_gaps.limit_pct, "longest_s": self.rules.data_gaps.stretch_s}

    def find(self) -> Finding:
        course, rule = self.course, self.rules.data_gaps
        missing_pct, longest_s = 100 * course.gaps.count / course.samples, course.duration_s(course.gaps.longest[0])
        value = {"missing_pct": missing_pct, "longest_s": longest_s}
        if not course.gaps.count:
            return Finding(PASS, "No signal that the windows need was missing.", value)
        names = [
            f"{name} for {course.duration_s(count):g} s" for name, count in course.gaps_by_channel.items() if count
        ]
        message = (
            f"{figure(missing_pct, rule.limit_pct)} % of the test lacks a signal: {', '.join(names)}. "
            f"The longest gap, {longest_s:g} s, began {at(course.gaps.longest[1])}. "
            f"More than {rule.limit_pct:g} %, or {rule.stretch_s:g} s at a stretch, voids the test."
        )
        tolerable = at_most(missing_pct, rule.limit_pct) and at_most(longest_s, rule.stretch_s)
        return Finding(WARN if tolerable else FAIL, message, value)


class Ambient(Check):
    key, unit, voids, limit = "ambient", "s", False, 0

    def __init__(self, course: Course) -> None:
        super().__init__(course)
        self._missing, self._outside = Stretches(), Stretches()
        self._weather = {name: Range() for name in ("ambient_k", "ambient_kpa", "humidity_pct", "altitude_m")}

    def feed(self, block: Columns) -> None:
        self._missing.add(block["time_s"], np.isnan(column(block, "ambient_k") + column(block, "ambient_kpa")))
        self._outside.add(block["time_s"], block["_left_out"] == LeftOut.AMBIENT)
        for name, extent in self._weather.items():
            extent.add(column(block, name))

    def find(self) -> Finding:
        missing_s = self.course.duration_s(self._missing.count)
        outside_s = self.course.duration_s(self.course.left_out[LeftOut.AMBIENT])
        message = f"{outside_s:g} s outside the ambient limits were left out, first {at(self._outside.first_s)}."
        if not outside_s:
            message = "No sample was left out for the weather."
        if missing_s:
            message = (
                f"Ambient temperature or pressure is missing for {missing_s:g} s, first {at(self._missing.first_s)}; "
                f"those samples are evaluated all the same. {message}"
            )
        ranges = {name: extent.range for name, extent in self._weather.items()}
        return Finding(judge(not missing_s, WARN), message, missing_s, {"ranges": ranges})
