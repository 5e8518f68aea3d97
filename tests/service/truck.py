"""Three devices on pseudo-terminals that send numbered messages in real time, so that any loss can be counted."""

import math
import re
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import pairwise

from pemsd.recording.frames import unpack_frames
from pemsd.recording.reader import open_recording
from pemsim.wire import nmea
from tests.daemon import Terminal, repeating

SOURCES = ("can", "gps", "efm")
PERIOD_S = 0.05
_COUNTER_ID = 0x18FF0100  # a proprietary group, which pemsd records but does not decode


class Truck:
    def __init__(self, folder):
        self.ports = {name: Terminal(folder / "ports" / name) for name in SOURCES}
        self.settings = {
            "can": {"interface": "slcan", "channel": "ports/can"},
            "gps": {"port": "ports/gps"},
            "instrument": [
                {"name": "efm", "protocol": "lines", "port": "ports/efm", "channels": ["exhaust_flow_kgh", "-"]}
            ],
        }
        self.rpm, self.has_fix, self.gps_ahead_s, self.silent = 1200, True, 0, set()
        self.sent_s = []  # by number, on the monotonic clock
        self._stack = ExitStack()

    def __enter__(self):
        for port in self.ports.values():
            self._stack.enter_context(port)
        self._stack.enter_context(repeating(self._send, PERIOD_S))
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _send(self):
        number, engine = len(self.sent_s), f"F0AFAF{(8 * self.rpm).to_bytes(2, 'little').hex()}00FFAF"
        messages = {
            "can": f"T0CF004008{engine}\rT{_COUNTER_ID:08X}4{number:08X}\r".encode(),
            "gps": self._fix(),
            "efm": f"600.0,{number}\r\n".encode(),
        }
        for name, port in self.ports.items():
            port.read()
            if name not in self.silent:
                port.write(messages[name])
        self.sent_s.append(time.monotonic())

    def _fix(self):
        second, last = int(time.time() + self.gps_ahead_s), getattr(self, "_second", None)
        self._second = second
        if last is None or second == last:
            return b""
        return nmea.fix(datetime.fromtimestamp(second, UTC), 0, 50.0 if self.has_fix else math.nan, 14.0, 200, 0)


def read_back(recording):
    """The numbers that each source's messages bore, with their recorded times, and the events."""
    numbers, text, events = {"can": {}, "efm": {}}, b"", []
    for batch in open_recording(recording).batches(lambda _: None):
        frames = unpack_frames(batch.frames[batch.frames["id"] == _COUNTER_ID])
        numbers["can"] |= {int.from_bytes(frame.data): frame.t_ns / 1e9 for frame in frames}
        for transfer in batch.serial.get("efm", []):
            *lines, text = (text + transfer.data).split(b"\n")
            found = (re.fullmatch(rb"600\.0,(\d+)\r", line) for line in lines)
            numbers["efm"] |= {int(match[1]): transfer.t_ns / 1e9 for match in found if match}
        events += batch.events
    return numbers, events


def holes(numbers):
    """Each run of missing numbers, as its first and its last."""
    ordered = sorted(numbers)
    return [(low + 1, high - 1) for low, high in pairwise(ordered) if high > low + 1]


def details(events, kind):
    return [event.detail for event in events if event.kind == kind]


def states(status):
    return {name: source["state"] for name, source in status["sources"].items()}


def all_ok(status):
    return set(states(status).values()) == {"ok"}


def driving(status):
    return all_ok(status) and status["phase"] == "testing"


def alarm_kinds(status):
    return [alarm["kind"] for alarm in status["alarms"]]


def wait_saved(daemon):
    """Until all that was sent before this call is on disk."""
    now_s = daemon.status()["time_s"]
    return daemon.wait_status(lambda status: status["recording"]["saved_s"] > now_s + 1.5, "a sync")
