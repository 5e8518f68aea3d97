"""What a decoder gives: stamped values by channel, and events."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pemsd.quantities.channels import Channel
from pemsd.quantities.columns import Floats, Ints
from pemsd.recording.records import Event


class Readings(NamedTuple):
    """The readings of one channel, in time order. NaN means that the source has no value from that time on."""

    t_ns: Ints
    values: Floats


NO_READINGS = Readings(np.zeros(0, np.int64), np.zeros(0))


@dataclass
class Decoded:
    readings: dict[str, Readings] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)


def collect(rows: Iterable[tuple[int, str, float]]) -> dict[str, Readings]:
    """Groups rows of time, channel and value by channel."""
    by_channel = defaultdict(list)
    for row in rows:
        by_channel[row[1]].append(row)
    return {
        channel: Readings(np.array([row[0] for row in own], np.int64), np.array([row[2] for row in own], np.float64))
        for channel, own in by_channel.items()
    }


def screen(channel: Channel, values: Floats, counts: Counter[str]) -> Floats:
    """Replaces implausible values by NaN, and counts the valid, unavailable and implausible readings."""
    absent = unusable = 0
    if (
        len(values) and not channel.low <= values.min() <= values.max() <= channel.high
    ):  # this is also true with any NaN
        absent = unusable = int(np.count_nonzero(np.isnan(values)))
        if absent < len(values):
            values = channel.screen(values)
            unusable = int(np.count_nonzero(np.isnan(values)))
    counts["valid"] += len(values) - unusable
    counts["not_available"] += absent
    counts["implausible"] += unusable - absent
    return values


def chain(*parts: Readings) -> Readings:
    return Readings(np.concatenate([part.t_ns for part in parts]), np.concatenate([part.values for part in parts]))


def chain_all(parts: Sequence[dict[str, Readings]]) -> dict[str, Readings]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: chain(*(part[name] for part in parts if name in part)) for name in names}
