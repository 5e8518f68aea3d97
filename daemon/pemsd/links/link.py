"""Keeps one device open, and puts all that passes in either direction into the journal."""

import asyncio
import logging
import select
from collections.abc import Callable
from dataclasses import dataclass

from pemsd.columns import SECOND_NS
from pemsd.links.clock import Clock
from pemsd.links.port import Port, Talker
from pemsd.recording.journal import Journal
from pemsd.recording.records import Frame

_RETRY_S = 1.0
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Device:
    name: str
    place: str  # as the settings give it
    open: Callable[[], Port]
    talker: Talker | None = None
    silence_s: float | None = None  # a network peer that loses power closes nothing


class Link:
    """On the real clock, keep_open() drives it. On a stepped clock the simulator's steps do."""

    def __init__(self, device: Device, clock: Clock, journal: Journal) -> None:
        self.device, self.journal = device, journal
        self._clock = clock
        self.port: Port | None = None
        self.received = 0
        self._up, self._reason = False, "not opened yet"
        self._heard_ns = 0
        self._fell_silent = False
        self._lost = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None

    def announce(self) -> None:
        detail = {"source": self.device.name, "up": self._up, "reason": self._reason}
        self.journal.event(self._clock.now_ns(), "link", detail)

    def _set(self, up: bool, reason: str = "") -> None:
        if (up, reason) != (self._up, self._reason):
            self._up, self._reason = up, reason
            self.announce()
            news = "open" if up else f"down: {reason}"
            log.log(logging.INFO if up else logging.WARNING, "%s (%s): %s", self.device.name, self.device.place, news)

    async def keep_open(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            if port := await self.open():
                descriptor = port.fileno()
                loop.add_reader(descriptor, self.read)
                try:
                    self.wake()
                    await self._lost.wait()
                finally:
                    loop.remove_reader(descriptor)
                    self.port = None
                    await asyncio.to_thread(port.close)
            await asyncio.sleep(_RETRY_S)

    async def open(self) -> Port | None:
        try:
            self.port = await asyncio.to_thread(self.device.open)
        except OSError as error:
            self._set(False, error.strerror or str(error))
            return None
        self._lost.clear()
        self.received, self._heard_ns = 0, self._clock.now_ns()
        if not self._fell_silent:  # else it stays down until it speaks
            self._set(True)
        if self.device.talker:
            self.device.talker.opened(self._heard_ns)
        return self.port

    def lose(self, reason: str) -> None:
        self.port = None
        self._lost.set()
        self._set(False, reason)

    def readable(self, timeout_s: float = 0) -> bool:
        return self.port is not None and bool(select.select([self.port], [], [], timeout_s)[0])

    def read(self) -> None:
        if not self.port:
            return
        now_ns = self._clock.now_ns()
        try:
            received = self.port.read(now_ns)
        except OSError as error:
            self.lose(error.strerror or str(error))
            return
        if received.size:
            self.received, self._heard_ns, self._fell_silent = self.received + received.size, now_ns, False
            self._set(True)
        self.journal.frames(received.frames)
        if received.dropped:
            self.journal.event(now_ns, "drops", {"source": self.device.name, "count": received.dropped})
        if received.data:
            self.journal.transfer(self.device.name, now_ns, received.data)
            if self.device.talker:
                self.device.talker.heard(now_ns, received.data)
                self.wake()
        if received.error:
            self.lose(received.error.strerror or str(received.error))

    @property
    def due_ns(self) -> int | None:
        talker, silence_s = self.device.talker, self.device.silence_s
        times_ns = [talker.due_ns] if talker else []
        times_ns += [self._heard_ns + round(silence_s * SECOND_NS)] if silence_s else []
        return min(times_ns, default=None) if self.port else None

    def wake(self) -> None:
        """Sets the timer anew, after anything that may have changed what is due."""
        if self._timer:
            self._timer.cancel()
        if not self._clock.stepped and (due_ns := self.due_ns) is not None:
            delay_s = (due_ns - self._clock.now_ns()) / SECOND_NS
            self._timer = asyncio.get_running_loop().call_later(delay_s, self.run_timers)

    def run_timers(self) -> None:
        now_ns, talker, silence_s = self._clock.now_ns(), self.device.talker, self.device.silence_s
        if self.port and silence_s and now_ns - self._heard_ns >= round(silence_s * SECOND_NS):
            self._fell_silent = True
            self.lose(f"silent for {silence_s:g} s")
        if self.port and talker and now_ns >= talker.due_ns:
            self._send(self.port, now_ns, talker.speak(now_ns))
        self.wake()

    def _send(self, port: Port, now_ns: int, item: bytes | Frame) -> None:
        try:
            port.write(item)
        except OSError as error:
            # A bus with its ignition off acknowledges nothing, and must still be heard when it wakes.
            if isinstance(item, bytes):
                self.lose(error.strerror or str(error))
            return
        if isinstance(item, Frame):
            self.journal.frames([item])
        else:
            self.journal.transfer(self.device.name, now_ns, item, sent=True)
