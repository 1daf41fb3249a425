"""The protocols that a bridge speaks. Each is imported only when a tool has it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from edge_ctrl.errors import missing_extra

if TYPE_CHECKING:
    from edge_ctrl.bridges.sections import ToolSection
    from edge_ctrl.bridges.service import Bridge
    from edge_ctrl.bridges.tool import Tool


class Driver:
    """Speaks one protocol to one tool. It is made before the broker is connected."""

    def __init__(self, config: Any, tool: "Tool", bridge: "Bridge") -> None:
        """`config` is the protocol's own kind of `ToolSection`."""

    async def serve(self) -> None:
        """Keep the link up, for ever. If it raises, that is an alarm, and it is called again."""
        raise NotImplementedError


class Protocol(NamedTuple):
    """Classes are named as `module:Class`. That of the configuration must need no extra."""

    title: str
    config: str
    driver: str
    extra: str | None = None

    def config_class(self) -> "type[ToolSection]":
        found: type[ToolSection] = named(self.config)
        return found

    def driver_class(self) -> type[Driver]:
        found: type[Driver] = named(self.driver, self.extra, f"The {self.title} bridge")
        return found


PROTOCOLS = {
    "gem": Protocol(
        "SECS/GEM",
        "edge_ctrl.secs.config:EquipmentConfig",
        "edge_ctrl.secs.bridge:GemDriver",
        extra="secs",
    ),
    "tags": Protocol(
        "plain tags",
        "edge_ctrl.bridges.tags.config:TagsConfig",
        "edge_ctrl.bridges.tags.driver:TagsDriver",
    ),
    "sparkplug": Protocol(
        "Sparkplug B",
        "edge_ctrl.bridges.sparkplug.config:SparkplugConfig",
        "edge_ctrl.bridges.sparkplug.driver:SparkplugDriver",
        extra="sparkplug",
    ),
    "opcua": Protocol(
        "OPC UA",
        "edge_ctrl.bridges.opcua.config:OpcUaTool",
        "edge_ctrl.bridges.opcua.driver:OpcUaDriver",
        extra="opcua",
    ),
}


def named(name: str, extra: str | None = None, purpose: str = "") -> Any:
    """Import `module:name`. If a package is missing, say which extra has it."""
    module, _, attribute = name.partition(":")
    try:
        return getattr(import_module(module), attribute)
    except ModuleNotFoundError:
        if extra is None:
            raise
        raise missing_extra(extra, purpose) from None
