"""Turns an instrument's text fields into readings of its channels."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import orjson

from pemsd.protocols.readings import Readings, collect, screen
from pemsd.quantities import channels
from pemsd.quantities.columns import Floats, Ints
from pemsd.settings.devices import SKIP, Instrument

NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# The common forms of NUMBER, for the fast paths. This pattern never backtracks.
PLAIN_NUMBER = rb"[-+]?+[0-9]{1,20}+(?:\.[0-9]{1,20}+)?+(?:[eE][-+]?+[0-9]{1,2}+)?+"
BULK_RECORDS = 30  # with fewer records, the fast paths are slower than reading one by one
_NUMBER_BYTES = b"0123456789+-.eE"


def numbers(texts: Sequence[str], decimal: str) -> Floats:
    """Converts the texts to numbers, with NaN for each that is no number."""
    if decimal != ".":
        texts = [text.replace(decimal, ".") for text in texts]
    # If the texts hold only these characters, float() accepts exactly what NUMBER accepts, and is faster.
    if not "".join(texts).encode().translate(None, _NUMBER_BYTES):
        with suppress(ValueError):
            return np.fromiter(map(float, texts), np.float64, len(texts))
    return np.array([float(text) if NUMBER.fullmatch(text) else math.nan for text in texts])


def _plain_numbers(words: list[bytes]) -> Floats:
    """orjson reads numbers exactly as float() does, and much faster. But it refuses +1 and 01, and reads -0 as 0."""
    if b"-0" not in words:
        with suppress(orjson.JSONDecodeError):
            return np.fromiter(orjson.loads(b"[%s]" % b",".join(words)), np.float64, len(words))
    return np.fromiter(map(float, words), np.float64, len(words))


class FieldReader:
    def __init__(self, instrument: Instrument) -> None:
        names = enumerate(instrument.channels)
        self._spellings = {place: channels.resolve(name) for place, name in names if name != SKIP}
        self._decimal = instrument.decimal
        self._times_ns: list[int] = []
        self._rows: list[Sequence[str]] = []
        self._parts: list[tuple[Ints, list[Floats]]] = []
        self.channel_counts: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, t_ns: int, fields: Sequence[str]) -> None:
        """Adds one sample. It must have at least as many fields as there are channels."""
        self._times_ns.append(t_ns)
        self._rows.append(fields)

    def add_all(self, t_ns: Ints, text: bytes) -> None:
        """Adds many samples. The text is plain numbers separated by white space, equally many for each sample."""
        self._convert_rows()
        table = _plain_numbers(text.split()).reshape(len(t_ns), -1)
        self._parts.append((t_ns, [table[:, place] for place in self._spellings]))

    def _convert_rows(self) -> None:
        if self._rows:
            columns = [numbers([row[place] for row in self._rows], self._decimal) for place in self._spellings]
            self._parts.append((np.array(self._times_ns, np.int64), columns))
            self._times_ns, self._rows = [], []

    def take(self) -> dict[str, Readings]:
        self._convert_rows()
        parts, self._parts, taken = self._parts, [], {}
        if parts:
            t_ns = np.concatenate([part[0] for part in parts])
            for index, spelling in enumerate(self._spellings.values()):
                values, channel = np.concatenate([part[1][index] for part in parts]), spelling.channel
                screened = screen(channel, spelling.convert(values), self.channel_counts[channel.name])
                taken[channel.name] = Readings(t_ns, screened)
        return taken


class ValueReader:
    """Collects single values, for the protocols in which not every message holds every channel."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, str, float]] = []
        self.channel_counts: dict[str, Counter[str]] = defaultdict(Counter)

    def add(self, t_ns: int, name: str, value: float) -> None:
        """The value is in the unit that `name` ends with. NaN says that the instrument has no value."""
        spelling = channels.resolve(name)
        self._rows.append((t_ns, spelling.channel.name, float(spelling.convert(np.array(value)))))

    def take(self) -> dict[str, Readings]:
        rows, self._rows = self._rows, []
        return {
            name: Readings(t_ns, screen(channels.lookup(name), values, self.channel_counts[name]))
            for name, (t_ns, values) in collect(rows).items()
        }
