"""A trip's GPS fixes, with the distance that the ECU gives. That distance is corrected to the GPS's scale and time."""

import math
from dataclasses import dataclass

import numpy as np

from pemsd.quantities.columns import Bools, Columns, Floats, Ints, column, has_values, median, quantile, runs
from pemsd.roads.plane import Plane, Points, offsets
from pemsd.timeline.positions import measured

_SPEED_HOLE_S = 3.0
_SCALES = (0.5, 2.0)
_LAGS_S = np.arange(-2, 2.25, 0.25)
_HALF_STRETCH_FIXES, _LONGEST_STRETCH_S, _SHORTEST_STRETCH_M, _STRAIGHT = 4, 25.0, 40.0, 1.005
_FEWEST_STRETCHES, _MOST_STRETCHES = 5, 4000
_USUAL_SCALE_ERROR, _UNSCALED_SPREAD = 0.04, 0.018
# A stretch is bent if it scatters 1.35 times as much as the best quarter. Stretches share fixes, which makes the
# scale's error 1.5 times as large.
_BENT_SCATTER, _OVERLAP = 1.35, 1.5
_HELD_S, _HELD_SHARE, _MOVING_MS = 2.5, 0.4, 3.0
_USUAL_NOISE_M, _LEAST_NOISE_M = 3.0, 0.3
_SIDE_FIXES, _SIDE_M, _SIDE_S, _SIDE_STEP_M = 8, 130.0, 300.0, 4.0


@dataclass(frozen=True)
class Side:
    """Fixes on one side of a gap, from the gap outwards."""

    points: Points
    away_m: Floats  # the distance driven between each fix and the first


def speed_kmh(samples: Columns) -> Floats:
    """The vehicle's speed. A table may have only one speed, and call it the GPS's."""
    return column(samples, "vehicle_speed_kmh" if has_values(samples, "vehicle_speed_kmh") else "gps_speed_kmh")


