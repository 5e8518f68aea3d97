"""The part of the status that comes from the live pass."""

import numpy as np

from pemsd import channels
from pemsd.columns import SECOND_NS, Columns, Json, length, number, rows
from pemsd.passes.live import LivePass
from pemsd.report.tables import cells, public_columns
from pemsd.settings.setup import Setup

STATUS_FORMAT = 1
_STALE_S = 3.0
# Whether a sample with the engine off belongs to the test is known only later.
_NOT_YET_KNOWN = ("in_test", "evaluated", "left_out", "trip_part")


def live_status(setup: Setup, live: LivePass) -> Json:
    return {
        "time_s": round(live.sampler.until_ns / SECOND_NS, 3),
        "sample": _last_sample(live.assessor.evaluation.samples),
        "sources": {name: _source(setup, live, name) for name in setup.settings.sources},
        "vehicle": live.sampler.decoder.can.diagnostics.facts(),
    } | live.figures()


def _last_sample(samples: Columns) -> Json:
    last = public_columns(rows(samples, slice(-1, None)) if length(samples) else {"time_s": np.full(1, np.nan)})
    sample: Json = {name: number(values[0]) for name, values in last.items() if name not in _NOT_YET_KNOWN}
    return sample | {"utc": cells("utc", last["utc"])[0] or None}


def _source(setup: Setup, live: LivePass, name: str) -> Json:
    decoder = live.sampler.decoder
    source, last_ns = decoder.sources[name], decoder.sources[name].last_reading_ns
    age_s = None if last_ns is None else round((live.sampler.until_ns - last_ns) / SECOND_NS, 3)
    measures = [channel for item in setup.settings.instrument if item.name == name for channel in item.measures]
    stale_s = max(_STALE_S, min((channels.lookup(channel).fresh_s for channel in measures), default=0))
    if not source.up:
        state, reason = "down", source.reason
    elif age_s is None or age_s > stale_s:
        state, reason = "stale", "no fix" if name == "gps" else "no valid reading"
    else:
        state, reason = "ok", ""
    return {"state": state, "reason": reason, "age_s": age_s, "counts": decoder.counts(name)}
