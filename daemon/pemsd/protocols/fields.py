"""Turns an instrument's text fields into readings of its channels."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pemsd import channels
from pemsd.columns import Floats
from pemsd.protocols.readings import Readings, screen
from pemsd.settings.model import SKIP, Instrument

NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_NUMBER_BYTES = b"0123456789+-.eE"


def numbers(texts: Sequence[str], decimal: str) -> Floats:
    """A text that is no plain number keeps its place and is no reading."""
    if decimal != ".":
        texts = [text.replace(decimal, ".") for text in texts]
    # Of these characters, float() takes just what NUMBER does.
    if not "".join(texts).encode().translate(None, _NUMBER_BYTES):
        with suppress(ValueError):
            return np.fromiter(map(float, texts), np.float64, len(texts))
    return np.array([float(text) if NUMBER.fullmatch(text) else math.nan for text in texts])


class FieldReader:
    def __init__(self, instrument: Instrument) -> None:
        names = enumerate(instrument.channels)
        self._spellings = {place: channels.resolve(name) for place, name in names if name != SKIP}
        self._decimal = instrument.decimal
        # A decoder appends to both: a sample's time, and at least as many fields as there are channels.
        self.times_ns: list[int] = []
        self.rows: list[Sequence[str]] = []
        self.channel_counts: dict[str, Counter[str]] = defaultdict(Counter)

    def take(self) -> dict[str, Readings]:
        taken = {}
        t_ns = np.array(self.times_ns, np.int64)
        for place, spelling in self._spellings.items() if self.rows else ():
            values, name = numbers([row[place] for row in self.rows], self._decimal), spelling.channel.name
            taken[name] = Readings(t_ns, screen(spelling.channel, spelling.convert(values), self.channel_counts[name]))
        self.times_ns.clear()
        self.rows.clear()
        return taken
