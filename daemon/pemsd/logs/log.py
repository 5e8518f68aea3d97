"""A log of either kind, and what can be learnt about it without reading it all."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pemsd.columns import SECOND_NS
from pemsd.logs.clock import MAX_LENGTH_NS, Clock, Piece
from pemsd.logs.formats import read_can
from pemsd.logs.log_file import LogFile
from pemsd.logs.nmea_log import read_nmea


@dataclass(frozen=True)
class Log:
    path: Path
    title: str
    record: str  # what it must hold at least one of
    read: Callable[[LogFile], Iterator[Piece]]
    across_step_ns: int  # the time taken to pass at a clock step

    @classmethod
    def can(cls, path: Path) -> Self:
        return cls(path, "CAN log", "CAN frame", read_can, 0)

    @classmethod
    def nmea(cls, path: Path) -> Self:
        return cls(path, "NMEA log", "RMC, GGA, GNS or GLL sentence with a right checksum", read_nmea, SECOND_NS)


class Pass:
    """One reading of a log. Its pieces are never empty, and their time begins at 0."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.file = LogFile(log.path, log.title)
        self.clock = Clock(self.file, log.across_step_ns)
        self._pieces = self._read()

    def _read(self) -> Generator[Piece, None, None]:
        yield from self.clock.follow(self.log.read(self.file))
        if not self.clock.stretches:
            raise self.file.nothing_found(self.log.record)

    def next(self) -> Piece | None:
        return next(self._pieces, None)

    def close(self) -> None:
        self._pieces.close()
        self.file.close()

    def notes(self) -> list[str]:
        return self.file.notes() + self.clock.notes()

    def origin_utc_ns(self) -> int | None:
        """The date of time 0, by the first stamps that are a date."""
        origins = map(self.clock.origin_utc_ns, self.clock.stretches)
        return next((origin for origin in origins if origin is not None), None)


def survey(log: Log, enough: Callable[[Pass], bool] = lambda _: True) -> Pass:
    """Reads the beginning, and on while more is wanted or the log threatens to be too long."""
    with closing(Pass(log)) as reading:
        while piece := reading.next():
            threatens = not 0 < reading.clock.end_ns < piece.share * MAX_LENGTH_NS / 2
            if piece.share < 1 and not threatens and enough(reading):
                break
    return reading
