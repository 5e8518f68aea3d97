"""Sends a whole capture through a sampler. A second process reads the file and decodes the instruments."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from pemsd.passes.stages import Sampler
from pemsd.protocols.instruments.decoders import InstrumentDecoders
from pemsd.protocols.readings import Decoded
from pemsd.quantities.columns import Columns, ColumnStore
from pemsd.recording.records import Batch, Capture, Loss, Progress
from pemsd.regulations import regulation_of
from pemsd.settings.setup import Setup
from pemsd.storage.second_process import in_second_process


class _Read(NamedTuple):
    batch: Batch
    instruments: dict[str, Decoded]
    share_before: float


class _End(NamedTuple):
    """All that reading has changed."""

    instruments: InstrumentDecoders
    notes: list[str]
    losses: list[Loss]


def _read(capture: Capture, instruments: InstrumentDecoders) -> Generator[_Read | _End, None, None]:
    shares = [0.0]
    for batch in capture.batches(shares.append):
        left = {name: records for name, records in batch.serial.items() if name not in instruments.by_name}
        yield _Read(replace(batch, serial=left), instruments.feed(batch), shares[-1])
    yield _End(instruments, list(capture.notes), list(capture.losses))


def sample_all(setup: Setup, sampler: Sampler, capture: Capture, progress: Progress) -> Columns:
    store = ColumnStore()
    with closing(_read(capture, sampler.decoder.instruments)) as reading, in_second_process(reading) as items:
        regulation_of(setup)  # this imports the regulation's modules, while there is no block to work on yet
        for item in items:
            if isinstance(item, _End):
                sampler.decoder.instruments, capture.notes[:], capture.losses[:] = item
            else:
                store.extend(sampler.feed(item.batch, item.instruments))
                progress(item.share_before)
    store.extend(sampler.flush())
    return store.columns
