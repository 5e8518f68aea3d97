"""A GPS receiver's RMC and GGA sentences."""

import math
from datetime import datetime
from functools import reduce
from operator import xor

_KMH_PER_KNOT = 1.852


def _sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    # In whole units, so that 59.999999 minutes carry into the degrees.
    degrees, units = divmod(round(abs(angle_deg) * 60e5), 60 * 10**5)
    return f"{degrees:0{digits}d}{units / 1e5:08.5f},{sides[angle_deg < 0]}"


def fix(
    utc: datetime,
    speed_kmh: float,
    latitude_deg: float,
    longitude_deg: float,
    altitude_m: float,
    heading_deg: float,
) -> bytes:
    """Without a position the receiver still tells the time."""
    clock, date = utc.strftime("%H%M%S.00 %d%m%y").split()
    if math.isnan(latitude_deg):
        return _sentence(f"GNRMC,{clock},V,,,,,,,{date},,,N") + _sentence(f"GNGGA,{clock},,,,,0,00,99.99,,,,,,")
    place = f"{_angle(latitude_deg, 2, 'NS')},{_angle(longitude_deg, 3, 'EW')}"
    motion = f"{speed_kmh / _KMH_PER_KNOT:.3f},{heading_deg:.1f}"
    return _sentence(f"GNRMC,{clock},A,{place},{motion},{date},,,A") + _sentence(
        f"GNGGA,{clock},{place},1,11,0.9,{altitude_m:.1f},M,47.9,M,,"
    )
