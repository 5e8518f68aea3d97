"""Distances between positions, and positions for short gaps between fixes."""

import numpy as np

from pemsd.channels import POSITION
from pemsd.columns import Bools, Columns, Floats, column, runs

_EARTH_RADIUS_KM = 6371.0088


def measured(block: Columns) -> Bools:
    known = ~np.isnan(column(block, "latitude_deg") + column(block, "longitude_deg"))
    return np.asarray(known & (column(block, "gps_filled") != 1))


def steps_km(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """From each position to the next."""
    north, east = np.radians(latitude_deg), np.radians(longitude_deg)
    half = np.sin(np.diff(north) / 2) ** 2 + np.cos(north[1:]) * np.cos(north[:-1]) * np.sin(np.diff(east) / 2) ** 2
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(half, 1))))


def fill_gaps(samples: Columns, step_s: float, below_s: float, bridged_s: float) -> Columns:
    """Appendix 1, 2.6.2. The vehicle moves along the line between two fixes as the ECU's speed says."""
    if "latitude_deg" not in samples:
        return samples
    fixed = measured(samples)
    filled = {name: np.where(fixed, column(samples, name), np.nan) for name in POSITION}
    speed_kmh = column(samples, "vehicle_speed_kmh")
    flags = np.zeros(len(fixed))
    for start, stop in runs(~fixed):
        if start == 0 or stop == len(fixed) or round((stop - start) * step_s, 6) >= below_s:
            continue
        travelled = np.cumsum(np.maximum(speed_kmh[start - 1 : stop], 0) + 1e-6)
        if np.isnan(travelled[-1]):
            if (stop - start + 1) * step_s > bridged_s + 1e-6:
                continue
            travelled = np.arange(1.0, stop - start + 2)
        for name, values in filled.items():
            change = values[stop] - values[start - 1]
            if name == "longitude_deg":
                change = (change + 180) % 360 - 180
            between = values[start - 1] + change * travelled[:-1] / travelled[-1]
            values[start:stop] = np.round((between + 180) % 360 - 180 if name == "longitude_deg" else between, 7)
        flags[start:stop] = 1
    return samples | filled | {"gps_filled": flags}
