"""Finds out how the vehicle speaks OBD and what it offers, and then keeps asking, one request at a time."""

from collections import Counter, deque
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import TypeVar

from pemsd.columns import SECOND_NS
from pemsd.protocols import pids
from pemsd.protocols.obd_ids import is_reply
from pemsd.protocols.polling import next_on_grid
from pemsd.protocols.segments import Reassembler, request_frame
from pemsd.recording.frames import Frame, FrameFlag

_MS_NS = 1_000_000
_GAP_NS = 5 * _MS_NS  # from a reply to the next request
_REPLY_NS = 150 * _MS_NS  # the standard's 50 ms, and time for a serial adapter
_PENDING_NS = 5 * SECOND_NS  # the longest wait for a unit that asks for time
_SEARCH_NS = 250 * _MS_NS
_SILENCE_NS = 2 * SECOND_NS
_FAULTS_NS, _ROLL_CALL_NS, _IDENTITY_NS, _RARELY_NS = (seconds * SECOND_NS for seconds in (2, 5, 60, 3600))
_TRIES = 3

Units = dict[int, set[int]]  # the parameters that each address supports
Replies = dict[int, bytes]


@dataclass
class _Question:
    request: bytes
    expected: set[int] | None = None  # where nobody is known to answer, the whole time is waited
    not_before_ns: int = 0
    replies: Replies = field(default_factory=dict)
    pending: set[int] = field(default_factory=set)  # these have asked for time


@dataclass
class _Job:
    request: bytes
    period_ns: int
    expected: set[int] | None = None
    due_ns: int = 0


_Result = TypeVar("_Result")
Script = Generator[_Question, Replies, _Result]


