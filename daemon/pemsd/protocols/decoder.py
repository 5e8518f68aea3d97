"""Passes the records of each source to the decoder of its protocol, and keeps the state and counts of each source."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pemsd.protocols.buses import notes_on_choices
from pemsd.protocols.dbc.bindings import channel_of
from pemsd.protocols.instruments import Identified
from pemsd.protocols.instruments.decoders import InstrumentDecoders
from pemsd.protocols.j1939.decoder import J1939Decoder
from pemsd.protocols.nmea.decoder import NmeaDecoder
from pemsd.protocols.obd.identifiers import opens_with_obd
from pemsd.protocols.readings import Decoded, Readings
from pemsd.quantities import channels
from pemsd.quantities.columns import Json
from pemsd.recording.frames import Frames
from pemsd.recording.records import Batch
from pemsd.settings.devices import Can
from pemsd.settings.setup import Setup

if TYPE_CHECKING:
    from pemsd.protocols.obd.decoder import ObdDecoder


@dataclass
class Source:
    up: bool = False
    reason: str = "not opened yet"
    last_reading_ns: int | None = None
    dropped: int = 0
    facts: Json = field(default_factory=dict)  # what its link found out, such as the bit rate


class Decoder:
    def __init__(
        self, setup: Setup, sources: list[str], not_before_utc_s: float | None, now_utc_s: float | None
    ) -> None:
        self._setup = setup
        self._has_nmea = "gps" in sources  # position from the bus is used only where there is no NMEA
        self._j1939 = J1939Decoder(setup, with_position=not self._has_nmea)
        self.can: J1939Decoder | ObdDecoder = self._j1939
        self._undecided = setup.settings.can is None  # whether the frames have yet to show the protocol
        if setup.settings.can and setup.settings.can.protocol != "j1939":
            self.can = self._obd_decoder(self._j1939)
        self.gps = NmeaDecoder(not_before_utc_s, now_utc_s)
        self.instruments = InstrumentDecoders(setup, sources)
        self.sources = {name: Source() for name in sources}
        self.latest: dict[str, tuple[int, float]] = {}  # the time and value of each channel's last valid reading

    def _obd_decoder(self, broadcasts: J1939Decoder) -> "ObdDecoder":
        from pemsd.protocols.obd.decoder import ObdDecoder  # can-isotp imports python-can, which is slow

        return ObdDecoder(self._setup.settings, broadcasts)

    def _detect_protocol(self, frames: Frames) -> None:
        # Cars send 29-bit frames of their own, and a GPS module may speak J1939 beside an OBD port. So only the
        # built-in signals of the engine and the vehicle show that a log is J1939.
        mapped = map(channel_of, (self._setup.settings.can or Can()).signals)
        names = self._j1939.bindings.keys() - {*channels.GPS, *mapped}
        pgns = {field.key for name in names for field in self._j1939.bindings[name].fields}
        if (is_obd := opens_with_obd(frames, pgns)) is not None:
            self._undecided = False
            if is_obd:
                self.can = self._obd_decoder(self._j1939)

    def _prepare_for_log(self, preview: Frames) -> None:
        """Uses the first seconds of another tool's log, so that the first samples already follow the right bus."""
        can = self._setup.settings.can
        self._undecided = can is None or "protocol" not in can.model_fields_set
        if self._undecided:
            self._detect_protocol(preview)
        if np.count_nonzero(np.bincount(preview["bus"])) > 1:
            broadcasts = J1939Decoder(self._setup, with_position=not self._has_nmea)
            trial = broadcasts if self.can is self._j1939 else self._obd_decoder(broadcasts)
            trial.feed(preview)
            for name, arbiter in trial.arbiters.items():
                self.can.arbiters[name].expect(arbiter.buses_heard)

    def feed(self, batch: Batch, instruments: dict[str, Decoded] | None = None) -> Decoded:
        """`instruments` is the result of `self.instruments.feed`, if another process has done that already."""
        if batch.preview is not None:
            self._prepare_for_log(batch.preview)
        if self._undecided:
            self._detect_protocol(batch.frames)
        parts = {"can": self.can.feed(batch.frames), "gps": self.gps.feed(batch.serial.get("gps", []), batch.until_ns)}
        parts |= self.instruments.feed(batch) if instruments is None else instruments
        decoded = Decoded(events=list(batch.events))
        for name, part in parts.items():
            decoded.readings |= part.readings
            decoded.events += part.events
            latest = {channel: last for channel, item in part.readings.items() if (last := _last_valid(item))}
            self.latest |= latest
            if latest and name in self.sources:
                self.sources[name].last_reading_ns = max(t_ns for t_ns, _ in latest.values())
        for event in batch.events:
            if source := self.sources.get(event.detail.get("source", "")):
                if event.kind == "link":
                    source.up, source.reason = event.detail["up"], event.detail["reason"]
                elif event.kind == "drops":
                    source.dropped += event.detail["count"]
                elif event.kind == "instrument":
                    source.facts |= event.detail.get("facts", {})
        decoded.events.sort(key=lambda event: event.t_ns)
        return decoded

    def counts(self, source: str) -> dict[str, int]:
        decoder = self.can if source == "can" else self.gps if source == "gps" else self.instruments.by_name[source]
        counts = Counter(decoder.counts) + Counter(dropped=self.sources[source].dropped)
        return dict(sorted(counts.items()))

    def channel_counts(self) -> dict[str, Counter[str]]:
        counts = dict(self.can.channel_counts)
        for instrument in self.instruments.by_name.values():
            counts |= instrument.channel_counts
        return counts

    def notes(self) -> list[str]:
        """What the reader of the result should know about how the sources were decoded."""
        notes = self._j1939.notes_on_settings() + notes_on_choices(self.can.arbiters) + self.can.diagnostics.notes()
        can = self._setup.settings.can or Can()
        if can.dbc and not can.signals and not can.valid:
            notes.append("No signal of can.dbc was used, because [can.signals] maps none of them to a channel.")
        if self._has_nmea and (unused := [name for name in can.signals if channel_of(name) in channels.GPS]):
            notes.append(f"Position comes from NMEA, so can.signals was not used for {', '.join(unused)}.")
        return notes

    def describe(self) -> Json:
        described: Json = {name: {"counts": self.counts(name)} | source.facts for name, source in self.sources.items()}
        if "can" in described:
            protocol = "j1939" if isinstance(self.can, J1939Decoder) else self.can.protocol
            described["can"] |= {"protocol": protocol, "senders": self.can.senders()}
        for name, instrument in self.instruments.by_name.items():
            if isinstance(instrument, Identified):
                described[name]["identity"] = instrument.identity
        return described


def _last_valid(readings: Readings) -> tuple[int, float] | None:
    t_ns, values = readings
    if len(values) and not math.isnan(values[-1]):
        return int(t_ns[-1]), float(values[-1])
    valid = np.flatnonzero(~np.isnan(values))
    return (int(t_ns[valid[-1]]), float(values[valid[-1]])) if len(valid) else None
