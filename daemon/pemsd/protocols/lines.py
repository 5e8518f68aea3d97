"""An instrument that sends one sample a line."""

import re
from collections import Counter

import numpy as np

from pemsd.protocols.fields import NUMBER, FieldReader
from pemsd.protocols.readings import Decoded
from pemsd.recording.records import Event, Transfer
from pemsd.settings.model import Instrument

_LINE_END = re.compile(rb"[\r\n]")
_MAX_LINE = 4096
_QUIET_NS = 50_000_000  # a line that was under way goes on sooner than this
_BULK_READS = 20  # fewer are not worth the arrays


def _usual_lines(instrument: Instrument) -> re.Pattern[str] | None:
    """Matches a line with nothing but the prefix and one plain number for each channel, and gives the numbers."""
    separator, prefix = instrument.separator, instrument.prefix
    if separator not in (",", ";", " ", "\t", "|") or not re.fullmatch(r"[$#A-Za-z0-9:=]*", prefix):
        return None
    number = rf"(-?[0-9]{{1,20}}+(?:{re.escape(instrument.decimal)}[0-9]{{1,20}}+)?+(?:[eE][-+]?[0-9]{{1,3}}+)?+)"
    head = re.escape(prefix + separator) if prefix else ""
    numbers = (re.escape(separator) + " {0,20}+").join([number] * len(instrument.channels))
    return re.compile(f"\n{head}{numbers}(?=\n)()") if len(instrument.channels) < 50 else None


class LinesDecoder:
    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._usual = _usual_lines(instrument)
        self._rest = b""
        self._fields = FieldReader(instrument)
        self.counts: Counter[str] = Counter()
        self.channel_counts = self._fields.channel_counts
        self._joined_mid_line = False
        self._opened_ns = 0

    def feed(self, records: list[Transfer | Event]) -> Decoded:
        reads: list[Transfer] = []
        for record in records:
            if isinstance(record, Event):
                self._read_all(reads)
                # A link that opens may join a line halfway: "4.5,180" for "1234.5,180".
                reads, self._rest, self._opened_ns = [], b"", record.t_ns
                self._joined_mid_line = self._instrument.poll is None
            elif record.sent:
                continue
            elif self._joined_mid_line:
                self._read(record)
            else:
                reads.append(record)
        self._read_all(reads)
        return Decoded(self._fields.take())

    def _read_all(self, reads: list[Transfer]) -> None:
        if len(reads) < _BULK_READS or not self._read_usual(reads):
            for read in reads:
                self._read(read)

    def _read_usual(self, reads: list[Transfer]) -> bool:
        """Takes all at once, or nothing if any line is unusual."""
        if not self._usual:
            return False
        times_ns, pieces, _ = zip(*reads, strict=True)
        data = b"".join((b"\n", self._rest, *pieces)).replace(b"\r", b"\n")
        breaks = np.frombuffer(data, np.uint8) == ord("\n")
        line_ends = np.flatnonzero(breaks[1:] > breaks[:-1]) + 1
        rows = self._usual.findall(data.decode("latin-1"))
        if len(rows) != len(line_ends):
            return False
        read_ends = np.cumsum(list(map(len, pieces))) + 1 + len(self._rest)
        self._fields.times_ns += np.array(times_ns)[read_ends.searchsorted(line_ends, "right")].tolist()
        self._fields.rows += rows
        self.counts.update(bytes=len(data) - 1 - len(self._rest), samples=len(rows))
        self._rest = data.rpartition(b"\n")[2][: _MAX_LINE + 1]
        return True

    def _read(self, read: Transfer) -> None:
        self.counts["bytes"] += len(read.data)
        if self._joined_mid_line and not self._rest and read.t_ns - self._opened_ns > _QUIET_NS:
            self._joined_mid_line = False
        *lines, rest = _LINE_END.split(self._rest + read.data)
        self._rest = rest[: _MAX_LINE + 1]
        if lines and self._joined_mid_line:
            lines, self._joined_mid_line = lines[1:], False
        for line in filter(None, lines):
            self._line(read.t_ns, line[: _MAX_LINE + 1])

    def _line(self, t_ns: int, line: bytes) -> None:
        text, instrument = line.decode("latin-1").strip(" \x00\x02\x03"), self._instrument
        if not text.strip():
            return
        separator = instrument.separator if instrument.separator != " " else None
        body = text.removeprefix(instrument.prefix)
        if instrument.prefix and separator:
            body = body.removeprefix(separator)
        fields = [field.strip().strip('"') for field in body.split(separator)]
        if not text.startswith(instrument.prefix):
            self.counts["other_lines"] += 1
        elif len(line) > _MAX_LINE or not any(map(NUMBER.match, fields)):
            self.counts["rejected"] += 1
        elif len(fields) < len(instrument.channels):
            self.counts["too_few_fields"] += 1
        else:
            self.counts["samples"] += 1
            self._fields.times_ns.append(t_ns)
            self._fields.rows.append(fields)
