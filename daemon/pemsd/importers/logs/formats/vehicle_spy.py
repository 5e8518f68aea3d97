"""The bus traffic files of Intrepid's Vehicle Spy.

A file gives its start time, then lists all the networks that the hardware could have, and then has one header line
for each kind of network. The header with the column "Arb ID" is the one for CAN.
"""

import re
from collections.abc import Hashable

import numpy as np
from numpy.typing import NDArray

from pemsd.importers.logs.formats.base import Format
from pemsd.importers.logs.formats.bulk_text import Form
from pemsd.importers.logs.formats.csv_lines import CsvReader, truth
from pemsd.importers.logs.formats.text_columns import Heads, Lines, transposed
from pemsd.importers.logs.formats.text_lines import (
    ERROR,
    EXTENDED,
    REMOTE,
    SENT,
    checked_row,
    date_ns,
    matched,
    number,
    payload,
    time_ns,
)
from pemsd.importers.logs.log_file import LogFile, cache_sized
from pemsd.importers.logs.messages import Row

_DATA = tuple(f"b{place}" for place in range(1, 9))
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})", re.ASCII)
_TIME = re.compile(r"(\d\d?):(\d\d):(\d\d)\s*(?:([ap])\.?m\.?)?", re.I | re.ASCII)
_UNUSED_LINES = ("vehicle spy", "save ", "system time", "notes", "iso8601", "network description", "line")
_REMOTE_COLUMNS = ("remote", "remote/edl-brs-esi")
_HEAD_BYTES = 56  # the line's number and both times must fit into this
_WHOLE_DIGITS, _FRACTION_DIGITS, _MOST_FRACTION_DIGITS = 6, 10, 30

Marks = NDArray[np.uint64]
Places = NDArray[np.uint8]  # one in each line


