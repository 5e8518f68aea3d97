"""Tells a CAN log's format from its content, or else from its name."""

import re
from collections.abc import Iterator

from pemsd.logs import candump
from pemsd.logs.clock import Piece
from pemsd.logs.log_file import LogFile

_HEAD_BYTES = 1 << 16
_BINARY = {b"LOGG": "BLF", b"MDF     ": "MF4", b"UnFinMF ": "MF4"}
_OTHER = {
    b"PK\x03\x04": "is a zip archive; unpack it first",
    b"7z\xbc\xaf": "is a 7z archive; unpack it first",
    b"\xfd7zXZ": "is packed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "is packed with zstd; unpack it first",
    b"BZh": "is packed with bzip2; unpack it first",
    b"\x1f\x8b": "is gzipped twice; unpack it first",
    b"\x89MCAP": "is part of a recording; give its folder to pemsd replay, without --can or --nmea",
}
_ASC = re.compile(
    rb"\s*(base\s+(hex|dec)\b|begin\s+triggerblock|\d+\.\d+\s+(\d+\s+\w+\s+[RT]x\s+[dr]\b|CANFD\s))", re.I
)
_TRC = re.compile(rb"\s*(;\s*\$FILEVERSION|\d+\)\s+\d+(\.\d+)?\s+\w+\s)", re.I)
_NMEA = re.compile(rb"\$[A-Z]{5},.*\*[0-9A-Fa-f]{2}")


def sniff(file: LogFile) -> str | None:
    """The format that the content shows. Raises InputError for a file that cannot be any log."""
    with LogFile(file.path, file.title) as probe:
        head = probe.read(8)
        if not head:
            raise file.error("is cut short before its first line" if probe.cut_short else "is empty")
    for magic, cause in _OTHER.items():
        if head.startswith(magic):
            raise file.error(cause)
    for magic, name in _BINARY.items():
        if head.startswith(magic) and not head.startswith((b"LOGGE", b"LOGGI")):  # a title, in capitals
            return name
    with LogFile(file.path, file.title) as probe:
        lines = next(probe.text(_HEAD_BYTES), (1, b""))[1].split(b"\n")
    lines = [line for line in lines if len(line) <= candump.MAX_LINE_BYTES]
    for line in lines:
        if any(form.fullmatch(line) for form in candump.STAMPED):
            return "candump"
        if _ASC.match(line):
            return "ASC"
        if _TRC.match(line):
            return "TRC"
    if any(form.fullmatch(line) for line in lines for form in candump.UNSTAMPED):
        return "unstamped candump"
    return "NMEA" if any(map(_NMEA.search, lines)) else None


def read_can(file: LogFile) -> Iterator[Piece]:
    suffix = file.path.name.lower().removesuffix(".gz").rpartition(".")[2]
    name = sniff(file) or {"asc": "ASC", "trc": "TRC", "log": "candump"}.get(suffix)
    if name == "candump":
        return candump.read_candump(file)
    # These import python-can, which is slow to load.
    if name in ("ASC", "TRC"):
        from pemsd.logs.traces import Asc, Trc

        return (Asc if name == "ASC" else Trc)(file).pieces()
    if name in ("BLF", "MF4"):
        from pemsd.logs.binary import read_blf, read_mf4

        return (read_blf if name == "BLF" else read_mf4)(file)
    if name == "unstamped candump":
        raise file.error("this candump output has no time stamps; record with candump -l or candump -ta")
    if name == "NMEA":
        raise file.error("is an NMEA log, not a CAN log; give it with --nmea")
    if suffix in ("blf", "mf4"):
        raise file.error(f"does not begin as a {suffix.upper()} file does; it is damaged or of another kind")
    raise file.error("is no CAN log of a known format (candump, ASC, BLF, TRC or MF4)")
