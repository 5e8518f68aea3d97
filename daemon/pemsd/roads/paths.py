"""Searches for the drivable path across a gap that best fits its ends, its length and the speeds driven on it."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from pemsd.columns import Floats
from pemsd.roads.ends import End
from pemsd.roads.network import Network, too_fast_cost
from pemsd.roads.plane import Points, along

_BIN_M = 5.0
_TURN_BINS = 4  # a turn may be this far from where the distance puts it
_MOST_STEPS = 9000  # bounds the search by work, not by time, so that every computer finds the same path
_MOST_COST = 40.0
_TOO_FAST_PER_M = 0.005


@dataclass(frozen=True)
class Drive:
    """What the ECU says of a gap, from the fix before it to the fix after it."""

    driven_m: Floats  # at each sample, from 0
    step_s: float
    calibrated: bool

    @property
    def length_m(self) -> float:
        return float(self.driven_m[-1])

    @property
    def spread_m(self) -> float:
        return 4 + self.length_m * (0.012 if self.calibrated else 0.03)

    @property
    def longest_m(self) -> float:
        return self.length_m + 4 * self.spread_m

    def lowest_speeds_ms(self) -> list[float]:
        """For each bin of the way, the lowest speed near it."""
        speeds_ms = np.diff(self.driven_m) / self.step_s
        middles_m = (self.driven_m[1:] + self.driven_m[:-1]) / 2
        lowest_ms = np.interp(np.arange(0, self.longest_m + _BIN_M, _BIN_M), middles_m, speeds_ms)
        np.minimum.at(lowest_ms, (middles_m / _BIN_M).astype(int), speeds_ms)
        padded = np.pad(lowest_ms, _TURN_BINS, mode="edge")
        return list(np.lib.stride_tricks.sliding_window_view(padded, 2 * _TURN_BINS + 1).min(axis=1).tolist())

    def misfit_cost(self, path_m: float) -> float:
        deviations = abs(path_m - self.length_m) / self.spread_m
        return deviations**2 / 2 if deviations <= 4 else math.inf


def place_on_path(network: Network, before: list[End], after: list[End], drive: Drive) -> Points | None:
    """Where the vehicle was at each sample, the two ends included. None if no path fits."""
    if not (found := _search(network, before, after, drive)):
        return None
    start, edges, goal = found
    lead = [edge ^ 1 for edge in reversed(start.edges)]
    line = network.line(lead + edges[1:] + goal.edges[1:])
    line_m = np.concatenate(([0], np.cumsum(np.abs(np.diff(line)))))
    first_m, last_m = line_m[len(lead)] - start.along_m, line_m[len(lead) + len(edges) - 2] + goal.along_m
    return along(line, line_m, first_m + max(last_m - first_m, 0) * drive.driven_m / drive.length_m)


def _distances_to_go(network: Network, goals: list[End], longest_m: float) -> dict[int, float]:
    """The shortest way from each node to any of the goals."""
    distances_m: dict[int, float] = {}
    waiting = sorted((goal.along_m, network.end_node[goal.edges[0] ^ 1]) for goal in goals)
    while waiting:
        distance_m, node = heapq.heappop(waiting)
        if node not in distances_m and distance_m <= longest_m:
            distances_m[node] = distance_m
            for edge in network.leaving[node]:
                if network.allowed[edge ^ 1] and network.end_node[edge] not in distances_m:
                    heapq.heappush(waiting, (distance_m + network.length_m[edge], network.end_node[edge]))
    return distances_m


def _search(network: Network, starts: list[End], ends: list[End], drive: Drive) -> tuple[End, list[int], End] | None:
    """Best first over edges and the distances at which they are reached: the right path need not be the shortest."""
    length_m, longest_m, spread_m, speeds_ms = drive.length_m, drive.longest_m, drive.spread_m, drive.lowest_speeds_ms()
    goals, to_go_m = {end.edges[0]: end for end in ends}, _distances_to_go(network, ends, longest_m)
    best_cost, best, same_m = _MOST_COST, None, max(_BIN_M, spread_m / 2)
    steps: list[tuple[int, int]] = []  # an edge, and the step before it; below zero, its start
    waiting: list[tuple[float, float, float, int]] = []
    seen: set[tuple[int, int]] = set()

    def enter(edge: int, from_m: float, cost: float, previous: int) -> None:
        nonlocal best_cost, best
        steps.append((edge, previous))
        if goal := goals.get(edge):
            total = cost + goal.cost - ends[0].cost + drive.misfit_cost(from_m + goal.along_m)
            if total < best_cost:
                best_cost, best = total, len(steps) - 1
        to_m = from_m + network.length_m[edge]
        if (shortest_m := to_m + to_go_m.get(network.end_node[edge], math.inf)) <= longest_m:
            if previous >= 0:
                fast = too_fast_cost(speeds_ms[_bin(from_m, speeds_ms)], network.top_speed_ms[edge])
                cost += network.cost[edge] + fast * _TOO_FAST_PER_M * network.length_m[edge]
            least = cost + (max(shortest_m - length_m, 0) / spread_m) ** 2 / 2
            heapq.heappush(waiting, (least, -to_m, cost, len(steps) - 1))

    for number, start in enumerate(starts):
        edge = start.edges[0] ^ 1
        enter(edge, start.along_m - network.length_m[edge], start.cost - starts[0].cost, -1 - number)
    while waiting and waiting[0][0] < best_cost and len(seen) < _MOST_STEPS:
        _, negative_m, cost, step = heapq.heappop(waiting)
        edge, at_m = steps[step][0], -negative_m
        if (state := (edge, int(at_m // same_m))) not in seen:
            seen.add(state)
            speed_ms = speeds_ms[_bin(at_m, speeds_ms)]
            for other, turn_cost, top_ms in network.turns(edge):
                enter(other, at_m, cost + turn_cost + too_fast_cost(speed_ms, top_ms), step)
    if best is None:
        return None
    edges = []
    while best >= 0:
        edge, best = steps[best]
        edges.append(edge)
    return starts[-1 - best], edges[::-1], goals[edges[0]]


def _bin(at_m: float, bins: list[float]) -> int:
    return min(max(int(at_m / _BIN_M), 0), len(bins) - 1)
