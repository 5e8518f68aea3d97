"""Keeps the readings of the channels that a delay can move, so that they can be sampled again with better delays."""

import numpy as np

from pemsd.protocols.readings import NO_READINGS, Decoded, Readings, chain_all
from pemsd.quantities import channels
from pemsd.quantities.columns import SECOND_NS

_MOVABLE = frozenset((*channels.ANALYSED, *channels.FLOW_METER, *channels.GPS))
_EVENT_KINDS = ("gas_state", "action", "link")
_STRETCH_NS = 900 * SECOND_NS


class DelayableReadings:
    """The readings are kept in stretches of equal time, so that the cost does not depend on how busy the bus was."""

    def __init__(self) -> None:
        self._stretches: list[tuple[Decoded, int]] = []
        self._loose: list[Decoded] = []
        self._joined_ns = 0

    def add(self, decoded: Decoded, until_ns: int) -> None:
        readings = {name: item for name, item in decoded.readings.items() if name in _MOVABLE}
        self._loose.append(Decoded(readings, [event for event in decoded.events if event.kind in _EVENT_KINDS]))
        if until_ns - self._joined_ns >= _STRETCH_NS:
            self._stretches.append((_joined(self._loose), until_ns))
            self._loose, self._joined_ns = [], until_ns

    def stretches(self, until_ns: int) -> list[tuple[Decoded, int]]:
        return [*self._stretches, (_joined(self._loose), until_ns)]


def _joined(parts: list[Decoded]) -> Decoded:
    joined, last_ns = Decoded(events=[event for part in parts for event in part.events]), NO_READINGS.t_ns
    for name, (t_ns, values) in chain_all([part.readings for part in parts]).items():
        last_ns = last_ns if np.array_equal(t_ns, last_ns) else t_ns  # an instrument's channels share their times
        joined.readings[name] = Readings(last_ns, values)
    return joined
