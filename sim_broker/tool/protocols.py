"""The protocols that a simulated tool can speak to a bridge."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from edge_ctrl.bridges.protocols import named

if TYPE_CHECKING:
    from sim_broker.tool.bridged import BridgedLink
    from sim_broker.tool.player import Player


class Played(NamedTuple):
    """Functions are named as `module:function`, and imported only when they are needed."""

    link: str
    """A context manager: `(player, host, port, **options)` → a `BridgedLink`."""
    keys: str
    """`(player, host, port)` → the tool's section in the bridge's file. It needs no extra."""
    port: int | None = None
    """Where the equipment listens by default. None if it is a client of the broker instead: then
    the address is the broker's, and `options` are `prefix` and those of `mqtt_client`."""
    extra: str | None = None

    def open(
        self, player: "Player", host: str, port: int, **options: Any
    ) -> "AbstractContextManager[BridgedLink]":
        make = named(self.link, self.extra, "This protocol")
        link = make(player, host, port, **({} if self.port else options))
        return cast("AbstractContextManager[BridgedLink]", link)

    def bridge_file(self, player: "Player", host: str, port: int, /, **mqtt: Any) -> dict[str, Any]:
        where = {} if self.port else {"host": host, "port": port}
        tools = {player.scenario.tool_id: named(self.keys)(player, host, port)}
        return {"mqtt": where | mqtt, "tools": tools}


PROTOCOLS = {
    "gem": Played(
        "sim_broker.tool.secs_link:over_hsms",
        "sim_broker.tool.gem_ids:bridge_keys",
        port=5000,
        extra="secs",
    ),
    "sparkplug": Played(
        "sim_broker.tool.sparkplug_link:as_edge_node",
        "sim_broker.tool.sparkplug_ids:bridge_keys",
        extra="sparkplug",
    ),
    "tags": Played("sim_broker.tool.tags_link:over_tags", "sim_broker.tool.tags_link:bridge_keys"),
    "opcua": Played(
        "sim_broker.tool.opcua_link:over_opcua",
        "sim_broker.tool.opcua_ids:bridge_keys",
        port=4840,
        extra="opcua",
    ),
}