class Track:
    def __init__(self, samples: Columns, step_s: float) -> None:
        self.step_s = step_s
        self.latitude_deg, self.longitude_deg = column(samples, "latitude_deg"), column(samples, "longitude_deg")
        self.fixed = measured(samples)
        speed_ms = np.maximum(speed_kmh(samples), 0) / 3.6
        for start, stop in runs(np.isnan(speed_ms)) if has_values(samples, "vehicle_speed_kmh") else ():
            if start and stop < len(speed_ms) and (stop - start) * step_s <= _SPEED_HOLE_S:
                speed_ms[start - 1 : stop + 1] = np.linspace(speed_ms[start - 1], speed_ms[stop], stop - start + 2)
        self._unknown = np.concatenate(([0], np.cumsum(np.isnan(speed_ms[:-1]))))
        # A sample's speed is the mean over the period after its time stamp, while its position is that at the stamp.
        self.driven_m: Floats = np.concatenate(([0], np.cumsum(np.nan_to_num(speed_ms[:-1])))) * step_s
        self.repeated = self._repeated(speed_ms > _MOVING_MS)
        self.trusted = self.fixed & ~self.repeated  # outliers are taken out as they are found
        self.scale, self.scale_spread, self.noise_m, self.calibrated = 1.0, _UNSCALED_SPREAD, _USUAL_NOISE_M, False
        self._calibrate(self.each_second(np.flatnonzero(self.trusted)))

    def _repeated(self, moving: Bools) -> Bools:
        """Marks the rows in which a table repeats an old fix, because it is faster than its receiver."""
        same = (np.diff(self.latitude_deg, prepend=np.nan) == 0) & (np.diff(self.longitude_deg, prepend=np.nan) == 0)
        same &= self.fixed & np.roll(self.fixed, 1)
        if (same & moving).sum() <= _HELD_SHARE * (self.fixed & moving).sum():
            return np.zeros(len(same), bool)
        rows = np.arange(len(same))
        held_s = (rows - np.maximum.accumulate(np.where(same, 0, rows))) * self.step_s
        return np.asarray(same & (held_s < _HELD_S))

    def each_second(self, fixes: Ints) -> Ints:
        seconds = np.floor(np.abs(fixes - fixes[:1]) * self.step_s + 0.25)
        return np.compress(np.diff(seconds, prepend=-1) > 0, fixes)

    def has_speed(self, first: int, last: int) -> bool:
        return bool(self._unknown[first] == self._unknown[last])

    def plane(self, index: int) -> Plane:
        return Plane(float(self.latitude_deg[index]), float(self.longitude_deg[index]))

    def points(self, plane: Plane, which: Ints) -> Points:
        return plane.points(self.latitude_deg[which], self.longitude_deg[which])

    def outwards(self, end: int, way: int, within_s: float) -> Ints:
        """Trusted fixes from this one on, backwards (-1) or forwards (1), as far as the speed is known."""
        indexes = end + way * np.arange(int(within_s / self.step_s) + 1)
        indexes = indexes[(indexes >= 0) & (indexes < len(self.fixed))]
        return self.each_second(indexes[self.trusted[indexes] & (self._unknown[indexes] == self._unknown[end])])

    def side(self, plane: Plane, end: int, way: int) -> Side:
        fixes = self.outwards(end, way, _SIDE_S)
        away_m = np.abs(self.driven_m[fixes] - self.driven_m[end])
        moved_on = np.diff(away_m // _SIDE_STEP_M, prepend=-1) > 0
        kept = np.flatnonzero(moved_on & (away_m <= _SIDE_M))[:_SIDE_FIXES]
        return Side(self.points(plane, fixes[kept]), away_m[kept])

    def _apart_m(self, first: Ints, last: Ints) -> Floats:
        north, east = self.latitude_deg, self.longitude_deg
        return np.abs(offsets(north[first], east[first], north[last], east[last]))

    def _driven_at(self, index: Ints, lag_s: float) -> Floats:
        return np.asarray(np.interp(index + lag_s / self.step_s, np.arange(len(self.driven_m)), self.driven_m))

    def _calibrate(self, fixes: Ints) -> None:
        """Finds the scale and lag of the ECU's distance on straight stretches.

        A sum of all steps between fixes would count their noise as distance.
        """
        half = _HALF_STRETCH_FIXES
        first, middle, last = fixes[: -2 * half], fixes[half:-half], fixes[2 * half :]
        gps_m = self._apart_m(first, last)
        usable = (
            (self._apart_m(first, middle) + self._apart_m(middle, last) <= _STRAIGHT * gps_m)
            & (self.driven_m[last] - self.driven_m[first] >= _SHORTEST_STRETCH_M)
            & ((last - first) * self.step_s <= _LONGEST_STRETCH_S)
            & (self._unknown[first] == self._unknown[last])
        )
        if usable.sum() < _FEWEST_STRETCHES:
            return
        first, middle, last, gps_m = first[usable], middle[usable], last[usable], gps_m[usable]

        def fit(lag_s: float) -> tuple[float, float, float]:
            ecu_m = np.maximum(self._driven_at(last, lag_s) - self._driven_at(first, lag_s), 1)
            scale = median(gps_m / ecu_m)
            misfit_m = float(np.minimum(np.abs(gps_m - scale * ecu_m), 15).mean())
            # Each second of lag counts as 4 % more misfit, so a long lag wins only if it fits clearly better.
            return (misfit_m + 0.01) * (1 + 0.04 * abs(lag_s)), lag_s, scale

        _, lag_s, scale = min(map(fit, _LAGS_S.tolist()))
        if _SCALES[0] <= scale <= _SCALES[1]:
            stretches = np.lib.stride_tricks.sliding_window_view(fixes, 2 * half + 1)[usable]
            self.scale, self.scale_spread = self._scale(stretches[:: len(stretches) // _MOST_STRETCHES + 1], lag_s)
            self.driven_m = self.scale * self._driven_at(np.arange(len(self.driven_m)), lag_s)
            self.calibrated = True
            misfit_m = np.abs(self._apart_m(first, middle) - self.driven_m[middle] + self.driven_m[first])
            # 1.48 turns a median into a standard deviation; a difference of two fixes has √2 times the noise.
            self.noise_m = max(median(misfit_m) * 1.05, _LEAST_NOISE_M)

    def _scale(self, stretches: Ints, lag_s: float) -> tuple[float, float]:
        """The scale and its standard error, from a line through each row of fixes.

        A row that scatters much holds a corner, and is left out.
        """
        north, east = self.latitude_deg[stretches], self.longitude_deg[stretches]
        points, ecu_m = offsets(north[:, :1], east[:, :1], north, east), self._driven_at(stretches, lag_s)
        points, ecu_m = points - points.mean(axis=1, keepdims=True), ecu_m - ecu_m.mean(axis=1, keepdims=True)
        squares_m2 = np.maximum((ecu_m**2).sum(axis=1), 1)
        slopes = (points * ecu_m).sum(axis=1) / squares_m2
        scatter_m = np.linalg.norm(points - slopes[:, None] * ecu_m, axis=1) / math.sqrt(2 * stretches.shape[1] - 4)
        straight = scatter_m <= max(_BENT_SCATTER * quantile(scatter_m, 0.25), _LEAST_NOISE_M)
        spread = _OVERLAP * median(scatter_m[straight]) / math.sqrt(squares_m2[straight].sum())
        error = median(np.abs(slopes[straight])) - 1
        # Speedometers are usually nearly right, so an uncertain error is reduced towards zero.
        return 1 + error / (1 + (spread / max(_USUAL_SCALE_ERROR, abs(error))) ** 2), min(spread, _UNSCALED_SPREAD)
