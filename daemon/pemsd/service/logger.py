"""The logger: devices into the open recording, the operator's actions, and one recording after another."""

import asyncio
import logging
import time
from collections.abc import Callable
from pathlib import Path

from pemsd import __version__
from pemsd.columns import SECOND_NS, Json
from pemsd.errors import PemsdError
from pemsd.links.clock import Clock
from pemsd.links.link import Device, Link
from pemsd.protocols.polling import AkPoller
from pemsd.service import folders
from pemsd.service.final_pass import run_final_pass
from pemsd.service.session import Session
from pemsd.service.status import STATUS_FORMAT
from pemsd.settings.setup import Setup

log = logging.getLogger(__name__)
Publish = Callable[[str, Json], None]


class Logger:
    def __init__(self, setup: Setup, data_dir: Path, clock: Clock, devices: list[Device], publish: Publish) -> None:
        self.setup, self._data_dir, self.clock, self._publish = setup, data_dir, clock, publish
        self._left_open = folders.open_folders(data_dir)
        self._endings: set[asyncio.Task[Json | None]] = set()
        self._one_final_pass = asyncio.Lock()
        self._follows_a_close = self.stopped = False
        self._last_result: Json | None = None
        now, longest_pause_s = folders.origin_now(clock), setup.settings.test.engine_off_min * 60
        if self._left_open and (resumed := folders.find_resumption(self._left_open[-1], now, longest_pause_s)):
            self.session = Session(setup, self._left_open.pop(), resumed.origin, resumed)
            pause_s = round((resumed.origin.t_ns - resumed.last_tick_ns) / SECOND_NS, 3)
            self.session.journal.event(now.monotonic_ns, "restart", {"pause_s": pause_s})
        else:
            self.session = Session(setup, folders.new_folder(data_dir), now)
        self.links = [Link(device, clock, self.session.journal) for device in devices]
        for link in self.links:
            link.announce()
        log.info("Recording into %s", self.session.folder)

    def write_overdue_results(self) -> None:
        """For recordings that a crash or a power cut left without one."""
        for folder in self._left_open:
            self._track(asyncio.create_task(self._write_result(folder, closed=True)))

    def tick(self) -> None:
        if not self.clock.stepped:
            for link in self.links:
                if link.readable():
                    link.read()
            self.session.journal.watch_wall_clock(self.clock.now_ns(), time.time_ns())
        self.session.add(self.session.journal.cut(self.clock.now_ns(), time.time_ns()))

    async def follow(self) -> None:
        session = self.session
        for event in await session.follow():
            self._publish("event", event)
        if session is self.session and not self.stopped:
            for action in session.day.due((self.clock.now_ns() - session.journal.zero_ns) / SECOND_NS):
                self.act(action, [], "", by="logger")

    def status(self) -> Json:
        session, recorder = self.session, self.session.recorder
        return {
            "format": STATUS_FORMAT,
            "software": f"pemsd {__version__}",
            "name": self.setup.settings.logger.name,
            "phase": session.day.phase,
            "gas": session.day.gas,
            "simulated_time": self.clock.stepped,
            "recording": {"folder": session.folder.name, "error": recorder.error, "lost_s": recorder.lost_batches},
            "live": {"caught_up": session.caught_up.is_set(), "error": session.failure},
            "last_result": self._last_result,
        } | session.status

    def act(self, action: str, named: list[str], text: str, by: str) -> asyncio.Task[Json | None] | None:
        session, now_ns = self.session, self.clock.now_ns()
        back_to_sample = action in ("start", "close") and session.day.gas != "sample"
        for link in self.links:
            if isinstance(link.device.talker, AkPoller) and (action in ("zero", "span", "sample") or back_to_sample):
                link.device.talker.order(now_ns, "sample" if back_to_sample else action, named)
                link.wake()
        text = text.encode(errors="replace").decode()
        detail = {"action": action, "channels": named, "text": text, "by": by}
        session.day.note(session.journal.event(now_ns, "action", detail))
        log.info("%s, by the %s", action, by)
        if action != "close":
            return None
        self.tick()
        folder = folders.new_folder(self._data_dir, after=session.folder)
        self.session, self._follows_a_close = Session(self.setup, folder, folders.origin_now(self.clock)), True
        for link in self.links:
            link.journal = self.session.journal
            link.announce()
        log.info("Recording into %s", folder)
        return self._track(asyncio.create_task(self._end(session, closed=True, write_result=True)))

    def _track(self, ending: asyncio.Task[Json | None]) -> asyncio.Task[Json | None]:
        self._endings.add(ending)
        ending.add_done_callback(self._endings.discard)
        return ending

    async def _end(self, session: Session, closed: bool, write_result: bool) -> Json | None:
        for event in await session.end():
            self._publish("event", event)
        return await self._write_result(session.folder, closed) if write_result else None

    async def _write_result(self, folder: Path, closed: bool) -> Json | None:
        try:
            async with self._one_final_pass:
                result = await run_final_pass(folder)
            if closed:
                folders.mark_done(folder)
        except (PemsdError, OSError) as error:
            log.error("%s", error)
            self._publish("event", {"kind": "error", "text": str(error)})
            return None
        log.info("Verdict: %s. The result is in %s", result["verdict"], folder)
        self._last_result = {"recording": folder.name} | {
            key: result[key] for key in ("verdict", "reasons", "unassessed")
        }
        self._publish("result", result)
        return result

    async def stop(self) -> bool:
        """Writes the result as it stands, and says whether it could. A restart goes on with this recording."""
        self.stopped = True
        self.tick()
        day = self.session.day
        # An untouched recording after a close must not displace the test's retained result.
        wanted = not (self._follows_a_close and day.phase == "waiting" and day.last_action_s is None)
        result = await self._end(self.session, closed=False, write_result=wanted)
        await asyncio.gather(*self._endings)
        return result is not None or not wanted
