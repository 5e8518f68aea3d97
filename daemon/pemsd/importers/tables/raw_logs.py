"""Recognises raw CAN and GPS logs that were given as a table, so that the message can name the right command."""

import re

from pemsd.importers.tables.sheet import TableError
from pemsd.storage.text import decode

# What a line near the start of such a log looks like, what the log is, and the option of replay that takes it.
_SIGNS = (
    (r"\ALOGG", "a BLF log of raw CAN frames", "--can"),
    (r"\AGeneric File", "a CANedge's compressed or encrypted log", "--can"),
    (r"^ *\([\d.]+\) +\S+ +[0-9A-F]{3,8}(#| +\[\d+\])", "a candump log of raw CAN frames", "--can"),
    (r"^base (hex|dec)\b", "an ASC log of raw CAN frames", "--can"),
    (r"^;\$FILEVERSION|^;.*Message Number", "a TRC log of raw CAN frames", "--can"),
    (r"^\*\*\*BUSMASTER|^ *Chn +Identifier +Flg|^Vehicle Spy", "a log of raw CAN frames", "--can"),
    (r"\Atimestamp,arbitration_id,|\ATime Stamp,ID,Extended,|;IDE;DLC;", "a CSV log of raw CAN frames", "--can"),
    (r"\$G[A-Z](GGA|RMC),", "an NMEA log of a GPS receiver", "--nmea"),
)


def use_replay(what: str, option: str) -> TableError:
    return TableError(f"this is {what}, not a table of samples. Read it with: pemsd replay {option} FILE")


def raw_log_error(head: bytes) -> TableError | None:
    """The error to give if these first bytes are those of a raw log."""
    text = head[:12].decode("latin-1") if head.startswith((b"LOGG", b"Generic File")) else decode(head)
    return next((use_replay(what, option) for sign, what, option in _SIGNS if re.search(sign, text, re.M)), None)
