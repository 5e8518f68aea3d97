"""Turns an instrument's text fields into readings of its channels."""

import math
import re
from collections import Counter, defaultdict

import numpy as np

from pemsd import channels
from pemsd.protocols.readings import Readings, collect
from pemsd.settings.model import SKIP, Instrument

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class FieldReader:
    def __init__(self, instrument: Instrument) -> None:
        self._spellings = {name: channels.resolve(name) for name in instrument.channels if name != SKIP}
        self._places = [(place, name) for place, name in enumerate(instrument.channels) if name != SKIP]
        self._decimal = instrument.decimal
        self._rows: list[tuple[int, str, float]] = []
        self.channel_counts: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, t_ns: int, fields: list[str]) -> None:
        """A field that is no plain number keeps its place and is no reading."""
        for place, name in self._places:
            text = fields[place].replace(self._decimal, ".")
            self._rows.append((t_ns, name, float(text) if NUMBER.fullmatch(text) else math.nan))

    def take(self) -> dict[str, Readings]:
        taken = {}
        for name, (t_ns, values) in collect(self._rows).items():
            spelling = self._spellings[name]
            screened = spelling.channel.screen(spelling.convert(values))
            present, valid = int((~np.isnan(values)).sum()), int((~np.isnan(screened)).sum())
            self.channel_counts[spelling.channel.name].update(
                valid=valid, not_available=len(values) - present, implausible=present - valid
            )
            taken[spelling.channel.name] = Readings(t_ns, screened)
        self._rows = []
        return taken
