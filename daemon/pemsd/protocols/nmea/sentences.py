"""Finds NMEA 0183 sentences in a stream of bytes, and reads what one sentence says."""

import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

DAY_S = 86_400
KMH_PER_KNOT = 1.852
M_PER_FOOT = 0.3048
MAX_BODY = 250  # the standard allows 82 bytes, but RTK receivers send more

_BODY = rb"[ -#%%-)+-~]{0,%d}" % MAX_BODY  # printable, without $ and *
_CHECKED = re.compile(rb"\$+(" + _BODY + rb"\*[0-9A-Fa-f]{2})?")
_WHOLE_LINES = re.compile(rb"(?:\$" + _BODY + rb"+\*[0-9A-Fa-f]{2}\r?\n){2,}+")
_UNFINISHED = re.compile(rb"\$" + _BODY + rb"(\*[0-9A-Fa-f]?)?")
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{0,3})([0-5]\d(?:\.\d*)?)")
_NUMBER = re.compile(r"[-+]?(?:\d{1,9}\.?\d*|\.\d+)")
# The two sentences that every receiver sends, in their usual form with a valid fix.
_CLOCK = r"((?:[01]\d|2[0-3])[0-5]\d[0-5]\d(?:\.\d+)?)"
_PLACE = r"([0-8]\d[0-5]\d\.\d+,[NS],(?:0\d|1[0-7])\d[0-5]\d\.\d+,[EW])"
USUAL_RMC = re.compile(
    rf"\$[BG][A-Z]RMC,{_CLOCK},A,{_PLACE},(\d{{1,9}}\.\d+),[\d.]*,(\d{{6}}),[\d.]*,[EW]?(?:,[ADFPR](?:,[A-Z])?)?\*"
)
USUAL_GGA = re.compile(rf"\$[BG][A-Z]GGA,{_CLOCK},{_PLACE},[1-5],\d*,[\d.]*,(-?\d{{1,9}}\.\d+),M[,*]")
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_NOT_MEASURED = frozenset("NESM")  # the modes of a fix: none, estimated, simulated and entered by hand
_NOT_MEASURED_QUALITIES = (None, 0, 6, 7, 8)  # the same modes, as GGA numbers them


class Sentence(NamedTuple):
    """None stands for a field that is empty, or that this kind of sentence does not have."""

    kind: str
    void: bool = False
    time_ms: int | None = None  # since UTC midnight
    day: int | None = None  # since 1970
    position_deg: tuple[float, float] | None = None
    altitude_m: float | None = None
    speed_kmh: float | None = None


