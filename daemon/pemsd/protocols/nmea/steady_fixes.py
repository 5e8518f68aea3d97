"""The decoder's fast path: reads many fixes at once, for as long as a receiver sends usual and valid ones.

Such a fix has an RMC, which gives the date and the speed. A GGA, if there is one, gives the position and the altitude.
These two overrule the VTG, GLL and ZDA, which therefore only have to be valid and agree on the time.
"""

import re
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from pemsd.protocols.nmea.sentences import DAY_S, KMH_PER_KNOT, USUAL_GGA, USUAL_RMC, parse_any, usual_day
from pemsd.protocols.readings import Readings
from pemsd.quantities.columns import Bools, Floats, Ints, runs

FIX_OPEN_NS = 1_000_000_000
MIDNIGHT_S = 2.0  # this near to midnight, the date and the time may disagree
MINOR_KINDS = ("VTG", "GLL", "ZDA")

# The decoder reads the last fixes of a run itself. They leave it in the state that the whole run would have.
_LEFT_TO_THE_DECODER = 2
_KIND_COLUMNS = np.arange(3, 7)


class Run(NamedTuple):
    """Valid, dated fixes whose times rise."""

    start: int  # `start` and `stop` are indexes of texts
    stop: int
    damaged: int  # how many of those texts have a wrong checksum
    times_ms: Floats  # of these fixes, and of the next ones that are left to the decoder
    readings: dict[str, Readings]


class _Sentences:
    """What each text says, as columns. NaN stands for a value that the text does not give."""

    def __init__(self, texts: list[str]) -> None:
        self._texts = texts
        text = np.frombuffer("".join(texts).encode(), np.uint8)
        starts, stars = np.flatnonzero(text == ord("$")), np.flatnonzero(text == ord("*"))
        sums = np.bitwise_xor.reduceat(text, np.column_stack((starts + 1, stars)).ravel())[::2]
        stated = np.frombuffer(bytes.fromhex(text[stars[:, None] + (1, 2)].tobytes().decode()), np.uint8)
        self.damaged = (sums != stated) | (stars - starts < _KIND_COLUMNS[2])
        kinds = text.take(starts[:, None] + _KIND_COLUMNS, mode="clip").view("S4")[:, 0]
        kinds[self.damaged | (text[starts + 1] == ord("P"))] = b""  # P marks a maker's own sentence
        self.used, self.unusual = kinds == b"GNS,", kinds == b"GNS,"
        self.time_ms = np.full(len(texts), np.nan)
        self.rmc_at, self.rmc = self._read_usual(kinds == b"RMC,", USUAL_RMC)
        self.gga_at, self.gga = self._read_usual(kinds == b"GGA,", USUAL_GGA)
        for kind in MINOR_KINDS:
            self._check_minor(kinds == f"{kind},".encode())

    def _read_usual(self, which: Bools, pattern: re.Pattern[str]) -> tuple[Ints, Floats]:
        """The indexes of the usual sentences, and their latitudes, longitudes, speeds or altitudes, and any days."""
        matches = list(map(pattern.match, compress(self._texts, which.tolist())))
        self.used |= which
        self.unusual[which] = [match is None for match in matches]
        indexes = np.flatnonzero(which & ~self.unusual)
        fields = list(zip(*(match.groups() for match in matches if match), strict=True)) or [()] * pattern.groups
        hour, minute, second, north, north_minutes, east, east_minutes, value = (
            np.fromiter(map(float, fields[place]), np.float64) for place in (0, 1, 2, 3, 4, 6, 7, 9)
        )
        self.time_ms[indexes] = (hour * 60 + minute) * 60_000 + np.rint(second * 1000)
        latitude_deg = (north + north_minutes / 60) * _signs(fields[5], "S")
        longitude_deg = (east + east_minutes / 60) * _signs(fields[8], "W")
        self.unusual[indexes] = (latitude_deg == 0) & (longitude_deg == 0)
        days = [list(map(usual_day, dates)) for dates in fields[10:]]
        return indexes, np.array([latitude_deg, longitude_deg, value, *days], np.float64)

    def _check_minor(self, which: Bools) -> None:
        self.used |= which
        for index in np.flatnonzero(which).tolist():
            try:
                sentence = parse_any(self._texts[index])
                self.unusual[index], self.time_ms[index] = sentence.void, sentence.time_ms
            except ValueError:
                self.unusual[index] = True


def _signs(sides: tuple[str, ...], negative: str) -> Ints:
    return np.where(np.frombuffer("".join(sides).encode(), np.uint8) == ord(negative), -1, 1)


def _first_of_each_fix(starts: Ints, indexes: Ints, values: Floats) -> Floats:
    """The values of the first of these sentences in each fix, or NaN where a fix has none."""
    firsts = indexes.searchsorted(starts)
    firsts[np.diff(firsts, append=len(indexes)) == 0] = len(indexes)
    return np.column_stack((values, np.full(len(values), np.nan)))[:, firsts]


def steady_runs(arrivals_ns: Ints, texts: list[str], not_before_utc_s: float) -> Iterator[Run]:
    found = _Sentences(texts)
    timed = np.flatnonzero(~np.isnan(found.time_ms))
    starts = timed[np.diff(found.time_ms[timed], prepend=-1) != 0]
    if len(starts) <= _LEFT_TO_THE_DECODER:
        return
    *rmc_position, speed_kn, day = _first_of_each_fix(starts, found.rmc_at, found.rmc)
    *gga_position, altitude_m = _first_of_each_fix(starts, found.gga_at, found.gga)
    latitude_deg, longitude_deg = np.where(np.isnan(altitude_m), rmc_position, gga_position)
    t_ns, time_s = arrivals_ns[starts], found.time_ms[starts] / 1000
    utc_s = day * DAY_S + time_s
    steady = ~np.logical_or.reduceat(found.unusual, starts) & (np.diff(time_s, prepend=0) > 0)
    steady &= np.maximum.reduceat(np.where(found.used, arrivals_ns, t_ns.min()), starts) - t_ns < FIX_OPEN_NS
    steady &= (utc_s >= not_before_utc_s) & (np.minimum(time_s, DAY_S - time_s) >= MIDNIGHT_S)
    channels = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "altitude_m": altitude_m}
    channels |= {"gps_speed_kmh": speed_kn * KMH_PER_KNOT, "utc": utc_s}
    for first, end in runs(steady):
        if (last := end - _LEFT_TO_THE_DECODER) > first:
            known = {name: first + np.flatnonzero(~np.isnan(column[first:last])) for name, column in channels.items()}
            readings = {name: Readings(t_ns[at], channels[name][at]) for name, at in known.items() if len(at)}
            start, stop = int(starts[first]), int(starts[last])
            yield Run(start, stop, int(found.damaged[start:stop].sum()), found.time_ms[starts[first:end]], readings)
