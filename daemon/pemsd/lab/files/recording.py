"""A recording's catalyst temperatures, by the logger's own decoders."""

from pathlib import Path

import numpy as np

from pemsd.columns import Columns, ColumnStore, has_values
from pemsd.lab.rules import RuleError
from pemsd.passes.stages import Sampler
from pemsd.recording.reader import open_recording
from pemsd.thermal.operation import STATES
from pemsd.thermal.sensors import SENSORS
from pemsd.timeline.grid import configured_delays_s

_SLOWEST_HZ = 0.95  # a few readings may be lost


def read_samples(path: Path, clause: str) -> tuple[Columns, float, list[str], list[str]]:
    """The samples, their step, the sensors that have values, and the notes."""
    capture = open_recording(path)
    assert capture.setup
    settings, store = capture.setup.settings, ColumnStore()
    sampler, step_s = Sampler(capture.setup, capture, configured_delays_s(settings)), 1 / settings.test.sample_rate_hz

    def keep(block: Columns) -> None:
        store.extend({name: block[name] for name in ("time_s", "regeneration", *STATES, *SENSORS) if name in block})

    for batch in capture.batches(lambda _: None):
        keep(sampler.feed(batch))
    keep(sampler.flush())
    samples, counts = store.columns, sampler.decoder.channel_counts()
    sensors = [name for name in SENSORS if has_values(samples, name)]
    notes = capture.notes + ["Time was simulated: this is no record of a real run."] * capture.simulated
    # A sample holds a reading while it is fresh, so only the readings' number shows their rate.
    rates_hz = {name: counts[name]["valid"] / (np.isfinite(samples[name]).sum() * step_s) for name in sensors}
    slow = [name for name in sensors if rates_hz[name] < _SLOWEST_HZ]
    if slow:
        raise RuleError(f"{slow[0]} came at {rates_hz[slow[0]]:.2g} Hz; it needs 1 Hz or more.", clause)
    return samples, step_s, sensors, [f"{path.name}: {note}" for note in notes]
