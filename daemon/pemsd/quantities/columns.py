"""Blocks of samples: equally long float columns by name, where NaN means missing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Columns = dict[str, Floats]
Json = dict[str, Any]

SECOND_NS = 1_000_000_000


def length(block: Columns) -> int:
    return len(next(iter(block.values()), ()))


def column(block: Columns, name: str) -> Floats:
    """The named column; all missing where the block lacks it."""
    return block[name] if name in block else np.full(length(block), np.nan)


def as_flags(which: Bools) -> Floats:
    return which.astype(np.float64)


def first_of(block: Columns, *names: str) -> Floats:
    """For each sample, the value of the first named column that has one."""
    values = column(block, names[0])
    for name in names[1:]:
        values = or_else(values, column(block, name))
    return values


def ecu_or_gps_kmh(block: Columns) -> Floats:
    return first_of(block, "vehicle_speed_kmh", "gps_speed_kmh")


def or_else(values: Floats, fallback: Floats | float) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def has_values(block: Columns, name: str) -> bool:
    return name in block and not np.isnan(block[name]).all()


def rows(block: Columns, which: slice | Bools) -> Columns:
    return {name: values[which] for name, values in block.items()}


def join(blocks: list[Columns]) -> Columns:
    names = dict.fromkeys(name for block in blocks for name in block)
    return {name: np.concatenate([column(block, name) for block in blocks]) for name in names}


def runs(mask: Bools) -> list[tuple[int, int]]:
    """Start and stop index of each stretch of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[0::2], edges[1::2], strict=True))


def carry_forward(values: Floats, before: float = np.nan) -> Floats:
    """Each missing value replaced by the last one known."""
    padded = np.concatenate(([before], values))
    known = np.where(np.isnan(padded), 0, np.arange(len(padded)))
    return padded[np.maximum.accumulate(known)][1:]


def running_sum(values: Floats, before: float) -> Floats:
    """Adds strictly left to right, so that a total does not depend on the block size."""
    return np.cumsum(np.concatenate(([before], values)))[1:]


def median(values: Floats) -> float:
    """Of values that are all known. numpy's own first imports its masked arrays, which takes longer than most work."""
    middle = [(len(values) - 1) // 2, len(values) // 2]
    return float(np.partition(values, middle)[middle].mean())


def quantile(values: Floats, share: float) -> float:
    """Like `median`. It interpolates from the nearer value, which gives the same bits as numpy's own."""
    below, fraction = divmod((len(values) - 1) * share, 1)
    places = [int(below), min(int(below) + 1, len(values) - 1)]
    low, high = np.partition(values, places)[places].tolist()
    return float(low + (high - low) * fraction if fraction < 0.5 else high - (high - low) * (1 - fraction))


def number(value: float | None) -> float | None:
    """A value for JSON, where missing is null."""
    return float(value) if value is not None and np.isfinite(value) else None


class Series:
    """A column that grows at constant cost per value."""

    def __init__(self, *first: float) -> None:
        self._buffer = np.empty(64)
        self._size = 0
        self.extend(np.array(first))

    def __len__(self) -> int:
        return self._size

    @property
    def values(self) -> Floats:
        return self._buffer[: self._size]

    def extend(self, values: Floats) -> None:
        size = self._size + len(values)
        if size > len(self._buffer):
            grown = np.empty(size + size // 2)  # the spare part takes no memory until it is written
            grown[: self._size] = self.values
            self._buffer = grown
        self._buffer[self._size : size] = values
        self._size = size


class ColumnStore:
    """Blocks appended one after another. A column that comes late is missing before."""

    def __init__(self) -> None:
        self._series: dict[str, Series] = {}
        self._size = 0

    def __len__(self) -> int:
        return self._size

    @property
    def columns(self) -> Columns:
        return {name: series.values for name, series in self._series.items()}

    def extend(self, block: Columns) -> None:
        for name in block:
            if name not in self._series:
                self._series[name] = Series()
                self._series[name].extend(np.full(self._size, np.nan))
        for name, series in self._series.items():
            series.extend(column(block, name))
        self._size += length(block)
