"""Applies drift and zero corrections to the samples."""

import numpy as np

from pemsd import channels
from pemsd.columns import Columns
from pemsd.emissions.drift import Drift
from pemsd.emissions.rates import Emissions, with_derived
from pemsd.settings.setup import Setup


def correct_drift(setup: Setup, samples: Columns, drifts: dict[str, Drift], dry: set[str]) -> Columns:
    """Corrects what the analyser read, dry or wet. A gas with an uncorrected twin has been corrected before."""
    corrected = {
        name: drift.correct(samples["time_s"], samples[name])
        for name, drift in drifts.items()
        if drift.corrects and name in samples and channels.uncorrected(name) not in samples
    }
    if not corrected:
        return samples
    measured = set(samples)
    before = Emissions(setup.settings, measured, dry).feed(samples)
    after = Emissions(setup.settings, measured, dry).feed(samples | corrected)
    derived = with_derived(measured) - measured
    moved = [name for name in derived if name in before and not np.array_equal(before[name], after[name], True)]
    return samples | corrected | {channels.uncorrected(name): before[name] for name in (*corrected, *sorted(moved))}