class Framer:
    """Finds the sentences in a stream of bytes. A sentence runs from $ to its checksum, and needs no line end."""

    def __init__(self) -> None:
        self.broken = 0  # counts each $ that begins no sentence, and every MAX_BODY bytes outside sentences
        self._pending = b""
        self._stray_bytes = 0

    def feed(self, data: bytes) -> tuple[list[str], list[int]]:
        """Returns the complete sentences, and the position of the last byte of each in the new data."""
        before, data, self._pending = len(self._pending) + 1, self._pending + data, b""
        found: list[str] = []
        places: list[int] = []
        done = 0
        while match := _CHECKED.search(data, done):
            self._skip(data[done : match.start()])
            self._stray_bytes = 0
            done = match.end()
            if run := _WHOLE_LINES.match(data, match.start()):
                found += run[0].decode().splitlines()
                places += (
                    np.flatnonzero(np.frombuffer(run[0], np.uint8) == ord("*")) + run.start() + 3 - before
                ).tolist()
                done = run.end()
            elif match[1]:
                found.append("$" + match[1].decode("ascii"))
                places.append(done - before)
            elif _UNFINISHED.fullmatch(data, done - 1):
                self._pending = data[done - 1 :]
                return found, places
            else:
                self._skip(b"$")
        self._skip(data[done:])
        return found, places

    def _skip(self, data: bytes) -> None:
        before = self._stray_bytes
        self._stray_bytes += len(data.translate(None, b"\r\n"))
        self.broken += (-before // MAX_BODY) - (-self._stray_bytes // MAX_BODY)


def parse(text: str) -> Sentence | None:
    """Returns None for an intact sentence of a kind that pemsd does not use. Raises ValueError for a damaged one."""
    if len(text) < 8 or _checksum(text[1:-3]) != int(text[-2:], 16):
        raise ValueError("wrong checksum")
    # A leading P marks a maker's own sentence, such as Garmin's PGRMC.
    if text[3:7] not in _READERS or text[1] == "P":
        return None
    return parse_usual(text) or parse_any(text)


def _checksum(body: str) -> int:
    """The exclusive or of up to 256 bytes, by folding them in half again and again."""
    folded = int.from_bytes(body.encode())
    folded ^= folded >> 1024
    folded ^= folded >> 512
    folded ^= folded >> 256
    folded ^= folded >> 128
    folded = (folded ^ folded >> 64) & 0xFFFF_FFFF_FFFF_FFFF
    folded ^= folded >> 32
    folded ^= folded >> 16
    return (folded ^ folded >> 8) & 0xFF


def parse_usual(text: str) -> Sentence | None:
    """The fast path for an RMC or GGA in its usual form: four times as fast as parse_any(). Else it returns None."""
    if not (match := (USUAL_RMC if text[3] == "R" else USUAL_GGA).match(text)):
        return None
    time_ms, position = _usual_fix(match[1], match[2])
    if text[3] == "R":
        return Sentence("RMC", False, time_ms, usual_day(match[4]), position, None, float(match[3]) * KMH_PER_KNOT)
    return Sentence("GGA", False, time_ms, None, position, float(match[3]))


@lru_cache(maxsize=1)  # the sentences of one fix repeat its time and position
def _usual_fix(clock: str, place: str) -> tuple[int, tuple[float, float] | None]:
    north, north_side, east, east_side = place.split(",")
    latitude_deg, longitude_deg = int(north[:2]) + float(north[2:]) / 60, int(east[:3]) + float(east[3:]) / 60
    position = (
        -latitude_deg if north_side == "S" else latitude_deg,
        -longitude_deg if east_side == "W" else longitude_deg,
    )
    time_ms = (int(clock[:2]) * 60 + int(clock[2:4])) * 60_000 + round(float(clock[4:]) * 1000)
    return time_ms, position if latitude_deg or longitude_deg else None


@lru_cache(maxsize=1)
def usual_day(field: str) -> int | None:
    return _day(field[4:], field[2:4], field[:2])


def parse_any(text: str) -> Sentence:
    """Reads any sentence of a kind that pemsd uses, with pynmea2."""
    import pynmea2

    # The fields are taken as text, because pynmea2's own conversions turn an empty coordinate into 0.0.
    fields = [field.strip() for field in pynmea2.parse(text, check=True).data]
    least, read = _READERS[text[3:7]]
    if len(fields) < least:
        raise ValueError("too few fields")
    return read(fields + [""] * 12)


def _number(field: str, scale: float = 1.0) -> float | None:
    if not field:
        return None
    if not _NUMBER.fullmatch(field):
        raise ValueError(f"{field} is no number")
    return float(field) * scale


def _time_ms(field: str) -> int | None:
    if not field:
        return None
    if not (match := _TIME.fullmatch(field)):
        raise ValueError(f"{field} is no time")
    return (int(match[1]) * 60 + int(match[2])) * 60_000 + round(float(match[3]) * 1000)


def _day(year: str, month: str, day: str) -> int | None:
    """Receivers that do not know the date yet send zeros. That gives None, and is no error."""
    try:
        century = 0 if len(year) > 2 else 1900 if int(year) >= 80 else 2000  # GPS began in 1980
        known = date(century + int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return known.toordinal() - _EPOCH_ORDINAL if 1980 <= known.year < 2200 else None


def _angle_deg(field: str, side: str, sides: tuple[str, str], limit_deg: float) -> float:
    match = _ANGLE.fullmatch(field)
    if not match or (angle_deg := int(match[1] or 0) + float(match[2]) / 60) > limit_deg:
        raise ValueError(f"{field} is no coordinate")
    return angle_deg * (1, -1)[sides.index(side)]


def _position_deg(fields: list[str], void: bool) -> tuple[float, float] | None:
    if void or not all(fields):
        return None
    position = (
        _angle_deg(fields[0], fields[1], ("N", "S"), 90),
        _angle_deg(fields[2], fields[3], ("E", "W"), 180),
    )
    return position if any(position) else None


def _rmc(fields: list[str]) -> Sentence:
    void = fields[1] in ("V", "") or fields[11] in _NOT_MEASURED
    day = _day(fields[8][4:], fields[8][2:4], fields[8][:2]) if len(fields[8]) == 6 else None
    speed_kmh = _number(fields[6], KMH_PER_KNOT)
    return Sentence("RMC", void, _time_ms(fields[0]), day, _position_deg(fields[2:6], void), None, speed_kmh)


def _gga(fields: list[str]) -> Sentence:
    void = _number(fields[5]) in _NOT_MEASURED_QUALITIES
    altitude_m = _number(fields[8], M_PER_FOOT if fields[9] in ("f", "F") else 1.0)
    return Sentence("GGA", void, _time_ms(fields[0]), None, _position_deg(fields[1:5], void), altitude_m)


def _gns(fields: list[str]) -> Sentence:
    # The mode has one letter for each constellation. It is empty in the extra sentences for single constellations.
    void = bool(fields[5]) and _NOT_MEASURED.issuperset(fields[5])
    position = _position_deg(fields[1:5], void)
    return Sentence("GNS", void, _time_ms(fields[0]), None, position, _number(fields[8]))


def _gll(fields: list[str]) -> Sentence:
    void = fields[5] == "V" or fields[6] in _NOT_MEASURED
    return Sentence("GLL", void, _time_ms(fields[4]), None, _position_deg(fields[0:4], void))


def _vtg(fields: list[str]) -> Sentence:
    # The oldest form has four numbers and no unit letters.
    lettered = fields[1] == "T" or any(fields[4:8])
    knots, kmh = (fields[4], fields[6]) if lettered else (fields[2], fields[3])
    speed_kmh = _number(kmh) if kmh else _number(knots, KMH_PER_KNOT)
    return Sentence("VTG", fields[8] in _NOT_MEASURED, speed_kmh=speed_kmh)


def _zda(fields: list[str]) -> Sentence:
    return Sentence("ZDA", False, _time_ms(fields[0]), _day(fields[3], fields[2], fields[1]))


# Each reader comes with the least number of fields that its sentence has. The checksum alone would let one damaged
# sentence in 256 pass.
_READERS: dict[str, tuple[int, Callable[[list[str]], Sentence]]] = {
    "RMC,": (9, _rmc),
    "GGA,": (10, _gga),
    "GNS,": (9, _gns),
    "GLL,": (4, _gll),
    "VTG,": (4, _vtg),
    "ZDA,": (4, _zda),
}
