"""A catalyst design's R factor, from several aged at different temperatures: the two-wheeler text, Annex 4, 4."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pemsd.compare import at_most
from pemsd.lab.fit import Line, fit_line
from pemsd.lab.rules import TWO_WHEELER, RuleError

_SETTLED_PCT = 5.0  # 4.7


@dataclass(frozen=True)
class Catalyst:
    """One constituent's emissions, or inefficiency, as the catalyst aged."""

    name: str
    temperature_k: float  # the effective reference temperature of its cycle
    hours: Sequence[float]
    emissions: Sequence[float]


@dataclass(frozen=True)
class Reactivity:
    reactivity_k: float
    trends: list[Line]  # each catalyst's emissions against hours
    arrhenius: Line  # ln(slope) against 1/T


def clause(point: str) -> str:
    return f"{TWO_WHEELER}, Annex 4, {point}"


def fit_reactivity(catalysts: Sequence[Catalyst]) -> Reactivity:
    """The text calls the last line's slope R; it is −R."""
    if (count := len({item.temperature_k for item in catalysts})) < 3:
        raise RuleError(f"Catalysts aged at three or more temperatures are needed, not {count}.", clause("4.2"))
    trends = []
    for item in catalysts:
        if len(set(item.hours)) < 2:
            raise RuleError(f"Catalyst {item.name} needs results at two or more ageing times.", clause("4.4"))
        trends.append(fit_line(item.hours, item.emissions))
        if trends[-1].slope <= 0:
            raise RuleError(f"Catalyst {item.name} does not worsen, so its slope has no logarithm.", clause("4.6"))
    line = fit_line([1 / item.temperature_k for item in catalysts], [math.log(trend.slope) for trend in trends])
    if line.slope >= 0:
        raise RuleError("The hotter catalysts do not age faster, so no R follows.", clause("4.6"))
    return Reactivity(-line.slope, trends, line)


def next_estimate_k(assumed_k: float, found_k: float) -> float | None:
    """None once the two agree; otherwise the R with which to work out the temperatures again (4.7)."""
    return None if at_most(abs(found_k / assumed_k - 1) * 100, _SETTLED_PCT) else (assumed_k + found_k) / 2
