"""What a decoder gives: stamped values by channel, and events."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pemsd.columns import Floats, Ints
from pemsd.recording.records import Event


class Readings(NamedTuple):
    """In time order. NaN says that the source answered but has no value, which ends the last one."""

    t_ns: Ints
    values: Floats


NO_READINGS = Readings(np.zeros(0, np.int64), np.zeros(0))


@dataclass
class Decoded:
    readings: dict[str, Readings] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)


def collect(rows: Iterable[tuple[int, str, float]]) -> dict[str, Readings]:
    """Groups rows of time, channel and value by channel."""
    by_channel: dict[str, tuple[list[int], list[float]]] = {}
    for t_ns, channel, value in rows:
        times, values = by_channel.setdefault(channel, ([], []))
        times.append(t_ns)
        values.append(value)
    return {
        channel: Readings(np.array(times, np.int64), np.array(values, np.float64))
        for channel, (times, values) in by_channel.items()
    }


def chain(first: Readings, second: Readings) -> Readings:
    return Readings(np.concatenate((first.t_ns, second.t_ns)), np.concatenate((first.values, second.values)))
