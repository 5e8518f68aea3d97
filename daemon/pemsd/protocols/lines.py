"""An instrument that sends one sample a line."""

import re
from collections import Counter

from pemsd.protocols.fields import NUMBER, FieldReader
from pemsd.protocols.readings import Decoded
from pemsd.recording.records import Event, Transfer
from pemsd.settings.model import Instrument

_LINE_END = re.compile(rb"[\r\n]")
_MAX_LINE = 4096
_QUIET_NS = 50_000_000  # a line that was under way goes on sooner than this


class LinesDecoder:
    def __init__(self, instrument: Instrument) -> None:
        self._instrument = instrument
        self._rest = b""
        self._fields = FieldReader(instrument)
        self.counts: Counter[str] = Counter()
        self.channel_counts = self._fields.channel_counts
        self._joined_mid_line = False
        self._opened_ns = 0

    def feed(self, records: list[Transfer | Event]) -> Decoded:
        for record in records:
            if isinstance(record, Event):
                # A link that opens may join a line halfway: "4.5,180" for "1234.5,180".
                self._rest, self._opened_ns = b"", record.t_ns
                self._joined_mid_line = self._instrument.poll is None
            elif not record.sent:
                self.counts["bytes"] += len(record.data)
                if self._joined_mid_line and not self._rest and record.t_ns - self._opened_ns > _QUIET_NS:
                    self._joined_mid_line = False
                *lines, rest = _LINE_END.split(self._rest + record.data)
                self._rest = rest[: _MAX_LINE + 1]
                if lines and self._joined_mid_line:
                    lines, self._joined_mid_line = lines[1:], False
                for line in lines:
                    self._line(record.t_ns, line)
        return Decoded(self._fields.take())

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
        elif len(line) > _MAX_LINE or not any(NUMBER.match(field) for field in fields):
            self.counts["rejected"] += 1
        elif len(fields) < len(instrument.channels):
            self.counts["too_few_fields"] += 1
        else:
            self.counts["samples"] += 1
            self._fields.add(t_ns, fields)