class ObdPoller:
    def __init__(self, protocol: str, wanted: Iterable[int], fast_hz: float) -> None:
        dialects = [dialect for dialect in pids.DIALECTS if protocol in ("obd", dialect.name)]
        self._ways = [(dialect, extended) for dialect in dialects for extended in (False, True)]
        self._wanted = list(dict.fromkeys((pids.BAROMETER, *wanted, pids.STATUS)))
        self._fast_period_ns = round(SECOND_NS / fast_hz)
        self.opened(0)

    def opened(self, now_ns: int) -> None:
        self._now_ns = self._heard_ns = self._due_ns = now_ns
        self._asked_ns: int | None = None
        self._reassembler = Reassembler(Counter())
        self._flow_control: deque[Frame] = deque(maxlen=8)
        self._script = self._run()
        self._question = next(self._script)

    @property
    def due_ns(self) -> int:
        return self._flow_control[0].t_ns if self._flow_control else self._due_ns

    def heard(self, now_ns: int, data: bytes | Sequence[Frame]) -> None:
        assert not isinstance(data, bytes)
        for frame in data:
            # What comes while no question is open is late, or is meant for another tester.
            same_form = bool(frame.flags & FrameFlag.EXTENDED) == self._extended
            if self._asked_ns is not None and same_form and is_reply(frame):
                self._take(now_ns, self._asked_ns, frame)

    def _take(self, now_ns: int, asked_ns: int, frame: Frame) -> None:
        address, reply, flow_control = self._reassembler.feed(frame)
        question = self._question
        if flow_control and _answers(frame.data[2:], question.request):
            self._flow_control.append(flow_control._replace(t_ns=now_ns))
        if reply == bytes([pids.NEGATIVE, question.request[0], pids.PENDING]):
            question.pending.add(address)
        elif reply and _answers(reply, question.request):
            question.replies[address], self._heard_ns = reply, now_ns
        if question.expected and question.expected <= question.replies.keys():
            self._next_question(now_ns)
        else:
            wait_ns = _PENDING_NS if question.pending - question.replies.keys() else _REPLY_NS
            self._due_ns = min(now_ns + wait_ns, asked_ns + _PENDING_NS)

    def _next_question(self, now_ns: int) -> None:
        self._now_ns, self._asked_ns = now_ns, None
        if self._question.pending:
            self._heard_ns = now_ns
        self._question = self._script.send(self._question.replies)
        self._due_ns = max(now_ns + _GAP_NS, self._question.not_before_ns)

    def speak(self, now_ns: int) -> Frame | None:
        if self._flow_control:
            return self._flow_control.popleft()._replace(t_ns=now_ns)
        if self._asked_ns is not None:
            self._next_question(now_ns)
            return None
        self._asked_ns, self._due_ns = now_ns, now_ns + _REPLY_NS
        return request_frame(now_ns, self._extended, self._question.request)

    def _run(self) -> Script[None]:
        for way in cycle(self._ways):
            self._dialect, self._extended = way
            while units := (yield from self._discover()):
                jobs = yield from self._plan(units)
                yield from self._poll(jobs, set(units))

    def _discover(self) -> Script[Units]:
        units: Units = {}
        request = self._dialect.values_request([0])
        replies = yield _Question(request, not_before_ns=self._now_ns + _SEARCH_NS - _REPLY_NS)
        for page in pids.SUPPORT_PAGES:
            if page and (expected := _offering(units, [page])):
                replies = yield from self._insist(self._dialect.values_request([page]), expected)
            for address, bitmap in self._parameter(replies, page).items():
                units[address] = units.get(address, set()) | pids.listed(page, bitmap)
        return units

    def _insist(self, request: bytes, expected: set[int]) -> Script[Replies]:
        replies: Replies = {}
        for _ in range(_TRIES):
            if not expected <= replies.keys():
                more = yield _Question(request, expected)
                replies |= {address: reply for address, reply in more.items() if reply[0] != pids.NEGATIVE}
        return replies

    def _parameter(self, replies: Replies, pid: int) -> Replies:
        found = {address: dict(self._dialect.values(reply)) for address, reply in replies.items()}
        return {address: values[pid] for address, values in found.items() if pid in values}

    def _plan(self, units: Units) -> Script[list[_Job]]:
        dialect = self._dialect
        offered = [pid for pid in self._wanted if _offering(units, [pid])]
        fast = [pid for pid in pids.FAST if pid in offered]
        short = [pid for pid in offered if pid not in fast and pid not in pids.LONG_SIZES]
        size = dialect.most_pids if (yield from self._takes_several([*fast, *short][: dialect.most_pids], units)) else 1

        def jobs(chosen: list[int], size: int, period_ns: int) -> list[_Job]:
            groups = (chosen[start : start + size] for start in range(0, len(chosen), size))
            return [_Job(dialect.values_request(group), period_ns, _offering(units, group)) for group in groups]

        return [
            *jobs(fast, size, self._fast_period_ns),
            *jobs(short, size, SECOND_NS),
            *jobs([pid for pid in offered if pid in pids.LONG_SIZES], 1, SECOND_NS),
            *jobs([pids.COMPLIANCE] if _offering(units, [pids.COMPLIANCE]) else [], 1, _IDENTITY_NS),
            _Job(dialect.faults_request, _FAULTS_NS),
            # Again and again, for each recording needs them.
            *(_Job(dialect.info_request(item), _IDENTITY_NS) for item in (pids.VIN, pids.CALIBRATION_IDS, pids.CVNS)),
        ]

    def _takes_several(self, group: list[int], units: Units) -> Script[bool]:
        """The standards demand it, but some units answer only the first parameter of a request, or none."""
        if len(group) < 2:
            return False
        replies = yield from self._insist(self._dialect.values_request(group), _offering(units, group))
        return all(self._parameter(replies, pid).keys() >= _offering(units, [pid]) for pid in group)

    def _poll(self, jobs: list[_Job], addresses: set[int]) -> Script[None]:
        """Until the units fall silent, or one joins or leaves."""
        roll_call = _Job(self._dialect.values_request([0]), _ROLL_CALL_NS, due_ns=self._now_ns + _ROLL_CALL_NS)
        for job in jobs:
            job.due_ns = self._now_ns
        while self._now_ns - self._heard_ns < _SILENCE_NS:
            job = min((*jobs, roll_call), key=lambda job: job.due_ns)
            began_ns = max(job.due_ns, self._now_ns)
            replies = yield _Question(job.request, job.expected, job.due_ns)
            if job is roll_call and self._parameter(replies, 0).keys() != addresses:
                return
            if job.request == self._dialect.faults_request:
                job.expected = {*replies, *(job.expected or ())}
            if job.period_ns == _IDENTITY_NS and self._now_ns - began_ns > SECOND_NS:
                job.period_ns = _RARELY_NS  # no value is read while a unit makes us wait
            job.due_ns = next_on_grid(job.due_ns, job.period_ns, began_ns)


def _offering(units: Units, wanted: list[int]) -> set[int]:
    return {address for address, supported in units.items() if not supported.isdisjoint(wanted)}


def _answers(reply: bytes, request: bytes) -> bool:
    return reply.startswith((bytes([request[0] + pids.POSITIVE]), bytes([pids.NEGATIVE, request[0]])))
