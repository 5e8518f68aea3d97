"""Finds the test among the samples, and gives the verdict as it stands."""

from dataclasses import asdict

import numpy as np

from pemsd.columns import Bools, Columns, ColumnStore, Json, column, has_values, length
from pemsd.compare import above, at_most
from pemsd.conformity.checks import consistency, coverage, route, start, vehicle, windows
from pemsd.conformity.checks.base import FAIL, NOT_ASSESSED, Check, figure
from pemsd.conformity.checks.drift import DriftCheck
from pemsd.conformity.course import Course, LeftOut
from pemsd.conformity.history import History, Overview, Shelves
from pemsd.conformity.limits import LABELS, find_limits
from pemsd.emissions.drift import Drift
from pemsd.settings.setup import Setup

CHECKS: tuple[type[Check], ...] = (
    start.RecordingBeforeStart,
    start.SampleRate,
    start.ColdStart,
    start.Payload,
    start.UrbanStart,
    route.TripShares,
    route.TripSpeeds,
    route.PartOverspeed,
    route.Length,
    windows.ValidWindows,
    windows.ColdWarmWindows,
    windows.UrbanWindows,
    coverage.GpsLoss,
    coverage.DataGaps,
    coverage.Ambient,
    consistency.FuelConsistency,
    DriftCheck,
    vehicle.Regeneration,
    vehicle.ObdFaults,
    consistency.Torque,
    consistency.Odometer,
    consistency.PressureAltitude,
    consistency.Bsfc,
)
_NEEDED_CHANNELS = ("engine_speed_rpm", "engine_power_kw", "exhaust_flow_kgh", "co2_ppm", "nox_ppm")
_NEEDED_SETTINGS = ("test.rules", "engine.fuel", "engine.max_power_kw", "engine.whtc_work_kwh", "engine.whtc_co2_kg")
_LEFT_OUT_WORDS = {
    LeftOut.ZERO_CHECK: "as zero checks",
    LeftOut.AMBIENT: "for ambient pressure or temperature",
    LeftOut.MISSING: "for a missing signal",
}


def needed_channels(setup: Setup) -> tuple[str, ...]:
    return (*_NEEDED_CHANNELS, "coolant_k") if setup.rules.cold_warm_windows.applies else _NEEDED_CHANNELS


def missing_settings(setup: Setup) -> list[str]:
    places = (key.split(".") for key in _NEEDED_SETTINGS)
    return [f"{part}.{key}" for part, key in places if getattr(getattr(setup.settings, part), key) is None]


def _running(setup: Setup, block: Columns) -> Bools:
    """Engine on, and not after the operator's finish."""
    running = above(column(block, "engine_speed_rpm"), setup.rules.test.engine_on_rpm)
    running &= ~np.logical_or.accumulate(column(block, "finished") == 1)  # a table may flag only the moment
    return running


def test_span_s(setup: Setup, samples: Columns) -> tuple[float, float]:
    """The times of the test's first and last sample; infinite where the engine never ran."""
    running = _running(setup, samples)
    running[: np.argmax(column(samples, "started") == 1)] = False
    time_s = samples["time_s"][running]
    return (float(time_s[0]), float(time_s[-1])) if len(time_s) else (np.inf, np.inf)


def _put_outside(samples: Columns, count: int) -> None:
    if count:
        samples["_left_out"][:count], samples["_part"][:count] = LeftOut.OUTSIDE_TEST, np.nan


