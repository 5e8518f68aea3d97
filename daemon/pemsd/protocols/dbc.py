"""Reads the signals of a DBC file."""

import re
from functools import lru_cache
from typing import NamedTuple

from pemsd.errors import SettingsError
from pemsd.settings.setup import BUILT_IN_DBC

_EXTENDED_BIT = 1 << 31
_MESSAGE = re.compile(r"BO_ (\d+) (\w+): \d+ \w+")
_SIGNAL = re.compile(r' SG_ (\w+) : (\d+)\|(\d+)@1\+ \((-?[\d.]+),(-?[\d.]+)\) \[[-\d.|]+\] "[^"]*" \w+')
_NO_LAYOUT = re.compile(r'|VERSION ""|NS_ :|BS_:|BU_:|CM_ "[^"]*";|BA_(DEF_ SG_|DEF_DEF_)? "SPN" [\w ]+;')

_LAYOUT = re.compile(r"\s*(BO_\s+\d+\s+\w+\s*:|SG_\s.*\|\s*\d+\s*@)")
_ANNOTATION = re.compile(r"\s*(CM_|BA_\w*|VAL_)\s+\S")
_NEEDED = re.compile(r'\s*((SIG_VALTYPE_|SG_MUL_VAL_)\s+\d|BA_\w*\s[^"]*"System(Signal|Message)LongSymbol")')


class Signal(NamedTuple):
    label: str  # Message.Signal
    frame_id: int
    extended: bool
    start: int
    length: int
    scale: float
    offset: float
    intel: bool = True
    signed: bool = False
    floating: bool = False
    selector: "Signal | None" = None  # the multiplexer, and those of its values with which this signal is sent
    selected_by: tuple[int, ...] = ()


@lru_cache(maxsize=8)
def read_dbc(name: str, text: str) -> dict[str, Signal]:
    """By label. Importing cantools takes longer than a replay's decoding, so our own simple file goes without it."""
    return (read_simple(text) if name == BUILT_IN_DBC else None) or read_with_cantools(name, text)


def read_simple(text: str) -> dict[str, Signal] | None:
    """None unless the file has nothing but unsigned Intel signals in extended frames."""
    signals, message = {}, None
    for line in text.splitlines():
        if (match := _MESSAGE.fullmatch(line)) and int(match[1]) & _EXTENDED_BIT:
            message = match
        elif message and (match := _SIGNAL.fullmatch(line)):
            label, frame_id = f"{message[2]}.{match[1]}", int(message[1]) - _EXTENDED_BIT
            signals[label] = Signal(
                label, frame_id, True, int(match[2]), int(match[3]), float(match[4]), float(match[5])
            )
        elif not _NO_LAYOUT.fullmatch(line):
            return None
    return signals


def _layout_only(text: str) -> str:
    """Comments and attributes are most of a maker's file and of its slips. Blank lines keep the line numbers."""
    lines = text.replace("\xa0", " ").split("\n")
    last = max((number for number, line in enumerate(lines) if _LAYOUT.match(line)), default=len(lines))
    end = next((number for number in range(last, len(lines)) if _ANNOTATION.match(lines[number])), len(lines))
    return "\n".join(lines[:end] + [line if _NEEDED.match(line) else "" for line in lines[end:]])


def read_with_cantools(name: str, text: str) -> dict[str, Signal]:
    from cantools.database import Database, Message, load_string
    from cantools.database.errors import UnsupportedDatabaseFormatError

    def convert(message: Message, signal_name: str, depth: int = 0) -> Signal:
        signal = message.get_signal_by_name(signal_name)
        selector = signal.multiplexer_signal
        if depth > len(message.signals):
            raise SettingsError(f"can.dbc: {name}: the multiplexers of {message.name} select one another.")
        return Signal(
            f"{message.name}.{signal.name}",
            message.frame_id,
            message.is_extended_frame,
            signal.start,
            signal.length,
            float(signal.scale),
            float(signal.offset),
            signal.byte_order == "little_endian",
            signal.is_signed,
            signal.is_float,
            convert(message, selector, depth + 1) if selector else None,
            tuple(signal.multiplexer_ids or ()),
        )

    try:
        database = load_string(_layout_only(text), database_format="dbc", strict=False)
    except UnsupportedDatabaseFormatError as error:
        raise SettingsError(f"can.dbc: {name} is no DBC file: {str(error)[:300]}") from None
    assert isinstance(database, Database)
    signals = (convert(message, signal.name) for message in database.messages for signal in message.signals)
    return {signal.label: signal for signal in signals}
