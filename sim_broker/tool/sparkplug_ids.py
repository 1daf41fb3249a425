"""Where a bridge finds the simulated Sparkplug node."""

from typing import Any

from edge_ctrl.bridges.sparkplug.topics import NodeId
from sim_broker.tool.player import Player
from sim_broker.tool.plc_tags import PlcTags

DEVICE = "plc"


def node_id(player: Player) -> NodeId:
    return NodeId("edge-sim", player.scenario.tool_id)


def bridge_keys(player: Player, host: str, port: int) -> dict[str, Any]:
    """A trigger comes in one payload with its values, so nothing need settle."""
    where = {"protocol": "sparkplug", **node_id(player)._asdict(), "device": DEVICE, "settle": 0}
    return where | PlcTags(player).sections(str)