class Evaluation:
    """With shelves, old samples and closed windows leave memory. The figures are the same."""

    def __init__(self, setup: Setup, step_s: float, measured: set[str], shelves: Shelves | None = None) -> None:
        self._setup, self._step_s, self._measured = setup, step_s, measured
        self._limits, self._unmeasured = find_limits(setup, measured)
        self._shelves = shelves or ColumnStore
        self._history = History(step_s, shelves() if shelves else None)
        self.absent = list(needed_channels(setup))
        self._started: int | None = None  # the index of the operator's start
        self._operator_finished = False
        self._begin()

    def _begin(self) -> None:
        self.course = Course(self._setup, self._step_s, self._limits, self._measured, self._shelves)
        self._checks = [check(self.course) for check in CHECKS]
        self.assessed: Columns = {}  # the samples that joined the test last
        self._fed: int | None = None  # the index after the last sample known to belong to the test

    @property
    def samples(self) -> Columns:
        """All of them. With shelves this takes time and memory, so a status uses `recent` and `overview`."""
        samples = self._history.everything()
        _put_outside(samples, self._started or 0)
        if samples and self.course.trip.by_map and not self.course.trip.known:
            return samples | {"_part": np.full(length(samples), np.nan)}
        return samples

    @property
    def recent(self) -> Columns:
        return self._history.recent

    def overview(self) -> Overview:
        overview = self._history.overview()
        for columns in overview:
            columns["_part"][overview.first["time_s"] < (self.course.start_s or 0)] = np.nan
        return overview

    def feed(self, block: Columns) -> None:
        """Samples with the engine off wait, for they belong to the test only if it runs again."""
        offset, count = len(self._history), length(block)
        outside = {"_left_out": np.full(count, float(LeftOut.OUTSIDE_TEST)), "_part": np.full(count, np.nan)}
        self._history.extend(block | outside)
        self.absent = [name for name in self.absent if not has_values(block, name)]
        running = _running(self._setup, block) & (not self._operator_finished)
        self._operator_finished |= bool((column(block, "finished") == 1).any())
        started = column(block, "started") == 1
        if started.any() and self._started is None:
            self._started = offset + int(started.argmax())
            _put_outside(self.recent, length(self.recent))
            running[: started.argmax()] = False
            self._begin()
        if running.any():
            first, last = np.flatnonzero(running)[[0, -1]].tolist()
            if self._fed is None:
                self._fed = self.course.samples_before = offset + first
            self._assess(self._history.view(self._fed, offset + last + 1))
            self._fed = offset + last + 1
        self._history.settle(offset + count if self._fed is None or self._operator_finished else self._fed)

    def _assess(self, samples: Columns) -> None:
        block = self.assessed = self.course.feed(samples)
        samples["_left_out"][:], samples["_part"][:] = block["_left_out"], block["_part"]
        for check in self._checks:
            check.feed(block)

    def result(self, drifts: dict[str, Drift]) -> Json:
        course = self.course
        drift = next(check for check in self._checks if isinstance(check, DriftCheck))
        drift.drifts = drifts
        checks = {check.key: check.result() for check in self._checks}
        methods = {name: method.summary() for name, method in course.methods.items()}
        missing = self.absent + missing_settings(self._setup)
        verdict, reasons = self._verdict(missing, checks, methods["work"]["cf"])
        could_void = (check.key for check in self._checks if check.voids and not check.exemption)
        return {
            "verdict": verdict,
            "reasons": reasons,
            "missing": missing,
            "unassessed": [key for key in could_void if checks[key]["status"] == NOT_ASSESSED] + self._unmeasured,
            "test": course.summary(),
            "evaluation_start_s": course.evaluation.time_s,
            "limits": {name: asdict(limit) for name, limit in self._limits.items()},
            "windows": methods,
            "totals": course.totals(),
            "test_totals": course.totals(whole_test=True),
            "trip": course.trip.summary(),
            "driving": course.trip.driving(),
            "checks": checks,
            "drift": drift.describe(),
        }

    def _mostly_left_out(self) -> list[str]:
        counts = self.course.left_out
        return [
            f"{self.course.duration_s(counts[why]):g} s of the test were left out {words}."
            for why, words in _LEFT_OUT_WORDS.items()
            if counts[why] > counts[LeftOut.NO]
        ]

    def _verdict(self, missing: list[str], checks: Json, factors: Json) -> tuple[str, list[str]]:
        if missing:
            kinds = (("No values for", self.absent), ("The settings lack", missing_settings(self._setup)))
            return "incomplete", [f"{words} {', '.join(names)}." for words, names in kinds if names]
        if not self.course.samples:
            return "incomplete", ["The engine has not run."]
        unclosed = [LABELS.get(name, name) for name, method in self.course.methods.items() if not method.count]
        failed = [check["message"] for check in checks.values() if check["status"] == FAIL]
        if failed and "work" not in unclosed:
            return "void", failed
        if unclosed:
            return "incomplete", [f"No {' or '.join(unclosed)} window has closed.", *self._mostly_left_out()]
        if None in factors.values():  # only a measured excess may fail an engine
            return "incomplete", ["No conformity factor follows from the windows that have closed."]
        reasons = [
            f"The {LABELS[name]} conformity factor is {figure(factors[name], limit.max_cf, decimals=3)}, "
            f"above {limit.max_cf:g}."
            for name, limit in self._limits.items()
            if not at_most(factors[name], limit.max_cf)
        ]
        verdict = "fail" if reasons else "pass"
        reasons = reasons or ["No check failed, and each conformity factor is within its limit."]
        if self._unmeasured:
            reasons.append(f"Not assessed, for want of a channel: {', '.join(LABELS[n] for n in self._unmeasured)}.")
        return verdict, reasons
