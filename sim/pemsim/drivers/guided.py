"""A driver who knows nothing of the rules or the vehicle, and does what the tablet says."""

from pemsd.columns import Json
from pemsim.drivers.traffic import URBAN
from pemsim.drivers.vehicle import Decision, Manner

_ROADS = ("urban", "rural", "motorway")


class GuidedDriver:
    def __init__(self) -> None:
        self._decision = Decision(URBAN)

    def decide(self, guidance: Json) -> Decision:

        instruction = guidance["instruction"]
        if instruction["action"] in ("stay", "move_on"):
            manner = Manner(instruction["pace"], instruction["load"] == "more")
            if instruction["action"] == "move_on":
                manner = self._decision.manner
            self._decision = Decision(_ROADS.index(instruction["part"]), instruction["below_kmh"], manner)
        elif instruction["action"] in ("finish", "abandon"):
            self._decision = Decision(None, instruction["below_kmh"], self._decision.manner)
        elif instruction["below_kmh"]:
            self._decision = Decision(self._decision.road, instruction["below_kmh"])
        return self._decision
