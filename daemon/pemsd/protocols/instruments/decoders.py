"""The decoders of all instruments. They share no state with the other sources, so another process can run them."""

from collections.abc import Sequence

from pemsd.protocols.instruments import driver_of
from pemsd.protocols.readings import Decoded
from pemsd.recording.records import Batch, Event, Transfer
from pemsd.settings.setup import Setup


class InstrumentDecoders:
    def __init__(self, setup: Setup, sources: list[str]) -> None:
        self.by_name = {
            item.name: driver_of(item).decoder(item, setup.files)
            for item in setup.settings.instrument
            if item.name in sources
        }

    def feed(self, batch: Batch) -> dict[str, Decoded]:
        return {name: decoder.feed(_with_openings(name, batch)) for name, decoder in self.by_name.items()}


def _with_openings(source: str, batch: Batch) -> Sequence[Transfer | Event]:
    """The source's transfers, with an event where its link opened or records were lost. No message continues there."""
    openings = [
        event
        for event in batch.events
        if event.kind == "lost" or (event.kind == "link" and event.detail["source"] == source and event.detail["up"])
    ]
    records: Sequence[Transfer | Event] = batch.serial.get(source, ())
    return sorted([*openings, *records], key=lambda record: record.t_ns) if openings else records
