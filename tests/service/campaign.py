"""Faults at random moments against one daemon, and a count of what was lost."""

import random
import socket
import subprocess
import sys
import time
from collections import namedtuple
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

from pemsd.recording.reader import segment_paths
from tests.daemon import Daemon, repeating, wait_for
from tests.service.broker import Mosquitto
from tests.service.machine import Disk
from tests.service.truck import SOURCES, Truck, alarm_kinds, driving, holes, read_back, states, wait_saved

# `first_s` and `lost_s` are None for a life that ended before any message was saved.
Life = namedtuple("Life", "length_s first_s lost_s holes")


def kill_campaign(folder, kills, seed):
    """Returns each life, and the daemon, which was then started once more and stopped in good order."""
    rng, spans_s = random.Random(seed), []
    with Truck(folder) as truck, Mosquitto(folder) as broker:
        daemon = Daemon(folder, truck.settings | {"mqtt": {"port": broker.port}})
        try:
            for _ in range(kills):
                started_s = time.monotonic()
                _live_a_while(daemon, rng)
                assert daemon.process.poll() is None, daemon.log
                spans_s.append((started_s, time.monotonic()))
                daemon.kill()
                _tear_tail(daemon, rng)
            daemon.start().wait_status(driving)
            assert daemon.stop() == 0, daemon.log
        finally:
            daemon.kill()
    saved = [read_back(recording)[0] for recording in daemon.recordings]
    numbers = {source: {number for found in saved for number in found[source]} for source in ("can", "efm")}
    return [_life(span_s, numbers, truck.sent_s) for span_s in spans_s], daemon


def _live_a_while(daemon, rng):
    """One kill in five falls into the start-up, and the others into the seconds after the ports have opened."""
    logged = len(daemon.start(wait=False).log)
    if rng.random() < 0.2:
        time.sleep(rng.uniform(0, 1))
    else:
        wait_for(lambda: ": open" in daemon.log[logged:], "a port to open")
        time.sleep(rng.uniform(0, 3))


def _tear_tail(daemon, rng):
    """What a power cut leaves of a write that was under way: zeros, or the beginning of a chunk."""
    if daemon.recordings and (segments := segment_paths(daemon.recordings[-1])):
        tail = rng.choice([b"", bytes(rng.randrange(8192)), segments[-1].read_bytes()[40 : rng.randrange(40, 400)]])
        with segments[-1].open("ab") as file:
            file.write(tail)


def _life(span_s, numbers, sent_s):
    started_s, killed_s = span_s
    own = [sorted(n for n in found if started_s <= sent_s[n] <= killed_s) for found in numbers.values()]
    if not all(own):
        return Life(killed_s - started_s, None, None, 0)
    first_s, lost_s = sent_s[own[0][0]] - started_s, killed_s - min(sent_s[found[-1]] for found in own)
    return Life(killed_s - started_s, first_s, lost_s, sum(len(holes(found)) for found in own))


class Faults:
    """Each fault holds until the daemon has noticed it, and for a random time more."""

    def __init__(self, daemon, truck, broker, disk):
        self.daemon, self.truck, self.broker, self.disk = daemon, truck, broker, disk
        self.by_name = {
            f"{name} {source}": (getattr(self, name), source) for source in SOURCES for name in _OF_A_SOURCE
        }
        self.by_name |= {name.replace("_", " "): (getattr(self, name), None) for name in _OTHERS}

    def _noticed(self, source, state):
        self.daemon.wait_status(lambda status: states(status)[source] == state)

    @contextmanager
    def pulled(self, source):
        self.truck.ports[source].unplug()
        self._noticed(source, "down")
        yield
        self.truck.ports[source].plug()

    @contextmanager
    def silent(self, source):
        self.truck.silent = {source}
        self._noticed(source, "stale")
        yield
        self.truck.silent = set()

    @contextmanager
    def babbling(self, source):
        noise = bytes(byte | 0x80 for byte in random.Random(0).randbytes(4096))
        with self.silent(source), repeating(lambda: self.truck.ports[source].write(noise), 0.002):
            yield

    @contextmanager
    def broker_down(self, _):
        self.broker.stop()
        self.daemon.wait_status(lambda status: not status["mqtt"]["connected"])
        yield
        self.broker.start()

    @contextmanager
    def disk_full(self, _):
        self.disk.fill()
        self.daemon.wait_status(lambda status: "disk_error" in alarm_kinds(status))
        yield
        self.disk.clear()

    @contextmanager
    def stalled_tablet(self, _):
        address = urlsplit(self.daemon.url)
        with socket.create_connection((address.hostname, address.port)) as tablet:
            tablet.sendall(f"GET /status HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode() * 500)
            yield

    @contextmanager
    def second_daemon(self, _):
        command = [*self.disk.prefix, sys.executable, "-m", "pemsd", "run", self.daemon.settings_path]
        assert subprocess.run(command, capture_output=True).returncode == 2
        yield


_OF_A_SOURCE = ("pulled", "silent", "babbling")
_OTHERS = ("broker_down", "disk_full", "stalled_tablet", "second_daemon")
Hit = namedtuple("Hit", "name recovery_s lost_by_others")


def _healthy(status):
    return driving(status) and status["mqtt"]["connected"] and not status["alarms"]


def fault_campaign(folder, rounds, seed, names=None, longest_hold_s=2.0):
    """Returns each fault that was made, with the messages that sources without a fault lost during it."""
    rng, made = random.Random(seed), []
    with ExitStack() as stack:
        truck, broker = stack.enter_context(Truck(folder)), stack.enter_context(Mosquitto(folder))
        disk = stack.enter_context(Disk(folder / "recordings", size_mb=100))
        settings = truck.settings | {"mqtt": {"port": broker.port}, "logger": {"low_disk_mb": 1}}
        daemon = stack.enter_context(Daemon(folder, settings, disk.prefix))
        faults = Faults(daemon, truck, broker, disk).by_name
        order = list(names or faults) * rounds
        rng.shuffle(order)
        daemon.wait_status(_healthy)
        for name in order:
            (fault, source), first = faults[name], len(truck.sent_s)
            with fault(source):
                time.sleep(rng.uniform(0, longest_hold_s))
            cleared_s = time.monotonic()
            daemon.wait_status(_healthy)
            made.append((name, source, range(first, len(truck.sent_s)), time.monotonic() - cleared_s))
        wait_saved(daemon)
        numbers = read_back(next(disk.path.glob("0*")))[0]
    return [
        Hit(name, recovery_s, sum(n not in found for key, found in numbers.items() if key != source for n in sent))
        for name, source, sent, recovery_s in made
    ]
