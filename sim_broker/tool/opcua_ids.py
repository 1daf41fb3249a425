"""The node ids by which the simulated PLC's tags go."""

from typing import Any

from sim_broker.tool.player import Player
from sim_broker.tool.plc_tags import PlcTags

NAMESPACE = "urn:edge-sim"


def url(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"


def bridge_keys(player: Player, host: str, port: int) -> dict[str, Any]:
    """Its timers are short, since the simulator's runs take no time and its triggers come last."""
    sections = PlcTags(player).sections(lambda tag: f"nsu={NAMESPACE};s={tag}")
    return {"protocol": "opcua", "url": url(host, port), "interval": 0.02, "settle": 0} | sections
