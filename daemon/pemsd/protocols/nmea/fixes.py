"""Merges many sentences into fixes at once. It is the decoder's fast path, for a receiver that has a steady fix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pemsd.protocols.nmea.sentences import DAY_S, Sentence
from pemsd.protocols.readings import Readings
from pemsd.quantities.columns import Floats, Ints, runs

FIX_OPEN_NS = 1_000_000_000
MIDNIGHT_S = 2.0  # this near to midnight, the date and the time may disagree
BEST_LAST = ("ZDA", "VTG", "GLL", "RMC", "GNS", "GGA")  # where sentences disagree, the later kind wins
JOIN_WITHOUT_TIME = ("VTG", "GLL", "ZDA")

_RANKS = {kind: rank for rank, kind in enumerate(BEST_LAST)}
_JOINS = np.array([kind in JOIN_WITHOUT_TIME for kind in BEST_LAST])
_NO_POSITION = (None, None)
# The decoder reads the last fixes of a run itself. They leave it in the state that the whole run would have.
_LEFT_TO_THE_DECODER = 2


class Run(NamedTuple):
    """Valid, dated fixes whose times rise."""

    start: int  # `start` and `stop` are indexes of sentences
    stop: int
    times_ms: Floats  # of these fixes, and of the next ones that are left to the decoder
    readings: dict[str, Readings]


def steady_runs(arrivals_ns: Ints, sentences: list[Sentence], not_before_utc_s: float) -> Iterator[Run]:
    kinds, voids, times_ms, days, positions, altitudes_m, speeds_kmh = zip(*sentences, strict=True)
    ranks, time_ms = np.array([_RANKS[kind] for kind in kinds]), np.array(times_ms, float)
    timed = np.flatnonzero(~np.isnan(time_ms))
    starts = timed[np.diff(time_ms[timed], prepend=-1) != 0]
    if len(starts) <= _LEFT_TO_THE_DECODER:
        return
    fix_of = starts.searchsorted(np.arange(len(ranks)), "right") - 1
    north, east = zip(*(position or _NO_POSITION for position in positions), strict=True)
    values = np.array((days, north, east, altitudes_m, speeds_kmh), float)
    day, latitude_deg, longitude_deg, altitude_m, speed_kmh = _merged(values, ranks, fix_of, len(starts))

    t_ns, time_s = arrivals_ns[starts], time_ms[starts] / 1000
    utc_s = day * DAY_S + time_s
    unusual = np.array(voids) | (arrivals_ns - t_ns[fix_of] >= FIX_OPEN_NS) | (np.isnan(time_ms) & ~_JOINS[ranks])
    steady = ~np.logical_or.reduceat(unusual, starts) & ~np.isnan(latitude_deg) & (np.diff(time_s, prepend=0) > 0)
    steady &= (utc_s >= not_before_utc_s) & (np.minimum(time_s, DAY_S - time_s) >= MIDNIGHT_S)
    channels = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "altitude_m": altitude_m}
    channels |= {"gps_speed_kmh": speed_kmh, "utc": utc_s}
    for first, end in runs(steady):
        if (last := end - _LEFT_TO_THE_DECODER) > first:
            known = {name: first + np.flatnonzero(~np.isnan(column[first:last])) for name, column in channels.items()}
            readings = {name: Readings(t_ns[at], channels[name][at]) for name, at in known.items() if len(at)}
            yield Run(int(starts[first]), int(starts[last]), time_ms[starts[first:end]], readings)


def _merged(values: Floats, ranks: Ints, fix_of: Ints, count: int) -> Floats:
    """Each fix's values. Only its first sentence of each kind counts, and the best kind that has a value gives it."""
    merged = np.full((len(values), count), np.nan)
    for rank in np.flatnonzero(np.bincount(ranks)):
        own = np.flatnonzero(ranks == rank)
        own = own[np.diff(fix_of[own], prepend=-1) > 0]
        merged[:, fix_of[own]] = np.where(np.isnan(values[:, own]), merged[:, fix_of[own]], values[:, own])
    return merged
