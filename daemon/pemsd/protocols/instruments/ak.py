"""The AK protocol of gas analysers: builds requests, and reads concentrations and states from the replies."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pemsd.protocols.diagnostics import printable
from pemsd.protocols.instruments import Driver
from pemsd.protocols.instruments.fields import BULK_RECORDS, PLAIN_NUMBER, FieldReader
from pemsd.protocols.readings import Decoded
from pemsd.protocols.talker import next_on_grid
from pemsd.quantities.columns import SECOND_NS, Bools, Ints
from pemsd.recording.frames import Frame
from pemsd.recording.records import Event, Transfer
from pemsd.recording.transfers import Transfers
from pemsd.settings.devices import SKIP, Instrument

STX, ETX = b"\x02", b"\x03"
_MAX_TELEGRAM = 4096
_CHANNEL = re.compile(r"K(\d{1,3})", re.ASCII)
# The filler byte after STX may have any value, even STX or ETX, so a reply is found by its four-letter code.
_REPLY = re.compile(rb"(?s)(?:.*\x02.)?([A-Z0-9?]{4}) +(\d)(\s.*|)\Z")
_PLAIN_REPLIES = rb"(?:\x02[^\x03]AKON [0-9](?: {1,9}+%s){%d} ?\x03)++"
_CODE, _VALUES_AT = range(2, 6), 8  # where the code and the first value stand in a telegram
_MAX_BULK_VALUES = 50  # this many plain numbers always fit in a telegram of the greatest length
ERRORS = {"BS": "busy", "SE": "syntax error", "DF": "bad data", "NA": "not available", "OF": "not in remote mode"}
# SNKA, SEKA and SATK store a new calibration, which would hide drift. So pemsd cannot send them.
_SENDABLE = ("AKON", "ASTZ", "ASTF", "AKEN", "SREM", "SMGA", "SNGA", "SEGA")
_GAS_CODES = {"zero": "SNGA", "span": "SEGA", "sample": "SMGA"}
_STATE_TRIES, _STATE_RETRY_NS = 3, 60 * SECOND_NS
_NO_GAS_STATE = ("SREM", "SMAN", "SARE", "SARA", "SEMB", "SENO", "SNOX", "SNO2", "SDRY", "SWET", "SHCG", "SCH4")


class GasState(IntEnum):
    SAMPLE = 0
    ZERO = 1
    SPAN = 2
    OTHER = 3


_STATES = {"SMGA": GasState.SAMPLE, "SNGA": GasState.ZERO, "SEGA": GasState.SPAN}
_OTHER_STATES = ("STBY", "SSPL", "SPAU", "SNKA", "SEKA", "SATK", "SRES")


def request(code: str, channel: int = 0) -> bytes:
    if code not in _SENDABLE:
        raise ValueError(f"pemsd never sends {code}")
    return STX + f" {code} K{channel}".encode() + ETX


def channel_numbers(instrument: Instrument) -> dict[str, int]:
    """The AK channel number of each measured channel. K1 is the first value of a reply, K2 the second, and so on."""
    numbers = [number for number, name in enumerate(instrument.channels, 1) if name != SKIP]
    return dict(zip(instrument.measures, numbers, strict=True))


class Reply(NamedTuple):
    code: str
    status: str
    data: list[str]

    @property
    def error(self) -> str | None:
        if self.code == "????":
            return "unknown command"
        words = [word for word in self.data if not _CHANNEL.fullmatch(word)]
        return ERRORS.get(words[0]) if words else None

    @property
    def values(self) -> list[str]:
        """The data, without the channel that some analysers put first."""
        return self.data[1:] if self.data and _CHANNEL.fullmatch(self.data[0]) else self.data

    def answers(self, code: str | None) -> bool:
        return code is not None and self.code in (code, "????")


class Framer:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Reply]:
        *telegrams, rest = (self._rest + data).split(ETX)
        self._rest = rest[-_MAX_TELEGRAM:]
        return [reply for telegram in telegrams if (reply := parse(telegram))]


def parse(telegram: bytes) -> Reply | None:
    """Reads the bytes that came before an ETX. Returns None if they are no reply."""
    if not (match := _REPLY.match(telegram[-_MAX_TELEGRAM:])):
        return None
    return Reply(match[1].decode(), match[2].decode(), match[3].decode("latin-1").split())


def gas_state(codes: list[str]) -> GasState | None:
    """The gas that an ASTZ reply says is flowing, or None if its codes say nothing about that."""
    named = {_STATES.get(code, GasState.OTHER) for code in codes if code in (*_STATES, *_OTHER_STATES)}
    if named - {GasState.SAMPLE}:
        named.discard(GasState.SAMPLE)
    if len(named) == 1:
        return named.pop()
    return GasState.OTHER if named or any(code not in _NO_GAS_STATE for code in codes) else None


class _Exchanges(NamedTuple):
    records: Bools  # which records belong to them
    replies: bytes
    ends: Ints  # where each reply ends in `replies`
    t_ns: Ints  # when each reply was complete


def _timely_exchanges(records: Transfers, whole: Bools, code: bytes, timeout_ns: int) -> _Exchanges | None:
    """The exchanges with this code, or None unless each of them has exactly one telegram as its reply, in time."""
    requests = np.flatnonzero(records.sent)
    if (records.sizes[requests] < _CODE.stop).any():
        return None
    codes = np.frombuffer(records.content, np.uint8)[(records.ends - records.sizes)[requests, None] + _CODE]
    asking = (codes.view("S4")[:, 0] == code) & whole[requests]
    own = asking[records.sent.cumsum() - 1] & whole
    firsts, lasts = requests[asking], requests[np.flatnonzero(asking) + 1] - 1
    replies = records.where(own & ~records.sent).content
    ends, t_ns = (records.ends[lasts] - records.ends[firsts]).cumsum(), records.t_ns[lasts]
    are_single = np.array_equal(np.flatnonzero(np.frombuffer(replies, np.uint8) == ETX[0]) + 1, ends)
    are_timely = records.sizes[lasts].all() and (t_ns - records.t_ns[firsts] <= timeout_ns).all()
    return _Exchanges(own, replies, ends, t_ns) if replies and are_single and are_timely else None


class AkDecoder:
    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._rest = b""
        self._last_state: bytes | None = None  # the last ASTZ reply; an equal one need not be parsed again
        self._fields = FieldReader(instrument)
        self._timeout_ns = round(instrument.timeout_s * SECOND_NS)
        self._asked: bytes | None = None
        self._asked_ns = self._state_ns = 0
        self._states = dict.fromkeys(instrument.measures, GasState.SAMPLE)
        self._last_texts: dict[str, str] = {"ASTF": ""}
        self.counts: Counter[str] = Counter()
        self.channel_counts = self._fields.channel_counts

    @property
    def identity(self) -> str | None:
        return self._last_texts.get("AKEN")

    def feed(self, records: Sequence[Transfer | Event]) -> Decoded:
        events: list[Event] = []
        if isinstance(records, Transfers) and len(records) >= BULK_RECORDS and records.sent.any():
            first, last = np.flatnonzero(records.sent)[[0, -1]]
            place = np.arange(len(records))
            self._read_one_by_one(records.where(place < first), events)
            taken = self._read_in_bulk(records, (place >= first) & (place < last))
            records = records.where((place >= first) & ~taken)
        self._read_one_by_one(records, events)
        return Decoded(self._fields.take(), events)

    def _read_in_bulk(self, records: Transfers, whole: Bools) -> Bools:
        """The fast path: reads all AKON and ASTZ exchanges at once, and returns which records it has used.

        `whole` marks the records of complete exchanges.
        """
        taken = np.zeros(len(records), bool)
        for code, read in ((b"AKON", self._read_plain_values), (b"ASTZ", self._read_unchanged_states)):
            if (exchanges := _timely_exchanges(records, whole, code, self._timeout_ns)) and read(exchanges):
                self.counts.update(bytes=len(exchanges.replies), replies=len(exchanges.t_ns))
                taken |= exchanges.records
        return taken

    def _read_plain_values(self, exchanges: _Exchanges) -> bool:
        _, replies, ends, t_ns = exchanges
        count = len(replies[_VALUES_AT : ends[0] - 1].split())
        if self._last_texts.get("AKON error") or not len(self._instrument.channels) <= count <= _MAX_BULK_VALUES:
            return False
        if not re.fullmatch(_PLAIN_REPLIES % (PLAIN_NUMBER, count), replies):
            return False
        text = np.frombuffer(replies, np.uint8).copy()
        text[np.append(0, ends[:-1])[:, None] + np.arange(_VALUES_AT)] = text[ends - 1] = ord(" ")
        self._fields.add_all(t_ns, text.tobytes())
        self.counts["samples"] += len(t_ns)
        return True

    def _read_unchanged_states(self, exchanges: _Exchanges) -> bool:
        if self._last_state is None or exchanges.replies != (self._last_state + ETX) * len(exchanges.t_ns):
            return False
        self._state_ns = int(exchanges.t_ns[-1])
        return True

    def _read_one_by_one(self, records: Sequence[Transfer | Event], events: list[Event]) -> None:
        for record in records:
            if isinstance(record, Event):
                self._rest, self._asked = b"", None
            elif record.sent:
                if self._asked is not None:
                    self.counts["unanswered"] += 1
                self._rest, self._asked, self._asked_ns = b"", record.data[2:6], record.t_ns
            else:
                self.counts["bytes"] += len(record.data)
                *telegrams, self._rest = (self._rest[-_MAX_TELEGRAM:] + record.data).split(ETX)
                for telegram in telegrams:
                    self._read_telegram(record.t_ns, telegram, events)

    def _read_telegram(self, t_ns: int, telegram: bytes, events: list[Event]) -> None:
        awaited = self._asked if t_ns - self._asked_ns <= self._timeout_ns else None
        if awaited == b"ASTZ" and telegram == self._last_state:
            self._asked, self._state_ns = None, t_ns
            self.counts["replies"] += 1
        elif reply := parse(telegram):
            code = None if awaited is None else awaited.decode("latin-1")
            if code is None or not reply.answers(code):
                self.counts["late_replies"] += 1
                return
            events += self._read_reply(t_ns, code, reply)
            self._asked = None
            if code == "ASTZ":
                self._last_state = None if reply.error else telegram

    def _read_reply(self, t_ns: int, code: str, reply: Reply) -> list[Event]:
        self.counts["replies"] += 1
        events = self._event_if_changed(t_ns, f"{code} error", reply.error or "", f"{code}: {reply.error}")
        if reply.error:
            self.counts[f"{code} {reply.error}"] += 1
            return events
        if code == "AKON":
            values = reply.values
            if len(values) < len(self._instrument.channels):
                self.counts["too_few_fields"] += 1
            else:
                self.counts["samples"] += 1
                self._fields.add(t_ns, values)
        elif code == "ASTZ":
            return self._read_states(t_ns, reply.data)
        elif code in ("AKEN", "ASTF"):
            text = printable(" ".join(reply.data).encode("latin-1"))[:200]
            return self._event_if_changed(t_ns, code, text, f"{'faults' if code == 'ASTF' else 'identity'}: {text}")
        return []

    def _event_if_changed(self, t_ns: int, topic: str, value: str, text: str) -> list[Event]:
        changed, self._last_texts[topic] = value != self._last_texts.get(topic, ""), value
        detail = {"source": self._instrument.name, "text": text}
        return [Event(t_ns, "instrument", detail)] if changed and value else []

    def _read_states(self, t_ns: int, words: list[str]) -> list[Event]:
        by_number: dict[int, list[str]] = {0: []}
        number = 0
        for word in words:
            if match := _CHANNEL.fullmatch(word):
                number = int(match[1])
            elif re.fullmatch("S[A-Z0-9]{3}", word):
                by_number.setdefault(number, []).append(word)
        changed: dict[GasState, list[str]] = {}
        for name, number in channel_numbers(self._instrument).items():
            state = gas_state(by_number.get(number, by_number[0]))
            if state is not None and state != self._states[name]:
                self._states[name] = state
                changed.setdefault(state, []).append(name)
        since_ns, self._state_ns = self._state_ns, t_ns
        common = {"source": self._instrument.name, "since_ns": since_ns}
        return [
            Event(t_ns, "gas_state", common | {"state": state.name.lower(), "channels": names})
            for state, names in changed.items()
        ]


class AkPoller:
    """Asks for the concentrations at the polling rate, one request at a time. States and commands go in between."""

    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._period_ns = round(SECOND_NS / instrument.poll_hz)
        self._timeout_ns = round(instrument.timeout_s * SECOND_NS)
        self.opened(0)

    def opened(self, now_ns: int) -> None:
        self._framer = Framer()
        self._queue: deque[tuple[str, int]] = deque()
        self._asked: str | None = None
        self._status = "0"
        self._identified = False
        self._state_misses = 0
        self._poll_ns = self._state_ns = self.due_ns = now_ns

    def order(self, now_ns: int, action: str, channels: list[str]) -> None:
        """Switches the named channels, or all, to zero, span or sample gas."""
        named = [name for name in self._instrument.measures if name in channels or not channels]
        if not self._instrument.control or not named:
            return
        whole = len(named) == len(self._instrument.measures)
        numbers = [0] if whole else [channel_numbers(self._instrument)[name] for name in named]
        self._queue.extend([("SREM", 0), *((_GAS_CODES[action], number) for number in numbers)])
        if self._asked is None:
            self.due_ns = now_ns

    def heard(self, now_ns: int, data: bytes | Sequence[Frame]) -> None:
        assert isinstance(data, bytes)
        for reply in self._framer.feed(data):
            if not reply.answers(self._asked):
                continue
            if self._asked == "ASTZ":
                self._state_misses = 0
            if self._asked == "AKON":
                self._after_reading(now_ns)
            if reply.status != self._status and reply.code != "????":
                self._status = reply.status
                if ("ASTF", 0) not in self._queue and self._asked != "ASTF":
                    self._queue.append(("ASTF", 0))
            self._asked, self.due_ns = None, now_ns if self._queue else max(now_ns, self._poll_ns)

    def _after_reading(self, now_ns: int) -> None:
        if now_ns >= self._state_ns and ("ASTZ", 0) not in self._queue:
            # A device that never answers ASTZ is asked rarely, because each try costs a time-out.
            period_ns = SECOND_NS if self._state_misses < _STATE_TRIES else _STATE_RETRY_NS
            self._state_ns = next_on_grid(self._state_ns, period_ns, now_ns)
            self._state_misses += 1
            self._queue.append(("ASTZ", 0))
        if not self._identified:
            self._identified = True
            self._queue.append(("AKEN", 0))

    def speak(self, now_ns: int) -> bytes:
        if self._queue:
            code, number = self._queue.popleft()
        else:
            code, number = "AKON", 0
            self._poll_ns = next_on_grid(self._poll_ns, self._period_ns, now_ns)
        # Without a reply, the next request waits twice the time-out, so that a late reply is not taken for its own.
        self._framer, self._asked, self.due_ns = Framer(), code, now_ns + 2 * self._timeout_ns
        return request(code, number)


DRIVER = Driver(lambda item, _: AkDecoder(item), lambda item, _: AkPoller(item), switches_gas=True)
