"""Frames as candump writes them, and the pipeline from records to samples."""

import json
import pickle
from bisect import insort
from functools import cache
from pathlib import Path

import numpy as np

from pemsd.passes.live import LivePass
from pemsd.protocols.decoder import Decoder
from pemsd.recording.frames import Frame, FrameFlag, pack_frames
from pemsd.recording.records import Batch, Capture
from pemsd.settings.setup import build_setup

SECOND_NS = 10**9
ZERO_C_K = 273.15
EEC1 = "0CF00400#F07D859B0FFFFF85"  # from a real engine: 499.375 rpm and 8 %


def ns(time_s):
    return round(time_s * SECOND_NS)


def frame(time_s, text, flags=0, bus=0):
    can_id, data = text.split("#")
    flags |= FrameFlag.EXTENDED if len(can_id) == 8 else 0
    return Frame(ns(time_s), int(can_id, 16), int(flags), bus, bytes.fromhex(data))


def dumped(item):
    return f"{item.id:0{8 if item.flags & FrameFlag.EXTENDED else 3}X}#{item.data.hex().upper()}"


def spaced(*texts, start_s=0, gap_s=0.01):
    return [frame(start_s + number * gap_s, text) for number, text in enumerate(texts)]


def repeated(text, start_s, end_s, period_s=0.1):
    return [frame(time_s, text) for time_s in np.arange(start_s, end_s - 1e-9, period_s)]


def packets(data, source=0, to=0xFF):
    pieces = [data[start : start + 7].ljust(7, b"\xff") for start in range(0, len(data), 7)]
    return [f"1CEB{to:02X}{source:02X}#{number:02X}{piece.hex()}" for number, piece in enumerate(pieces, 1)]


def announcement(pgn, data, source=0, to=0xFF, most=0xFF):
    """A BAM, or with a destination an RTS."""
    head = bytes([32 if to == 0xFF else 16, *len(data).to_bytes(2, "little"), -(-len(data) // 7), most])
    return f"1CEC{to:02X}{source:02X}#{head.hex()}{pgn.to_bytes(3, 'little').hex()}"


def bam(pgn, data, source=0):
    return [announcement(pgn, data, source), *packets(data, source)]


def engine_configuration(reference_nm, size=34):
    return (b"\xff" * 19 + reference_nm.to_bytes(2, "little")).ljust(size, b"\xff")


def batch(frames=(), serial=None, events=()):
    frames = sorted(frames, key=lambda item: item.t_ns)
    records = [*frames, *events, *(item for transfers in (serial or {}).values() for item in transfers)]
    return Batch(max(item.t_ns for item in records), pack_frames(frames), serial or {}, list(events))


@cache
def _setup(settings):
    return build_setup(json.loads(settings), Path())


class Decoding:
    """All that the decoders make of some batches."""

    def __init__(self, batches, settings, folder=None):
        setup = build_setup(settings, folder) if folder else _setup(json.dumps(settings))
        self.decoder = Decoder(setup, setup.settings.sources or ["can"], None, None)
        self.readings, self.events = {}, []
        for each in batches:
            decoded = self.decoder.feed(each)
            if self.decoder.instruments.by_name:  # a replay's second process sends them to the first
                self.decoder.instruments = pickle.loads(pickle.dumps(self.decoder.instruments))
            self.events += decoded.events
            for name, (t_ns, values) in decoded.readings.items():
                for pair in zip(t_ns.tolist(), values.tolist(), strict=True):
                    self.readings.setdefault(name, []).append((pair[0], None if np.isnan(pair[1]) else pair[1]))

    def __getitem__(self, name):
        """The channel's values, with None for "no value"."""
        return [value for _, value in self.readings.get(name, [])]

    def details(self, kind):
        return [event.detail for event in self.events if event.kind == kind]

    @property
    def facts(self):
        return self.decoder.can.diagnostics.facts()

    def counts(self, source="can"):
        return self.decoder.counts(source)


def decode(frames, folder=None, **can):
    return Decoding([batch(frames)], {"can": can}, folder)


def outcome_of(frames, **settings):
    live = LivePass(build_setup({"can": {}} | settings, Path()), Capture(lambda _: (), ["can"], ""))
    live.feed(batch(frames))
    return live.finish()


def cells(values):
    return [None if np.isnan(value) else value for value in values.tolist()]


def converse(talker, seconds, answer=lambda sent: [], script=()):
    """All the frames of a bus on which `script` plays, and on which `answer` replies to each of the talker's."""
    coming, bus, now_ns = sorted(script, key=lambda item: item.t_ns), [], 0
    while (now_ns := max(now_ns, min([talker.due_ns, *(item.t_ns for item in coming[:1])]))) < ns(seconds):
        if coming and coming[0].t_ns <= now_ns:
            bus.append(coming.pop(0))
            talker.heard(now_ns, bus[-1:])
        elif sent := talker.speak(now_ns):
            bus.append(sent)
            for reply in answer(sent):
                insort(coming, reply, key=lambda item: item.t_ns)
    return bus


def ours(bus):
    return [item for item in bus if item.flags & FrameFlag.SENT]
