"""A GEM tool's section of the bridge's configuration file."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, PlainValidator

from edge_ctrl.bridges.config import BridgeConfig as BridgeConfig
from edge_ctrl.bridges.config import load_bridge as load_bridge
from edge_ctrl.bridges.sections import (
    Locate,
    MaintenanceSource,
    MetrologySource,
    RecipeSection,
    RunSource,
    ToolSection,
    TraceSource,
    Variable,
    walk,
)
from edge_ctrl.client.session import host_problem
from edge_ctrl.config.located import Problem
from edge_ctrl.config.section import Positive, Section
from edge_ctrl.config.site import Host, Port
from edge_ctrl.errors import shorten

IdFormat = Literal["U2", "U4", "U8", "I2", "I4", "I8"]
Format = Literal["F8", "F4", "A", "U1", "I1", IdFormat]


def _id(value: Any) -> int | str:
    if type(value) is int and value >= 0:
        return value
    if isinstance(value, str) and value and value.isascii():
        return value
    raise ValueError(f"must be a whole number or ASCII text, not {shorten(value)}")


Id = Annotated[int | str, PlainValidator(_id)]


class VariableConfig(Variable):
    KEY = "id"

    id: Id
    format: Format = "F8"
    """How it is written. Any format is read."""


class RunEvent(RunSource[Id, VariableConfig]):
    """The collection event with which the equipment asks for a recipe."""

    event: Id


class MetrologyEvent(MetrologySource[Id, VariableConfig]):
    event: Id
    run_id: Id


class TraceEvent(TraceSource[Id, VariableConfig]):
    event: Id


class MaintenanceEvent(MaintenanceSource[Id]):
    event: Id


Event: TypeAlias = RunEvent | MetrologyEvent | TraceEvent | MaintenanceEvent


class RecipeConfig(RecipeSection):
    """Constants are written first (S2F15), and then the command is given (S2F41)."""

    constants: dict[str, VariableConfig] = Field(default_factory=dict)
    command: Id | None = None
    parameters: dict[str, VariableConfig] = Field(default_factory=dict)
    run_id_parameter: Id | None = None

    def places(self) -> Mapping[str, VariableConfig]:
        return self.parameters | self.constants


class Timers(Section):
    """Seconds, by their names in HSMS."""

    t3: Positive = 45
    """For a reply."""
    t5: Positive = 5
    """Between two attempts to connect."""
    t6: Positive = 5
    """For the answer to a select or a link test."""
    linktest: Positive = 15


class EquipmentConfig(ToolSection):
    host: Host = "127.0.0.1"
    port: Port = 5000
    mode: Literal["active", "passive"] = "active"
    """Whether the bridge connects to `host`, or listens there."""
    session_id: Annotated[int, Field(ge=0, le=32767)] = 0
    id_format: IdFormat = "U4"
    spool: bool = False
    """Whether to ask for spooled events (S6F23) after connecting."""
    timers: Timers = Timers()
    run: RunEvent | None = None
    trace: TraceEvent | None = None
    metrology: MetrologyEvent | None = None
    maintenance: MaintenanceEvent | None = None
    recipe: RecipeConfig | None = None

    def events(self) -> list[Event]:
        return [source for source in self.sources() if isinstance(source, Event)]

    def problems(self, locate: Locate) -> Iterator[Problem]:
        yield from super().problems(locate)
        if problem := host_problem(self.host):
            yield ("host",), problem
        largest = 2 ** (8 * int(self.id_format[1]) - (self.id_format[0] == "I")) - 1
        for keys, node in walk(self):
            if len(keys) > 1 and keys[-1] != "timeout" and type(node) is int and node > largest:
                yield keys, f"does not fit id_format, whose largest id is {largest}"
        if recipe := self.recipe:
            named = recipe.run_id_parameter is not None
            if not recipe.places():
                yield ("recipe",), "needs constants or parameters, to hold the inputs"
            if recipe.command is None and (recipe.parameters or named):
                yield ("recipe", "command"), "is required with parameters; name the remote command"
            if named and not self.run:
                yield ("recipe", "run_id_parameter"), "needs a 'run' event; add one, or remove this"
