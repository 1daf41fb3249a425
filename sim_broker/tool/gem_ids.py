"""The numbers by which the simulated equipment's events, variables and constants go."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rlpc_core import Signals

if TYPE_CHECKING:
    from sim_broker.tool.player import Player

RUN_READY, MEASURED, MAINTAINED = EVENTS = (101, 102, 103)
RUN_ID, MAINTENANCE_ID = 1011, 1012
START, LOT = "START", "LOTID"


class GemIds:
    def __init__(self, signals: Signals) -> None:
        self.inputs = _numbered(signals.input_names, 1101)
        self.outputs = _numbered(signals.output_names, 1201)
        self.context = _numbered(signals.context, 1301)
        self.feedforward = _numbered(signals.feedforward, 1401)
        self.constants = _numbered(signals.input_names, 2001)
        self.by_name = self.inputs | self.outputs | self.context | self.feedforward
        self.variables = {RUN_ID, MAINTENANCE_ID, *self.by_name.values()}

    def bridge_config(self) -> dict[str, Any]:
        """This equipment's keys in the bridge's configuration, all but its address."""
        known = {"context": self.context, "feedforward": self.feedforward}
        signals = {"inputs": self.inputs, "outputs": self.outputs}
        return {
            "run": {"event": RUN_READY, "run_id": RUN_ID} | {k: v for k, v in known.items() if v},
            "metrology": {"event": MEASURED, "run_id": RUN_ID, **signals},
            "maintenance": {"event": MAINTAINED, "id": MAINTENANCE_ID},
            "recipe": {"constants": self.constants, "command": START, "run_id_parameter": LOT},
        }


def bridge_keys(player: "Player", host: str, port: int) -> dict[str, Any]:
    return {"host": host, "port": port} | GemIds(player.signals).bridge_config()


def _numbered(names: Sequence[str], first: int) -> dict[str, int]:
    return {name: first + i for i, name in enumerate(names)}
