"""Places an NMEA log against a CAN log."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from pemsd.columns import SECOND_NS
from pemsd.errors import InputError
from pemsd.logs.clock import MAX_LENGTH_NS, spoken
from pemsd.logs.log import Log, Pass, survey
from pemsd.recording.records import MAX_LENGTH_H


class Join(NamedTuple):
    offset_ns: int  # from the first CAN frame to the first NMEA sentence
    can_utc_ns: int | None  # the date of the first CAN frame
    notes: list[str]


def is_dated(reading: Pass) -> bool:
    return reading.origin_utc_ns() is not None


def by_offset(can: Log, nmea: Log, offset_s: float) -> Join:
    if not abs(offset_s) * SECOND_NS < MAX_LENGTH_NS:
        raise InputError(f"--nmea-offset {offset_s}: must be a number of seconds within ±{MAX_LENGTH_H} h")
    offset_ns = round(offset_s * SECOND_NS)
    can_utc_ns, nmea_utc_ns = survey(can).origin_utc_ns(), survey(nmea, is_dated).origin_utc_ns()
    note = f"The logs are joined by the stated offset: {_order(offset_ns)}."
    return Join(offset_ns, can_utc_ns if nmea_utc_ns is None else nmea_utc_ns - offset_ns, [note])


def by_utc(can: Log, nmea: Log) -> Join:
    # Mostly the beginnings overlap already, and nothing more needs reading.
    frames, fixes = survey(can), survey(nmea, is_dated)
    if not _overlap(frames, fixes):
        fixes = survey(nmea, lambda reading: bool(_overlap(frames, reading)))
    if not _overlap(frames, fixes):
        frames = survey(can, lambda reading: bool(_overlap(reading, fixes)))
    if not (origins_ns := _overlap(frames, fixes)):
        raise InputError(
            f"{can.path} {_span(frames)}, and {nmea.path} {_span(fixes)}, so they cannot be joined by UTC. "
            "Give --nmea-offset: how many seconds after the first CAN frame the NMEA log begins."
        )
    offset_ns = origins_ns[1] - origins_ns[0]
    notes = [f"The logs are joined by UTC: {_order(offset_ns)}."]
    if frames.file.local_time:
        notes.append(
            "The CAN log's dates have no time zone and were taken as UTC. "
            "If they are local time, the positions are misplaced: give --nmea-offset."
        )
    return Join(offset_ns, origins_ns[0], notes)


def _dated(reading: Pass) -> list[tuple[int, int, int]]:
    """For each dated stretch, the UTC of time 0, of its beginning and of its end."""
    stretches = ((reading.clock.origin_utc_ns(stretch), stretch) for stretch in reading.clock.stretches)
    return [(ns, ns + each.from_ns, ns + each.to_ns) for ns, each in stretches if ns is not None]


def _overlap(frames: Pass, fixes: Pass) -> tuple[int, int] | None:
    """The UTC of each log's time 0, by the first stretches that share a moment."""
    nmea = _dated(fixes)
    for can_origin_ns, can_from_ns, can_to_ns in _dated(frames):
        for nmea_origin_ns, nmea_from_ns, nmea_to_ns in nmea:
            if max(can_from_ns, nmea_from_ns) <= min(can_to_ns, nmea_to_ns):
                return can_origin_ns, nmea_origin_ns
    return None


def _span(reading: Pass) -> str:
    origin_ns, length_ns = reading.origin_utc_ns(), reading.clock.end_ns
    if origin_ns is None:
        return f"lasts {spoken(length_ns)} and has no date"
    first = datetime.fromtimestamp(origin_ns // SECOND_NS, UTC)
    last = first + timedelta(seconds=(origin_ns % SECOND_NS + length_ns) // SECOND_NS)
    zone = "in an unstated time zone" if reading.file.local_time else "UTC"
    return f"runs from {first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} {zone}"


def _order(offset_ns: int) -> str:
    side = "before" if offset_ns < 0 else "after"
    return f"the NMEA log begins {abs(offset_ns) / SECOND_NS:.3f} s {side} the first CAN frame"
