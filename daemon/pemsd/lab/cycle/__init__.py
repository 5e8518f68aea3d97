"""An engine on the test bed, by Directive 2005/78/EC, Annex III."""

from pemsd.lab.rules import DIRECTIVE


def clause(appendix: int, point: str) -> str:
    return f"{DIRECTIVE}, Annex III, Appendix {appendix}, {point}"
