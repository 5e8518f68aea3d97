"""The decoder's fast path: reads many fixes at once, for as long as a receiver sends usual and valid ones.

Such a fix has an RMC, which gives the date and the speed. A GGA, if there is one, gives the position and the altitude.
These two overrule the VTG, GLL and ZDA, which therefore only have to be valid and agree on the time.
"""

import re
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pemsd.protocols.nmea.sentences import DAY_S, KMH_PER_KNOT, USUAL_GGA, USUAL_RMC, parse_any, usual_day
from pemsd.protocols.readings import Readings
from pemsd.quantities.columns import Bools, Floats, Ints, runs

FIX_OPEN_NS = 1_000_000_000
MIDNIGHT_S = 2.0  # this near to midnight, the date and the time may disagree
MINOR_KINDS = ("VTG", "GLL", "ZDA")

# The decoder reads the last fixes of a run itself. They leave it in the state that the whole run would have.
_LEFT_TO_THE_DECODER = 2
_KIND_COLUMNS = np.arange(3, 7)
_TIME_FIELD, _DATE_FIELD = 0, 8
_MOST_DIGITS = 15  # a float holds this many exactly

Text = NDArray[np.uint8]


class _Form(NamedTuple):
    pattern: re.Pattern[str]
    latitude_field: int
    value_field: int


_RMC, _GGA = _Form(USUAL_RMC, 2, 6), _Form(USUAL_GGA, 1, 8)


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
        text = np.frombuffer("".join(texts).encode(), np.uint8)
        starts, stars = np.flatnonzero(text == ord("$")), np.flatnonzero(text == ord("*"))
        self._texts, self._text, self._starts, self._commas = texts, text, starts, np.flatnonzero(text == ord(","))
        sums = np.bitwise_xor.reduceat(text, np.column_stack((starts + 1, stars)).ravel())[::2]
        stated = np.frombuffer(bytes.fromhex(text[stars[:, None] + (1, 2)].tobytes().decode()), np.uint8)
        self.damaged = (sums != stated) | (stars - starts < _KIND_COLUMNS[2])
        kinds = text.take(starts[:, None] + _KIND_COLUMNS, mode="clip").view("S4")[:, 0]
        kinds[self.damaged | (text[starts + 1] == ord("P"))] = b""  # P marks a maker's own sentence
        self.used, self.unusual = kinds == b"GNS,", kinds == b"GNS,"
        self.time_ms = np.full(len(texts), np.nan)
        self.rmc_at, self.rmc = self._read_usual(kinds == b"RMC,", _RMC)
        self.gga_at, self.gga = self._read_usual(kinds == b"GGA,", _GGA)
        for kind in MINOR_KINDS:
            self._check_minor(kinds == f"{kind},".encode())

    def _read_usual(self, which: Bools, form: _Form) -> tuple[Ints, Floats]:
        """The indexes of the usual sentences, and their latitudes, longitudes, and speeds or altitudes."""
        self.used |= which
        self.unusual[which] = [not form.pattern.match(text) for text in compress(self._texts, which.tolist())]
        indexes, text = np.flatnonzero(which & ~self.unusual), self._text
        fields = np.array([_TIME_FIELD, form.latitude_field, form.latitude_field + 2, form.value_field])[:, None]
        (time_at, north_at, east_at, value_at), stops = self._span(indexes, fields)
        is_negative = text[value_at] == ord("-")
        starts = np.array([time_at + 4, north_at + 2, east_at + 3, value_at + is_negative])
        second, north_minutes, east_minutes, value = _decimals(text, starts, stops)
        hour, minute, north = _whole_numbers(text, np.array([time_at, time_at + 2, north_at]), 2)
        self.time_ms[indexes] = (hour * 60 + minute) * 60_000 + np.rint(second * 1000)
        values = np.array([north + north_minutes / 60, _whole_numbers(text, east_at, 3) + east_minutes / 60, value])
        self.unusual[indexes] = ~values[:2].any(axis=0) | (stops - starts > _MOST_DIGITS).any(axis=0)
        values[np.array([text[stops[1] + 1] == ord("S"), text[stops[2] + 1] == ord("W"), is_negative])] *= -1
        return indexes, values

    def _span(self, indexes: Ints, field: Ints | int) -> tuple[Ints, Ints]:
        """Where a field of these sentences begins and ends in the text."""
        commas = self._commas.searchsorted(self._starts[indexes]) + field
        return self._commas[commas] + 1, self._commas[commas + 1]

    def rmc_days(self) -> Floats:
        dates = _whole_numbers(self._text, self._span(self.rmc_at, _DATE_FIELD)[0], 6).tolist()
        days = {date: usual_day(f"{date:06}") for date in set(dates)}
        return np.array([days[date] for date in dates], np.float64)

    def _check_minor(self, which: Bools) -> None:
        self.used |= which
        for index in np.flatnonzero(which).tolist():
            try:
                sentence = parse_any(self._texts[index])
                self.unusual[index], self.time_ms[index] = sentence.void, sentence.time_ms
            except ValueError:
                self.unusual[index] = True


def _whole_numbers(text: Text, starts: Ints, digits: int) -> Ints:
    return np.asarray((text[starts[..., None] + np.arange(digits)] - ord("0")) @ 10 ** np.arange(digits)[::-1])


def _decimals(text: Text, starts: Ints, stops: Ints) -> Floats:
    """Reads numbers without a sign. Dividing two exact whole numbers rounds just as float() does."""
    numerator, denominator, past_point = np.zeros(starts.shape), np.ones(starts.shape), np.zeros(starts.shape, bool)
    for offset in range(min((stops - starts).max(initial=0), _MOST_DIGITS)):
        characters = text[np.minimum(starts + offset, stops)]  # a comma follows each number
        is_digit = characters >= ord("0")
        numerator = np.where(is_digit, 10 * numerator + (characters - ord("0")), numerator)
        denominator = np.where(is_digit & past_point, 10 * denominator, denominator)
        past_point |= characters == ord(".")
    return numerator / denominator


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
    *rmc_position, speed_kn, day = _first_of_each_fix(starts, found.rmc_at, np.vstack((found.rmc, found.rmc_days())))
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
