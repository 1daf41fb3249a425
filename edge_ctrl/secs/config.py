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
    clock: Id | None = None
    """The equipment's Clock variable, which gives the age of an event that was held up."""


class MetrologyEvent(MetrologySource[Id, VariableConfig]):
    event: Id
    run_id: Id


class TraceEvent(TraceSource[Id, VariableConfig]):
    event: Id
    period: Annotated[float, Field(ge=0.01, le=3600)] | None = None
    """Seconds between samples (S2F23). Without it, the sensors are variables of the event."""


class MaintenanceEvent(MaintenanceSource[Id]):
    event: Id


Event: TypeAlias = RunEvent | MetrologyEvent | TraceEvent | MaintenanceEvent


class RecipeConfig(RecipeSection):
    """Constants are written first (S2F15), and then the command is given (S2F41 or S2F49)."""

    constants: dict[str, VariableConfig] = Field(default_factory=dict)
    command: Id | None = None
    parameters: dict[str, VariableConfig] = Field(default_factory=dict)
    run_id_parameter: Id | None = None
    measure_parameter: Id | None = None
    measure_command: Id | None = None
    """Tells the equipment when a prediction has changed whether a run is to be measured."""
    enhanced: bool | None = None
    """Whether commands go as S2F49. By default, only if the equipment does not take S2F41."""
    object: Annotated[str, Field(pattern=r"^[ -~]*$")] = ""
    """The OBJSPEC of an S2F49."""
    read_back: bool | None = None
    """Whether constants are read back (S2F13). By default, if the equipment answers that."""
    queue: bool | None = None
    """Whether a command that names no run starts the oldest that waits, and not the newest.

    By default, only among runs that were announced in a row.
    """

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
    control: Positive = 3
    """Between two looks at the control state."""
    quiet: Positive = 0.3
    """The shortest silence that ends a batch of spooled events."""


class EquipmentConfig(ToolSection):
    host: Host = "127.0.0.1"
    port: Port = 5000
    mode: Literal["active", "passive"] = "active"
    """Whether the bridge connects to `host`, or listens there."""
    session_id: Annotated[int, Field(ge=0, le=32767)] = 0
    id_format: IdFormat = "U4"
    spool: bool | None = None
    """Whether to ask for spooled events (S6F23). By default, only if some came unasked."""
    control_state: Id | None = None
    """The status variable. By default, the one that the equipment calls ControlState."""
    other_reports: Literal["leave", "share", "replace"] = "leave"
    """What to do when another host's report keeps ours from being linked to an event."""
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
            is_id = type(node) is int and keys[-1] not in ("port", "session_id", "timeout")
            if is_id and node > largest:
                yield keys, f"does not fit id_format, whose largest id is {largest}"
        if recipe := self.recipe:
            named = recipe.run_id_parameter is not None
            flagged = recipe.measure_parameter is not None
            if not recipe.places():
                yield ("recipe",), "needs constants or parameters, to hold the inputs"
            if recipe.command is None and (recipe.parameters or named or flagged):
                yield ("recipe", "command"), "is required with parameters; name the remote command"
            if named and not self.run:
                yield ("recipe", "run_id_parameter"), "needs a 'run' event; add one, or remove this"
            if recipe.measure_command is not None and not (named and flagged):
                why = "needs run_id_parameter and measure_parameter, to say which run; add them"
                yield ("recipe", "measure_command"), why
