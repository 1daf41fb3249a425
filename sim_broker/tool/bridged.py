"""What the links of all simulated equipment behind a bridge have in common."""

from rlpc_core import Signals
from sim_broker.tool.links import Link
from sim_broker.tool.scenario import Scenario


class BridgedLink(Link):
    """Each run asks for its recipe, and is made when the bridge starts it."""

    def __init__(self, scenario: Scenario, signals: Signals) -> None:
        super().__init__(scenario, signals)
        self.starts: list[str] = []
        """The run that each start named, whether or not it was obeyed."""
        self.by_hand: set[str] = set()

    def start_by_hand(self, run_id: str) -> None:
        """As an operator after an alarm, from any thread: if this run still waits, make it.

        `recipe` then gives what the equipment holds, as a fallback.
        """
        self.by_hand.add(run_id)
