"""The driver's names for things."""

from typing import NamedTuple

from pemsd.conformity.limits import LABELS

PART_NAMES = ("town", "country", "motorway")


class Reason(NamedTuple):
    key: str
    text: str


def signal_name(channel: str) -> str:
    """To begin a sentence."""
    names = {"engine_power_kw": "Engine power", "exhaust_flow_kgh": "Exhaust flow"}
    species = channel.partition("_")[0]
    return names.get(channel) or f"The {LABELS.get(species, species)} reading"


def source_name(name: str) -> str:
    usual = {"can": "vehicle", "gps": "GPS", "gas": "analyser", "efm": "flow meter", "weather": "weather probe"}
    return f"the {usual[name]}" if name in usual else name


def minutes(count: int, more: str = "") -> str:
    return f"{count} {more}minute{'s' * (count != 1)}"
