"""Follows the live pass, and gives the status its `guidance`."""

from collections.abc import Iterator

from pemsd.columns import Columns, Json, column, length, rows
from pemsd.conformity.checks.base import FAIL, WARN
from pemsd.conformity.evaluation import Evaluation
from pemsd.guidance import instruction
from pemsd.guidance.advice import Advice, Held, advise
from pemsd.guidance.demands import find_demands
from pemsd.guidance.journey import Journey
from pemsd.guidance.progress import describe_parts, describe_urban_window, describe_work
from pemsd.guidance.proofs import find_proofs
from pemsd.guidance.speedometer import Speedometer
from pemsd.guidance.state import describe_state
from pemsd.guidance.warnings import Scene, find_warnings
from pemsd.guidance.words import Reason

REVIEW_EVERY_S = 30
_RESTING_S = 120  # longer than a start-stop system keeps an engine off
_SPEED_AWAITED_S = 60


class Guide:
    """Advice has a memory. It is reviewed at fixed samples only, so it depends on neither blocks nor statuses."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation = evaluation
        self._review_every = round(REVIEW_EVERY_S / evaluation.course.step_s)
        self._seen = 0
        self._now_s = 0.0
        self._finished = False
        self.speedometer = Speedometer()
        self._begin()

    def _begin(self) -> None:
        course = self._evaluation.course
        self._journey = Journey(course, find_demands(course))
        self._advice: Advice | None = None
        self._lost: list[Reason] = []
        self._fuel_is_inconsistent = Held(False)

    def pieces(self, block: Columns) -> Iterator[Columns]:
        """The block, cut at the reviews. Give each piece to the evaluation, and then to `follow`."""
        start = 0
        while start < length(block):
            stop = start + self._review_every - self._seen % self._review_every
            yield rows(block, slice(start, stop))
            start = stop

    def follow(self, piece: Columns) -> None:
        course = self._evaluation.course
        if course is not self._journey.course:  # the operator's start begins the test anew
            self._begin()
        self._seen, self._now_s = self._seen + length(piece), float(piece["time_s"][-1])
        self._finished |= bool((column(piece, "finished") == 1).any())
        if course.samples > self._journey.samples:
            self._journey.feed(self._evaluation.assessed)
        if course.samples and not (self._seen % self._review_every or self._lost or self._finished):
            self._review(self._evaluation.result({})["checks"])

    def _review(self, checks: Json) -> None:
        self._lost = find_proofs(self._journey, checks, finished=False)
        failing = checks["fuel_consistency"]["status"] in (WARN, FAIL)
        self._fuel_is_inconsistent = self._fuel_is_inconsistent.then(failing, self._now_s)
        self._advice = self._advise(checks)

    def _advise(self, checks: Json) -> Advice | None:
        if self._journey.demands.lacking:
            return None
        return advise(self._advice, self._journey, self._evaluation.recent, checks, self._now_s)

    def describe(self, figures: Json, sources: Json, zeroed_s: float | None) -> Json:
        """`figures` are the evaluation's as they stand. Changes nothing."""
        journey, checks, advice, now_s = self._journey, figures["checks"], self._advice, self._now_s
        proofs = self._lost or find_proofs(journey, checks, self._finished)
        if proofs or self._finished:
            advice = None
        elif not (advice and advice.fits(journey)):  # a new part cannot wait for the next review
            advice = self._advise(checks)
        urban_window, order = describe_urban_window(journey, checks), self._instruction(advice, checks, bool(proofs))
        speed_kmh, fuel_is_inconsistent = self.speedometer.highest_kmh, self._fuel_is_inconsistent.value
        samples = self._evaluation.recent
        scene = Scene(
            journey, samples, checks, sources, advice, order, now_s, speed_kmh, zeroed_s, fuel_is_inconsistent
        )
        has_urban_window = urban_window["state"] == "above_percentile"
        return describe_state(figures, proofs, self._finished, has_urban_window, not journey.work_is_whole) | {
            "instruction": order,
            "outlook": advice.outlook.value if advice else "poor" if proofs else None,
            "parts": describe_parts(journey, advice, now_s),
            "work": describe_work(journey, advice),
            "urban_window": urban_window,
            "warnings": find_warnings(scene),
        }

    def _instruction(self, advice: Advice | None, checks: Json, lost: bool) -> Json:
        journey, demands = self._journey, self._journey.demands
        if self._finished:
            return instruction.plain("done", "The test is finished.")
        if lost:
            return instruction.plain("abandon", "Stop where it is safe, and tell the engineer.")
        if not advice:
            return instruction.plain("wait", f"Ask the engineer: the settings lack {', '.join(demands.lacking)}.")
        if not journey.samples:
            if checks["payload"]["status"] == FAIL:
                return instruction.plain("wait", "Do not start the engine: the payload is not within the rules.")
            return instruction.start(demands)
        if not (journey.course.trip.known or demands.by_map) and journey.samples * journey.step_s > _SPEED_AWAITED_S:
            return instruction.plain("wait", "Ask the engineer: the logger gets no vehicle speed.")
        order = instruction.drive(advice, demands, self._now_s)
        if order["action"] == "pull_in" and self._is_resting(0):
            return instruction.plain("wait", "Start the engine and let it idle: the route is not complete yet.")
        if self._is_resting(_RESTING_S):
            if order["action"] == "finish":
                return order | {"text": "The route is complete. Leave the engine off, and finish the test."}
            return instruction.plain(
                "wait", "Start the engine and drive on soon: this stop counts as part of the trip."
            )
        return order

    def _is_resting(self, least_s: float) -> bool:
        course = self._journey.course
        if self._now_s - (course.end_s or 0) < least_s:
            return False
        return bool(self._evaluation.recent["engine_speed_rpm"][-1] <= course.rules.test.engine_on_rpm)
