"""Particulate mass from a filter: Appendix 1, 6, and Appendix 2, 6.2."""

import numpy as np

from pemsd.columns import Floats
from pemsd.lab.cycle import clause
from pemsd.lab.rules import RuleError, require_positive


def particulate_g(filter_mg: float, sample_kg: float, diluted_kg: float, background_mgkg: float = 0) -> float:
    """The background is that of the dilution air, times 1 − 1/D. With a flow in kg/h, the result is in g/h."""
    require_positive(sample_kg=sample_kg)
    return (filter_mg / sample_kg - background_mgkg) * diluted_kg / 1000


def equivalent_diluted_flow(exhaust: Floats, tunnel: Floats, dilution_air: Floats) -> Floats:
    """q_medf of a partial-flow system: what the flow would be, were all exhaust diluted as the sample is."""
    if not np.all(tunnel > dilution_air):
        raise RuleError("The flow through the tunnel must exceed that of its dilution air.", clause(2, "6.2.2"))
    return np.asarray(exhaust * tunnel / (tunnel - dilution_air))


def particulate_by_ratio_g(
    filter_mg: float, sample_kg: float, tunnel_kg: float, exhaust_sample_kg: float, exhaust_kg: float
) -> float:
    """Method (b) of a partial-flow system, by its mean sample ratio."""
    require_positive(
        sample_kg=sample_kg, tunnel_kg=tunnel_kg, exhaust_sample_kg=exhaust_sample_kg, exhaust_kg=exhaust_kg
    )
    return filter_mg / (exhaust_sample_kg / exhaust_kg * sample_kg / tunnel_kg * 1000)
