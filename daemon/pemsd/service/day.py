"""A test's day: which actions are allowed now, and when the logger acts by itself."""

from pemsd.columns import SECOND_NS
from pemsd.recording.records import MAX_LENGTH_H, Event

ACTIONS = ("start", "zero", "span", "sample", "note", "finish", "close")
CLOSE_AFTER_FINISH_S = 30 * 60
_IDLE_RECORDING_S = 12 * 3600


class Day:
    def __init__(self, engine_off_s: float) -> None:
        self._engine_off_s = engine_off_s
        self._started = False
        self._finished_s: float | None = None
        self.last_action_s: float | None = None
        self.gas = "sample"  # as the operator last ordered
        self.engine_last_on_s: float | None = None
        self.last_sample_s = 0.0

    @property
    def phase(self) -> str:
        if self._finished_s is not None:
            return "finished"
        return "testing" if self._started or self.engine_last_on_s is not None else "waiting"

    def refusal(self, action: str) -> str | None:
        if action in ("start", "finish") and self.phase == "finished":
            return "The test is finished. Close it to begin the next one."
        if action == "start" and self._started:
            return "The test has already been started."
        if action == "finish" and self.phase == "waiting":
            return "No test has begun: the engine has not run, and start was not given."
        return None

    def note(self, event: Event) -> None:
        if event.kind != "action":
            return
        action, self.last_action_s = event.detail["action"], event.t_ns / SECOND_NS
        if action in ("zero", "span"):
            self.gas = action
        elif action == "start" or (action == "sample" and not event.detail.get("channels")):
            self.gas = "sample"
        self._started |= action == "start"
        if action == "finish":
            self._finished_s = self.last_action_s

    def due(self, now_s: float) -> list[str]:
        """The actions that no operator is there to give."""
        if self._finished_s is not None:
            return ["close"] if now_s - self._finished_s >= CLOSE_AFTER_FINISH_S else []
        if self.engine_last_on_s is None:
            idle = now_s - (self.last_action_s or 0) >= _IDLE_RECORDING_S
            return ["close"] if idle or now_s >= MAX_LENGTH_H * 3600 else []
        resting = self.last_sample_s - self.engine_last_on_s >= self._engine_off_s
        return ["finish", "close"] if resting or now_s >= MAX_LENGTH_H * 3600 else []
