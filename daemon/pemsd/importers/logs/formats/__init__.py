"""The list of log formats, and how a file's format is found.

To add a format, write a module that defines `FORMAT`, and add it to `FORMATS`.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pemsd.errors import InputError
from pemsd.importers.logs.clock import Piece
from pemsd.importers.logs.formats import (
    asc,
    blf,
    busmaster,
    cancase_csv,
    candump,
    kvaser_canking,
    kvaser_memorator,
    mf4,
    nmea,
    python_can_csv,
    savvycan,
    trc,
    vehicle_spy,
)
from pemsd.importers.logs.formats.base import Format, Head, read_head
from pemsd.importers.logs.log_file import LogFile

# The first format that recognises a file reads it. NMEA comes last, because a CAN log may quote NMEA sentences.
FORMATS: tuple[Format, ...] = (
    blf.FORMAT,
    mf4.FORMAT,
    candump.FORMAT,
    asc.FORMAT,
    trc.FORMAT,
    python_can_csv.FORMAT,
    savvycan.FORMAT,
    vehicle_spy.FORMAT,
    cancase_csv.FORMAT,
    busmaster.FORMAT,
    kvaser_canking.FORMAT,
    kvaser_memorator.FORMAT,
    nmea.FORMAT,
)

TABLE_ADVICE = "A table of decoded signals is read by pemsd evaluate."
_NOT_A_LOG = {
    b"PK\x03\x04": f"is a zip archive or a workbook. Unpack an archive first. {TABLE_ADVICE}",
    b"7z\xbc\xaf": "is a 7z archive; unpack it first",
    b"\xfd7zXZ": "is packed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "is packed with zstd; unpack it first",
    b"BZh": "is packed with bzip2; unpack it first",
    b"\x1f\x8b": "is gzipped twice; unpack it first",
    b"\x89MCAP": "is part of a recording; give its folder to pemsd replay, without --can or --nmea",
    # This is reached only if the MF4 format has not recognised the file.
    mf4.MAGIC: f"is an MDF file of decoded signals, without CAN frames. {TABLE_ADVICE}",
}


class LogKind(NamedTuple):
    source: str  # "can" or "gps"
    format: str  # a name for people, such as "Vector BLF"


def identify(path: Path) -> LogKind | None:
    """Tells from the beginning of a file which kind of log it is. Returns None for a file that is no log.

    Raises InputError if the file cannot be read at all.
    """
    found = _recognise(read_head(path))
    return LogKind(found.source, found.name) if found else None


def _recognise(head: Head) -> Format | None:
    # An archive or a decoded MF4 file may hold text that looks like a log, so only binary formats may claim one.
    may_be_text = not head.start.startswith(tuple(_NOT_A_LOG))
    return next((each for each in FORMATS if (each.binary or may_be_text) and each.recognises(head)), None)


def _format_of(file: LogFile) -> tuple[Format | None, Head]:
    """Raises InputError for a file that is certainly no log."""
    head = read_head(file.path)
    if not head.start:
        raise file.no_records("is cut short before its first line" if head.cut_short else "is empty")
    found = _recognise(head)
    for magic, cause in () if found else _NOT_A_LOG.items():
        if head.start.startswith(magic):
            raise file.error(cause)
    return found, head


def format_by_name(path: Path) -> Format | None:
    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    suffix = "mf4" if suffix == "mfc" else suffix
    return next((each for each in FORMATS if suffix == each.suffix), None)


def read_can(file: LogFile) -> Iterator[Piece]:
    found, head = _format_of(file)
    if found and found.source == "gps":
        raise file.error("is an NMEA log, not a CAN log; give it with --nmea")
    if found:
        return found.read(file)
    if candump.lacks_time_stamps(head):
        raise file.error("this candump output has no time stamps; record with candump -l or candump -ta")
    named = format_by_name(file.path)
    if named and named.binary:
        raise file.error(f"does not begin as a {named.suffix.upper()} file does; it is damaged or of another kind")
    if named and named.source == "can":  # its frames may begin after a long title
        return named.read(file)
    names = ", ".join(each.name for each in FORMATS if each.source == "can")
    raise file.error(f"is no CAN log of a known format. {TABLE_ADVICE} The known formats are {names}.")


def read_nmea(file: LogFile) -> Iterator[Piece]:
    found, _ = _format_of(file)
    has_fixes = False
    # A text file may hold both CAN frames and NMEA sentences, so it is searched even if it is a CAN log.
    for piece in () if found and found.binary else nmea.FORMAT.read(file):
        has_fixes |= bool(len(piece.records))
        yield piece
    if found and found.source == "can" and not has_fixes:
        raise InputError(f"{file.path}: is a CAN log ({found.name}), not an NMEA log; give it with --can")
