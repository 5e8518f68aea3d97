"""Drives with a known truth. They read the map and do their geometry without any code of pemsd."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import osmium

M_PER_DEG = math.pi * 6_371_000 / 180
_SPEEDS_KMH = {"motorway": 88, "motorway_link": 55, "primary": 55, "secondary": 50, "tertiary": 45}
_SPEEDS_KMH |= {"trunk": 70, "unclassified": 35, "residential": 32, "service": 15}


def to_degrees(points, origin):
    latitude = origin[0] + np.imag(points) / M_PER_DEG
    longitude = origin[1] + np.real(points) / M_PER_DEG / math.cos(math.radians(origin[0]))
    return latitude, (longitude + 180) % 360 - 180


def to_metres(latitude, longitude, origin):
    east_deg = (np.asarray(longitude) - origin[1] + 180) % 360 - 180
    return (east_deg * math.cos(math.radians(origin[0])) + 1j * (np.asarray(latitude) - origin[0])) * M_PER_DEG


@dataclass
class Drive:
    origin: tuple
    truth: np.ndarray  # metres east + i north, at each sample
    speed_ms: np.ndarray  # mean over the period after each sample
    step_s: float = 1.0

    def samples(self, noise_m=0.0, speed_error=0.0, seed=0):
        """The noise is the standard deviation on each axis."""
        noise = np.random.default_rng(seed).normal(0, noise_m, (2, len(self.truth)))
        latitude, longitude = to_degrees(self.truth + noise[0] + 1j * noise[1], self.origin)
        return {
            "time_s": np.round(np.arange(len(self.truth)) * self.step_s, 6),
            "vehicle_speed_kmh": self.speed_ms * 3.6 * (1 + speed_error),
            "latitude_deg": latitude,
            "longitude_deg": longitude,
        }

    def errors_m(self, samples):
        return np.abs(to_metres(samples["latitude_deg"], samples["longitude_deg"], self.origin) - self.truth)


def cut(samples, *gaps):
    """A copy without positions from each start to each stop."""
    samples = {name: values.copy() for name, values in samples.items()}
    for start, stop in gaps:
        samples["latitude_deg"][start:stop] = samples["longitude_deg"][start:stop] = np.nan
    return samples


def drive_along(corners, limits_kmh, origin, stops=(), step_s=1.0, lane_m=0.0):
    """Rounds the corners, slows for them, and waits at each stop, given as (metres, seconds)."""
    corners = np.array(corners, complex)
    corners_m = np.concatenate(([0], np.cumsum(np.abs(np.diff(corners)))))
    at_m = np.arange(0, corners_m[-1], 1.0)
    line = np.convolve(np.pad(np.interp(at_m, corners_m, corners), 6, "edge"), np.ones(13) / 13, "valid")
    headings = np.unwrap(np.angle(np.gradient(line)))
    line = line - 1j * lane_m * np.exp(1j * headings)
    limits_ms = np.broadcast_to(limits_kmh, len(corners) - 1)[np.searchsorted(corners_m, at_m, "right") - 1] / 3.6
    bends = np.abs(np.convolve(np.gradient(headings), np.ones(25) / 25, "same"))
    speed_ms = np.minimum(limits_ms, np.sqrt(1.5 / np.maximum(bends, 1e-6))).tolist()
    for stop_m, _ in stops:
        speed_ms[int(stop_m)] = 0.3
    for order, most_ms2 in ((range(len(at_m)), 0.9), (range(len(at_m) - 1, -1, -1), 1.3)):
        for one, other in itertools.pairwise(order):
            speed_ms[other] = min(speed_ms[other], math.sqrt(speed_ms[one] ** 2 + 2 * most_ms2))
    pieces_m = np.abs(np.diff(line))
    pieces_s = 2 * pieces_m / np.add(speed_ms[1:], speed_ms[:-1])
    times_s, along_m = np.append(0, np.cumsum(pieces_s)), np.append(0, np.cumsum(pieces_m))
    knots_s, knots_m = times_s, along_m
    for stop_m, wait_s in sorted(stops, reverse=True):
        index = int(stop_m)
        knots_s = np.concatenate((knots_s[: index + 1], knots_s[index:] + wait_s))
        knots_m = np.insert(knots_m, index, knots_m[index])
    driven_m = np.interp(np.arange(0, knots_s[-1], step_s), knots_s, knots_m)
    return Drive(origin, np.interp(driven_m, along_m, line)[:-1], np.diff(driven_m) / step_s, step_s)


def drive_steadily(corners, speed_kmh, origin):
    """On the centre line and through every corner at one speed, so that the speed tells nothing of the way."""
    corners = np.array(corners, complex)
    corners_m = np.concatenate(([0], np.cumsum(np.abs(np.diff(corners)))))
    at_m = np.arange(0, corners_m[-1], speed_kmh / 3.6)
    return Drive(origin, np.interp(at_m, corners_m, corners), np.full(len(at_m), speed_kmh / 3.6))


class Streets:
    """An extract's public roads, less those from which a vehicle could not get on."""

    def __init__(self, path):
        self.places, self.onward = {}, defaultdict(dict)
        for way in osmium.FileProcessor(str(path)).with_locations().with_filter(osmium.filter.KeyFilter("highway")):
            kind = way.tags["highway"]
            speed_kmh = _SPEEDS_KMH.get(kind) or _SPEEDS_KMH.get(kind.removesuffix("_link"))
            if not way.is_way() or not speed_kmh or way.tags.get("access") in ("no", "private"):
                continue
            nodes = [node for node in way.nodes if node.location.valid()]
            self.places |= {node.ref: (node.lat, node.lon) for node in nodes}
            one_way = way.tags.get("oneway", "yes" if kind == "motorway" or "junction" in way.tags else "no")
            for one, other in itertools.pairwise(node.ref for node in nodes):
                if one_way != "-1":
                    self.onward[one][other] = speed_kmh
                if one_way not in ("yes", "true", "1"):
                    self.onward[other][one] = speed_kmh
        self.origin = tuple(np.mean(list(self.places.values()), axis=0))
        self.points = {node: complex(to_metres(*place, self.origin)) for node, place in self.places.items()}

    def wander(self, random, length_m):
        """Chooses at random at each junction, by the square of the roads' speeds, and backs out of dead ends."""
        starts = sorted(node for node, onward in self.onward.items() if max(onward.values(), default=0) > 20)
        while True:
            route, lengths_m, tried = [starts[random.integers(len(starts))]], [0.0], set()
            while route and lengths_m[-1] < length_m:
                here = route[-1]
                choices = [
                    node for node in self.onward[here] if (here, node) not in tried and self._may_turn(route, node)
                ]
                if not choices:
                    route, lengths_m = route[:-1], lengths_m[:-1]
                    continue
                weights = np.array([self.onward[here][node] for node in choices]) ** 2.0
                node = choices[random.choice(len(choices), p=weights / weights.sum())]
                tried.add((here, node))
                route.append(node)
                lengths_m.append(lengths_m[-1] + abs(self.points[node] - self.points[here]))
            if route:
                return route, lengths_m

    def _may_turn(self, route, node):
        if len(route) < 2:
            return True
        before, here = self.points[route[-2]], self.points[route[-1]]
        return abs(np.angle((self.points[node] - here) * np.conj(here - before))) < math.radians(125)

    def drive(self, random, length_m):
        """In the right-hand lane, with a stop at one junction in ten off the motorway."""
        route, lengths_m = self.wander(random, length_m)
        limits_kmh = [self.onward[one][other] for one, other in itertools.pairwise(route)]
        stops = [
            (lengths_m[index] - 8, random.uniform(3, 25))
            for index, node in enumerate(route[:-1])
            if len(self.onward[node]) > 2 and limits_kmh[index] < 60 and lengths_m[index] > 8 and random.random() < 0.1
        ]
        return drive_along([self.points[node] for node in route], limits_kmh, self.origin, stops, lane_m=1.5)

    def steady_drive(self, random, length_m):
        route, _ = self.wander(random, length_m)
        return drive_steadily([self.points[node] for node in route], random.uniform(25, 50), self.origin)
