"""Hands each source of a batch to its protocol, and keeps what a person may ask about the sources."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from pemsd.columns import Json
from pemsd.protocols.ak import AkDecoder
from pemsd.protocols.j1939 import J1939Decoder
from pemsd.protocols.lines import LinesDecoder
from pemsd.protocols.nmea import NmeaDecoder
from pemsd.protocols.readings import Decoded
from pemsd.recording.records import Batch, Event, Transfer
from pemsd.settings.setup import Setup


@dataclass
class Source:
    up: bool = False
    reason: str = "not opened yet"
    last_reading_ns: int | None = None
    dropped: int = 0


class Decoder:
    def __init__(
        self, setup: Setup, sources: list[str], not_before_utc_s: float | None, now_utc_s: float | None
    ) -> None:
        self.can = J1939Decoder(setup)
        self.gps = NmeaDecoder(not_before_utc_s, now_utc_s)
        self.instruments = {
            item.name: AkDecoder(item) if item.protocol == "ak" else LinesDecoder(item)
            for item in setup.settings.instrument
            if item.name in sources
        }
        self.sources = {name: Source() for name in sources}

    def feed(self, batch: Batch) -> Decoded:
        parts = {"can": self.can.feed(batch.frames), "gps": self.gps.feed(batch.serial.get("gps", []), batch.until_ns)}
        for name, instrument in self.instruments.items():
            parts[name] = instrument.feed(_with_openings(name, batch))
        decoded = Decoded(events=list(batch.events))
        for name, part in parts.items():
            decoded.readings |= part.readings
            decoded.events += part.events
            valid = [t_ns[~np.isnan(values)] for t_ns, values in part.readings.values()]
            if name in self.sources and (latest := [int(t_ns[-1]) for t_ns in valid if len(t_ns)]):
                self.sources[name].last_reading_ns = max(latest)
        for event in batch.events:
            if source := self.sources.get(event.detail.get("source", "")):
                if event.kind == "link":
                    source.up, source.reason = event.detail["up"], event.detail["reason"]
                elif event.kind == "drops":
                    source.dropped += event.detail["count"]
        decoded.events.sort(key=lambda event: event.t_ns)
        return decoded

    def counts(self, source: str) -> dict[str, int]:
        decoder = self.can if source == "can" else self.gps if source == "gps" else self.instruments[source]
        counts = Counter(decoder.counts) + Counter(dropped=self.sources[source].dropped)
        return dict(sorted(counts.items()))

    def channel_counts(self) -> dict[str, Counter[str]]:
        counts = dict(self.can.channel_counts)
        for instrument in self.instruments.values():
            counts |= instrument.channel_counts
        return counts

    def describe(self) -> Json:
        described: Json = {name: {"counts": self.counts(name)} for name in self.sources}
        if "can" in described:
            described["can"]["senders"] = self.can.senders()
        for name, instrument in self.instruments.items():
            if isinstance(instrument, AkDecoder):
                described[name]["identity"] = instrument.identity
        return described


def _with_openings(source: str, batch: Batch) -> list[Transfer | Event]:
    """The source's transfers, and where its link opened: bytes from before and after must not be joined."""
    openings = [
        event
        for event in batch.events
        if event.kind == "link" and event.detail["source"] == source and event.detail["up"]
    ]
    records: list[Transfer | Event] = [*openings, *batch.serial.get(source, [])]
    return sorted(records, key=lambda record: record.t_ns) if openings else records