def _marks(lines: Lines) -> list[Marks]:
    """Where the lines have no digit, a comma, and anything that ends a number, such as a quote.

    Each is one number for each line, with a bit for each of its first bytes, from the lowest up.
    """
    packed = np.zeros((3, len(lines.buffer) // 8 + 9), np.uint8)
    for start, part in cache_sized(lines.buffer):
        for row, marked in zip(packed, (part - ord("0") > 9, part == ord(","), part <= ord(",")), strict=True):
            row[start // 8 :][: (len(part) + 7) // 8] = np.packbits(marked, bitorder="little")
    places, shifts = lines.starts >> 3, (lines.starts & 7).view(np.uint64)
    return [np.ndarray(len(row) - 7, "<u8", row, strides=(1,))[places] >> shifts for row in packed]


def _next_place(marks: Marks, start: Places) -> Places:
    """Each line's first marked place from `start` on, or 64 more than `start` if it has none."""
    later = marks >> start
    return np.asarray(start + np.bitwise_count(~later & (later - np.uint64(1))))


def _even_heads(lines: Lines) -> Heads:
    """Vehicle Spy prints both times with up to 17 digits, as in 4913,12.05744514999999,0.001043799999990824.

    That gives hundreds of layouts. So a line's head is replaced by its stamp at a fixed width.
    """
    text, starts = lines.buffer, lines.starts
    no_digits, commas, number_ends = _marks(lines)
    comma = _next_place(no_digits, np.zeros(len(starts), np.uint8))
    point = _next_place(no_digits, comma + 1)
    stop = _next_place(no_digits, point + 1)
    end = _next_place(number_ends, stop + 1)
    is_usual = comma > 0
    for digits, most in ((point - comma - 1, _WHOLE_DIGITS), (stop - point - 1, _MOST_FRACTION_DIGITS)):
        is_usual &= (digits > 0) & (digits <= most)
    for place in (comma, stop, end):  # the form's pattern checks the point
        is_usual &= (place < _HEAD_BYTES) & ((commas >> place) & np.uint64(1) != 0)
    offsets = np.arange(-_WHOLE_DIGITS, _FRACTION_DIGITS + 1, dtype=np.int8)[:, None]
    firsts = starts + point - _WHOLE_DIGITS
    is_usual &= (firsts >= 0) & (firsts + len(offsets) <= len(text))
    if not is_usual.any():
        return Heads(np.zeros((0, len(starts)), np.uint8), lines.ends)
    inside = (offsets > (comma - point).view(np.int8)) & (offsets < (stop - point).view(np.int8))
    stamps = (transposed(text, np.where(is_usual, firsts, 0), len(offsets)) - ord("0")) * inside + ord("0")
    return Heads(stamps, np.where(is_usual, starts + end, lines.ends))


class _Reader(CsvReader):
    required = ("arb id", "abs time(sec)", "er", "tx", "description", "network", "xtd", *_DATA)
    usual_columns = ("line", "abs time(sec)", "rel time (sec)", "status", "er", "tx", "description", "network", "node")
    usual_form = Form(
        re.compile(
            rb"(?P<whole>\d+)\.(?P<fraction>\d+),(?P<counter>\d+),F,[TF],"
            rb"(?:[\w ]+ \$(?P<same_id>[0-9A-F]+)|[\w ]*),[A-Z][\w ]*,\w*,(?P<id>[0-9A-F]{1,8}),F,[TF]"
            rb"(?P<data>(?:,[0-9A-F]{2}){0,8}),*"
        ),
        heads=_even_heads,
    )

    def __init__(self, file: LogFile) -> None:
        super().__init__(file)
        file.local_time = True
        self._date: tuple[int, int, int] | None = None
        self._start_ns = 0
        self._in_list_of_networks = False
        self._can_networks: list[str] = []
        self._other_networks: set[str] = set()
        self._buses: dict[str, int] = {}

    @property
    def state(self) -> Hashable:
        networks = self._in_list_of_networks, len(self._can_networks), len(self._other_networks)
        return super().state, self._start_ns, networks

    def bulk_form(self) -> Form | None:
        in_order = [self.columns.get(name) for name in ("arb id", "xtd", *_DATA)] == [9, *range(11, 20)]
        return super().bulk_form() if in_order and self._can_networks and not self._in_list_of_networks else None

    def sample_row(self, match: re.Match[bytes]) -> Row | None:
        stamp, _, rest = match.string.decode("latin-1").partition(",")
        return self.parse(f"1,{stamp},0,{rest}")

    def parse_preamble(self, cells: list[str]) -> None:
        key = cells[0].lower()
        if key == "start date":
            self._date = self._parse_date(cells[1])
        elif key == "start time" and self._date:
            hour, minute, second, half_of_day = matched(_TIME, cells[1]).groups()
            hours = int(hour) % 12 + 12 * (half_of_day in "pP") if half_of_day else int(hour)
            self._start_ns = date_ns(*self._date, hours, int(minute), int(second))
        elif key.startswith(_UNUSED_LINES):
            self._in_list_of_networks = key == "network description"
        elif not self._in_list_of_networks or key.isdecimal() or len(cells) < 5:
            raise ValueError("the line describes no network")
        elif "CAN" not in cells[3].upper():
            self._other_networks.add(cells[0])
        elif cells[0] not in self._can_networks[:256]:
            self._can_networks.append(cells[0])

    def _parse_date(self, text: str) -> tuple[int, int, int]:
        """Returns year, month and day. The date is written as the computer's locale has it."""
        match = matched(_DATE, text)
        first, second, third = map(int, match.group(1, 3, 4))
        if first > 31:
            return first, second, third
        year = third + 2000 * (third < 100)
        if match[2] != "/" or first > 12:
            return year, second, first
        if first != second and second <= 12:
            self.file.remarks.append(f"The date {text} in the {self.file.title} was read as month/day/year.")
        return year, first, second

    def parse_cells(self, cells: list[str]) -> Row | None:
        if not cells[self.columns.get("line", 0)].isdecimal():
            self.parse_preamble(cells)  # another network's header, or the top of a second file
            return None
        self._in_list_of_networks = False
        identifier, stamp, error, sent, description, network, extended, *data = self.cells_of(cells, self.required)
        if network in self._other_networks:
            return None
        if network in cells[self.columns["b8"] + 1 :] and self.columns["network"] < self.columns["b8"]:
            raise ValueError("two lines have run together")
        if truth(error):
            return checked_row(self._start_ns + time_ns(stamp), 0, ERROR, self._bus(network), b"")
        # A message without a name is described as "HS CAN $CF00400", which shows whether the identifier is intact.
        described = description.removeprefix(f"{network} $")
        can_id = number(identifier, hexadecimal=True)
        if described != description and number(described, hexadecimal=True) != can_id:
            raise ValueError("the description names another identifier")
        remote = any(truth(cells[self.columns[name]]) for name in _REMOTE_COLUMNS if name in self.columns)
        flags = EXTENDED * truth(extended) | SENT * truth(sent) | REMOTE * remote
        size = 0 if remote else len(data) - data.count("")
        data_bytes = payload(data[:size], size, padded=False)
        return checked_row(self._start_ns + time_ns(stamp), can_id, flags, self._bus(network), data_bytes)

    def may_be_cut(self, line: str) -> bool:
        # The format states no length, so only the cells after the data show that the data is whole.
        return line[0].isdigit() and line.count(self.separator) <= self.columns.get("b8", 0)

    def _bus(self, network: str) -> int:
        """The CAN networks are numbered from 1, in the order of the list at the top of the file."""
        if network not in self._buses:
            if not self._can_networks and "CAN" not in network.upper():
                raise ValueError("this is no CAN network")
            place = self._can_networks.index(network) if self._can_networks else 0
            self._buses[network] = self.file.bus_number(network, place + 1)
        return self._buses[network]


FORMAT = Format("Vehicle Spy CSV", _Reader.recognises, _Reader.read)
