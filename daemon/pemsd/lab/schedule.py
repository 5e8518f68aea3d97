"""The steps that the test bed repeats: Annex XI, Appendix 4, and Appendix 3, 2.4.5.1."""

from typing import NamedTuple

from pemsd.lab.rules import round_up


class Mode(NamedTuple):
    """None is for the manufacturer to define."""

    name: str
    speed_pct: float | None  # of high idle
    load_pct: float | None  # at that speed
    time_s: float


MODES = (
    Mode("1", 2.92, 0.58, 626),
    Mode("2", 45.72, 1.58, 418),
    Mode("3", 38.87, 3.37, 300),
    Mode("4", 20.23, 11.36, 102),
    Mode("5", 11.37, 14.90, 62),
    Mode("6", 32.78, 18.52, 370),
    Mode("7", 53.12, 20.19, 410),
    Mode("8", 59.53, 34.73, 780),
    Mode("9", 78.24, 54.38, 132),
    Mode("10", 39.07, 62.85, 212),
    Mode("11", 47.82, 62.94, 188),
)
SEQUENCE_S = round(sum(mode.time_s for mode in MODES))
SLACK = 0.01  # of a length that the text fixes


def build_schedule(scale: float = 1.0, regeneration: Mode | None = None, lubricant: Mode | None = None) -> list[Mode]:
    """One repetition. Times are rounded up to 0.1 s, so that rounding never ages too little."""
    steps = [mode._replace(time_s=mode.time_s * scale) for mode in MODES]
    steps += [mode for mode in (regeneration, lubricant) if mode]
    return [mode._replace(time_s=round_up(mode.time_s * 10) / 10) for mode in steps]
