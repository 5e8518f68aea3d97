"""One recording while it is open: its journal, its writer, and the live pass that follows it."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pemsd import RELEASE_DATE
from pemsd.columns import SECOND_NS, Json
from pemsd.errors import PemsdError
from pemsd.passes.live import LivePass
from pemsd.recording.journal import Journal
from pemsd.recording.reader import open_segments, release_utc_s
from pemsd.recording.records import Batch, Capture, merge_batches
from pemsd.recording.writer import Origin
from pemsd.report.files import write_tables
from pemsd.service.day import Day
from pemsd.service.folders import Resumption
from pemsd.service.recorder import Recorder
from pemsd.service.status import live_status
from pemsd.settings.setup import Setup

log = logging.getLogger(__name__)


class Session:
    def __init__(self, setup: Setup, folder: Path, origin: Origin, resumed: Resumption | None = None) -> None:
        self.folder, self._setup, self._resumed = folder, setup, resumed
        self.journal = Journal(origin.monotonic_ns - origin.t_ns, resumed.last_tick_ns if resumed else 0)
        self.recorder = Recorder(folder, setup, origin)
        self.day = Day(setup.settings.test.engine_off_min * 60)
        start_utc_s = (origin.wall_ns - origin.t_ns) / SECOND_NS
        capture = Capture(lambda _: (), setup.settings.sources, "", setup, start_utc_s, release_utc_s(RELEASE_DATE))
        self._live = LivePass(setup, capture)
        # One thread, so that the live pass sees batches in order and never holds up the devices.
        self._worker = ThreadPoolExecutor(1, "live")
        self._unseen: list[Batch] = []
        self._news: list[Json] = []
        self.caught_up = asyncio.Event()
        self.failure: str | None = None
        self.status = live_status(setup, self._live)
        if resumed:
            for source in setup.settings.sources:
                detail = {"source": source, "up": False, "reason": "the logger was not running"}
                self.journal.event(self.journal.zero_ns, "link", detail)
        else:
            self.caught_up.set()

    def add(self, batch: Batch) -> None:
        self.recorder.add(batch)
        if not self.failure:
            self._unseen.append(batch)

    async def follow(self) -> list[Json]:
        """Brings the live pass and the status up to date, and returns the new events."""
        batches, self._unseen = self._unseen, []
        await asyncio.get_running_loop().run_in_executor(self._worker, self._follow, batches)
        self.caught_up.set()
        news, self._news = self._news, []
        return news

    def _follow(self, batches: list[Batch]) -> None:
        try:
            if self._resumed:
                earlier, self._resumed = open_segments(self._resumed.segments), None
                self._live = LivePass(self._setup, earlier)
                for batch in earlier.batches(lambda _: None):
                    self._live.feed(batch)
                    for event in batch.events:
                        self.day.note(event)
            if batches and not self.failure:
                self._live.feed(merge_batches(batches))
                self._news += self._live.sampler.news
                self.status = live_status(self._setup, self._live)
                self.day.engine_last_on_s = self.status["test"]["end_s"]
                self.day.last_sample_s = self.status["sample"]["time_s"] or 0.0
        except Exception as error:  # whatever fails here, the raw bytes must still be recorded
            log.exception("The live pass has stopped; recording goes on")
            self.failure, self._resumed = f"{type(error).__name__}: {error}", None

    async def end(self) -> list[Json]:
        """Completes the segment, and writes what the live pass saw."""
        await asyncio.to_thread(self.recorder.close)
        news = await self.follow()
        await asyncio.get_running_loop().run_in_executor(self._worker, self._write_live)
        self._worker.shutdown(wait=False)
        return news

    def _write_live(self) -> None:
        try:
            if not self.failure:
                write_tables(self._live.finish(), self.folder / "live")
        except PemsdError as error:
            log.error("%s", error)
        except Exception:
            log.exception("The live pass could not be written")
