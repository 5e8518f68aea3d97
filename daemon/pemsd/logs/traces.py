"""Reads Vector's ASC and PEAK's TRC text files.

python-can decodes the frames. Headers are read here: python-can ends one at a title or a blank line, and
dates it by the machine's time zone.
"""

import io
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import can

from pemsd.columns import SECOND_NS
from pemsd.logs.clock import DAY_NS, Piece
from pemsd.logs.log_file import LogFile
from pemsd.logs.messages import Row, to_row
from pemsd.recording.frames import pack_frames

# A note counts the damaged lines; python-can would also print each of them, several times over.
for _name in ("can.io.asc", "can.io.trc"):
    logging.getLogger(_name).addHandler(logging.NullHandler())

_BLOCK_LINES = 200
_FD_SIZES = (*range(9), 12, 16, 20, 24, 32, 48, 64)
_HALF_A_BYTE = re.compile(r"\s([0-9A-F])$", re.I)


class _Line(NamedTuple):
    number: int
    text: str
    start_ns: int  # what its stamp counts from


class _Trace(ABC):
    reader: Callable[[io.StringIO], Iterable[can.Message]]

    def __init__(self, file: LogFile) -> None:
        self.file = file
        self.start_ns = 0
        self.hexadecimal = True

    @abstractmethod
    def header(self) -> str:
        """What python-can must see before the frames read so far."""

    @abstractmethod
    def is_frame(self, number: int, line: str) -> bool:
        """Takes in a line of any other kind."""

    def pieces(self) -> Iterator[Piece]:
        self.file.local_time = True
        for first, text in self.file.text():
            rows: list[Row] = []
            block: list[_Line] = []
            header = self.header()
            *lines, unended = text.decode("latin-1").split("\n")
            for number, line in enumerate(map(str.strip, lines), first):
                if line and self.is_frame(number, line):
                    block.append(_Line(number, line, self.start_ns))
                    if len(block) < _BLOCK_LINES:
                        continue
                elif header == self.header():
                    continue
                rows += self._rows(header, block)
                header, block = self.header(), []
            rows += self._rows(header, block) + self._last_row(first + len(lines), unended.strip())
            yield Piece(pack_frames(rows), self.file.share)

    def _decode(self, header: str, lines: list[_Line]) -> list[Row] | None:
        """None unless every line is a whole frame."""
        text = io.StringIO(header + "\n".join(line.text for line in lines))
        with suppress(ValueError, LookupError, OverflowError):
            messages = list(type(self).reader(text))
            if all(map(_is_whole, messages)):
                return [to_row(message, line.start_ns) for message, line in zip(messages, lines, strict=True)]
        return None

    def _rows(self, header: str, lines: list[_Line]) -> list[Row]:
        """python-can stops at a damaged line, so halve the block until that line stands alone."""
        if not lines:
            return []
        if rows := self._decode(header, lines):
            return rows
        if len(lines) == 1:
            self.file.skip(lines[0].number, lines[0].text.encode("latin-1"))
            return []
        return self._rows(header, lines[: len(lines) // 2]) + self._rows(header, lines[len(lines) // 2 :])

    def _last_row(self, number: int, line: str) -> list[Row]:
        if not line or not self.is_frame(number, line):
            return []
        rows = self._decode(self.header(), [_Line(number, line, self.start_ns)])
        half = _HALF_A_BYTE.search(line) if self.hexadecimal else None
        if not rows or (half and rows[0][4][-1:] == bytes([int(half[1], 16)])):
            self.file.cut_short = True
            return []
        return rows


def _is_whole(message: can.Message) -> bool:
    size = len(message.data)
    if message.is_remote_frame or message.is_error_frame:
        return True
    # For FD, python-can gives a length or a length code, depending on the format.
    return size in (message.dlc, _FD_SIZES[min(message.dlc, 15)] if message.is_fd else min(message.dlc, 8))


_ASC_EVENT = re.compile(r"(\d{1,10}\.\d+)\s+((?:\d+\s+(?:\S+\s+[RT]x\b|ErrorFrame)|CANFD\b))?", re.I)
_ASC_BASE = re.compile(r"base\s+(hex|dec)(?:\s+timestamps\s+(\w+))?", re.I)
_ASC_REMARK = re.compile(r"//|(no\s+)?internal\s+events|end\s+triggerblock", re.I)
_ASC_DATED = re.compile(r"date\s|begin\s+triggerblock", re.I)
_ASC_DATE = re.compile(r"(\S+)\s+(\d\d?)\s+(\d\d?):(\d\d):(\d\d)(\.\d+)?\s+(?:([ap])m\s+)?(\d{4})", re.I)
_MONTHS = (
    "jan",
    "feb",
    "m.{1,2}r|mrz",
    "apr",
    "ma[yi]",
    "jun",
    "jul",
    "aug",
    "sep",
    "o[ck]t",
    "nov",
    "de[cz]",
)


def _asc_date_ns(line: str) -> int | None:
    """From an English or German date, taken as UTC."""
    if not (match := _ASC_DATE.search(line)):
        return None
    month = next((number for number, name in enumerate(_MONTHS, 1) if re.match(name, match[1], re.I)), 0)
    day, hour, minute, second = map(int, match.group(2, 3, 4, 5))
    if match[7]:
        hour = hour % 12 + (12 if match[7] in "pP" else 0)
    try:
        moment = datetime(int(match[8]), month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None
    date_ns = int(moment.timestamp()) * SECOND_NS + round(float(match[6] or 0) * SECOND_NS)
    return date_ns if 1970 <= moment.year < 2200 else None


class Asc(_Trace):
    reader = can.ASCReader
    _relative = False  # each stamp counts from the event before
    _begun = False
    _since_ns = 0

    def header(self) -> str:
        return f"base {'hex' if self.hexadecimal else 'dec'}\ninternal events logged\n"

    def is_frame(self, number: int, line: str) -> bool:
        if event := _ASC_EVENT.match(line):
            self._begun = True
            if self._relative:
                self.start_ns += self._since_ns
                self._since_ns = round(float(event[1]) * SECOND_NS)
            return bool(event[2])
        if base := _ASC_BASE.match(line):
            self.hexadecimal = base[1].lower() == "hex"
            self._relative = (base[2] or "").lower() == "relative"
        elif _ASC_DATED.match(line):
            # Stamps run on through later trigger blocks; only a new header begins them again.
            self._begun &= line[0] not in "dD"
            if not self._begun and (date_ns := _asc_date_ns(line)) is not None:
                self.start_ns, self._since_ns = date_ns, 0
        elif not _ASC_REMARK.match(line):
            self.file.skip(number, line.encode("latin-1"))
        return False


_TRC_KEY = re.compile(r";\s*\$(FILEVERSION|STARTTIME|COLUMNS)\s*=\s*(\S+)", re.I)
_TRC_RECORD = re.compile(r"(?:\d+\)?\s+)?\d+(?:\.\d+)?\s")
_TRC_NO_FRAME = re.compile(r"\s(?:ST|EC|ER|EV|Warng|Error|FFFFFFFF)\s")
_TRC_DAYS = re.compile(r"\d{5}(?:[.,]\d+)?")
_TRC_DAYS_TO_1970 = 25_569


class Trc(_Trace):
    reader = can.TRCReader
    _version = "1.0"
    _columns = ""

    def header(self) -> str:
        return f";$FILEVERSION={self._version}\n{self._columns}"

    def is_frame(self, number: int, line: str) -> bool:
        if _TRC_RECORD.match(line):
            return not _TRC_NO_FRAME.search(line)
        if key := _TRC_KEY.match(line):
            self._set(number, key[1].upper(), key[2])
        elif not line.startswith(";"):
            self.file.skip(number, line.encode("latin-1"))
        return False

    def _set(self, number: int, key: str, value: str) -> None:
        if key == "COLUMNS":
            self._columns = f";$COLUMNS={value}\n"
        elif key == "FILEVERSION":
            if value not in ("1.0", "1.1", "1.3", "2.0", "2.1"):
                raise self.file.error(
                    f"line {number}: TRC version {value[:10]!a} cannot be read; save it as 2.1 or as ASC"
                )
            self._version, self._columns = value, ""
        elif _TRC_DAYS.fullmatch(value):
            days = max(Decimal(value.replace(",", ".")) - _TRC_DAYS_TO_1970, Decimal(0))
            self.start_ns = round(days * DAY_NS / 1000) * 1000
