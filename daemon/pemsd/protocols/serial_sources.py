"""Decodes the GPS and the instruments. They share no state with the vehicle's bus, so another process can do it."""

from collections.abc import Sequence

from pemsd.protocols.instruments import driver_of
from pemsd.protocols.nmea.decoder import NmeaDecoder
from pemsd.protocols.readings import Decoded
from pemsd.recording.records import Batch, Event, Transfer
from pemsd.settings.setup import Setup


class SerialSources:
    def __init__(
        self, setup: Setup, sources: list[str], not_before_utc_s: float | None, now_utc_s: float | None
    ) -> None:
        self.gps = NmeaDecoder(not_before_utc_s, now_utc_s)
        self.instruments = {
            item.name: driver_of(item).decoder(item, setup.files)
            for item in setup.settings.instrument
            if item.name in sources
        }

    def feed(self, batch: Batch) -> dict[str, Decoded]:
        """What each source gave, by its name."""
        gps = self.gps.feed(batch.serial.get("gps", []), batch.until_ns)
        return {"gps": gps} | {name: item.feed(_with_openings(name, batch)) for name, item in self.instruments.items()}


def _with_openings(source: str, batch: Batch) -> Sequence[Transfer | Event]:
    """The source's transfers, with an event where its link opened or records were lost. No message continues there."""
    openings = [
        event
        for event in batch.events
        if event.kind == "lost" or (event.kind == "link" and event.detail["source"] == source and event.detail["up"])
    ]
    records: Sequence[Transfer | Event] = batch.serial.get(source, ())
    return sorted([*openings, *records], key=lambda record: record.t_ns) if openings else records
