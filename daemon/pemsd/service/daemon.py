"""Starts the daemon's tasks, and stops them in the order that loses nothing."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, suppress
from typing import Any

from pemsd.columns import Json
from pemsd.links.clock import Clock
from pemsd.passes.stages import load_zones
from pemsd.protocols.signals import bind
from pemsd.service.broker import keep_broker
from pemsd.service.control import Claim
from pemsd.service.devices import find_devices
from pemsd.service.logger import Logger
from pemsd.service.mqtt import Publisher, external_broker
from pemsd.service.stepping import Stepper
from pemsd.service.tablet import serve_tablet
from pemsd.service.watchdog import notify
from pemsd.settings.setup import Setup

_TICK_S, _FOLLOW_S, _STATUS_S, _GOODBYE_S = 0.25, 0.5, 1.0, 5.0
log = logging.getLogger(__name__)


async def every(period_s: float) -> AsyncIterator[None]:
    """On real time, without drift, and without catching up on missed turns."""
    loop = asyncio.get_running_loop()
    due_s = loop.time()
    while True:
        yield
        due_s = max(due_s + period_s, loop.time())
        await asyncio.sleep(due_s - loop.time())


async def cancel(*tasks: asyncio.Task[None]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


class Daemon:
    def __init__(self, setup: Setup) -> None:
        """Raises for anything wrong in the settings, before a file is written."""
        self._setup, settings = setup, setup.settings
        bind(setup)
        load_zones(setup)
        self._clock = Clock(stepped=bool(settings.clock.stepped))
        self._devices = find_devices(setup, self._clock)
        self._publisher = Publisher(settings.logger.name)
        self._publisher.broker = external_broker(settings.mqtt, setup.folder) if settings.mqtt else None
        self._stop = asyncio.Event()
        self._crashed = False

    async def run(self) -> bool:
        """Until SIGINT or SIGTERM. Says whether all ended well."""
        settings, publisher = self._setup.settings, self._publisher
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a dropped terminal must not end the test
        data_dir = self._setup.folder / settings.logger.data_dir
        async with AsyncExitStack() as stack:
            claim = Claim(data_dir)
            stack.callback(claim.release)
            token = settings.tablet.token or claim.token()
            logger = Logger(self._setup, data_dir, self._clock, self._devices, publisher.publish)
            recording = [self._start(self._tick(logger)), self._start(self._follow(logger))]
            if settings.clock.stepped:
                stepper = Stepper(self._clock, logger.links)
                server = await stepper.listen(settings.clock.stepped)
            else:
                recording += [self._start(link.keep_open()) for link in logger.links]
            if not settings.mqtt:
                stack.push_async_callback(cancel, self._start(keep_broker(settings.broker.port, token, publisher)))
            stack.push_async_callback(self._say_goodbye, self._start(publisher.run()))
            stack.push_async_callback(cancel, self._start(self._report(logger)))
            runner, url = await serve_tablet(settings.tablet.listen, logger, lambda: self._status(logger), token)
            stack.push_async_callback(runner.cleanup)
            claim.advertise(url, token)
            log.info(
                "Tablet page: %s (the token is %s)",
                url,
                "tablet.token" if settings.tablet.token else f"in {data_dir / 'token'}",
            )
            logger.write_overdue_results()
            notify("READY=1")

            await self._stop.wait()
            notify("STOPPING=1")
            log.info("Stopping: writing the result as it stands")
            if settings.clock.stepped:
                server.close()
                stepper.hang_up()
            logger.tick()
            await cancel(*recording)
            return await logger.stop() and not self._crashed

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        task.add_done_callback(self._watch)
        return task

    def _watch(self, task: asyncio.Task[None]) -> None:
        """A task that dies stops the daemon in good order, so that systemd can start it again."""
        if not task.cancelled() and (error := task.exception()):
            log.error("A part of the daemon has failed", exc_info=error)
            self._crashed = True
            self._stop.set()

    async def _tick(self, logger: Logger) -> None:
        async for _ in every(_TICK_S):
            logger.tick()
            if not logger.session.recorder.alive:
                raise RuntimeError("the recorder's thread has ended")
            notify("WATCHDOG=1")

    async def _follow(self, logger: Logger) -> None:
        async for _ in every(_FOLLOW_S):
            await logger.follow()

    def _status(self, logger: Logger) -> Json:
        broker = self._publisher.broker
        mqtt = {"connected": self._publisher.connected, "port": broker.port if broker else None}
        return logger.status() | {"mqtt": mqtt}

    async def _report(self, logger: Logger) -> None:
        async for _ in every(_STATUS_S):
            self._publisher.publish("status", self._status(logger))

    async def _say_goodbye(self, publishing: asyncio.Task[None]) -> None:
        self._publisher.leave()
        with suppress(TimeoutError):
            await asyncio.wait_for(publishing, _GOODBYE_S if self._publisher.connected else 0)
