"""The bridge's configuration file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from edge_ctrl.client.session import host_problem
from edge_ctrl.config.files import KeyedError, password, tls_context
from edge_ctrl.config.located import Document, Problem, validate
from edge_ctrl.config.section import Number, Positive, Section
from edge_ctrl.config.site import Config, Host, MqttConfig, Port
from edge_ctrl.errors import shorten
from edge_ctrl.messages.topics import level_problem

IdFormat = Literal["U2", "U4", "U8", "I2", "I4", "I8"]
Format = Literal["F8", "F4", "A", "U1", "I1", IdFormat]


def _id(value: Any) -> int | str:
    if type(value) is int and value >= 0:
        return value
    if isinstance(value, str) and value and value.isascii():
        return value
    raise ValueError(f"must be a whole number or ASCII text, not {shorten(value)}")


Id = Annotated[int | str, PlainValidator(_id)]


class VariableConfig(Section):
    """One number on the equipment. The controller's value is the equipment's × scale + offset."""

    id: Id
    scale: Number = 1.0
    offset: Number = 0.0
    format: Format = "F8"
    """How it is written. Any format is read."""


Variables = dict[
    str,
    Annotated[VariableConfig, BeforeValidator(lambda v: v if isinstance(v, dict) else {"id": v})],
]


class RunEvent(Section):
    """The collection event with which the equipment asks for a recipe."""

    event: Id
    run_id: Id
    context: dict[str, Id] = Field(default_factory=dict)
    feedforward: Variables = Field(default_factory=dict)


class MetrologyEvent(RunEvent):
    inputs: Variables = Field(default_factory=dict)
    outputs: Annotated[Variables, Field(min_length=1)]
    gauge: Id | None = None
    """A variable that names the gauge."""


class MaintenanceEvent(Section):
    event: Id
    id: Id | None = None
    """A variable that differs for each maintenance, so that a resent event counts once."""
    context: dict[str, Id] = Field(default_factory=dict)
    """A `hardware` name → the variable that says which part was maintained."""


class RecipeConfig(Section):
    """Constants are written first (S2F15), and then the command is given (S2F41)."""

    constants: Variables = Field(default_factory=dict)
    command: Id | None = None
    parameters: Variables = Field(default_factory=dict)
    run_id_parameter: Id | None = None
    timeout: Positive = 30
    """Seconds after a `run` event, past which its recipe is no longer written."""


class Timers(Section):
    """Seconds, by their names in HSMS."""

    t3: Positive = 45
    """For a reply."""
    t5: Positive = 5
    """Between two attempts to connect."""
    t6: Positive = 5
    """For the answer to a select or a link test."""
    linktest: Positive = 15


class EquipmentConfig(Section):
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
    metrology: MetrologyEvent | None = None
    maintenance: MaintenanceEvent | None = None
    recipe: RecipeConfig | None = None

    def events(self) -> dict[str, RunEvent | MaintenanceEvent]:
        return {k: v for k, v in self if isinstance(v, RunEvent | MaintenanceEvent)}


class BridgeConfig(Section):
    mqtt: MqttConfig = MqttConfig()
    tools: Annotated[dict[str, EquipmentConfig], Field(min_length=1)]


def load_bridge(path: Path) -> tuple[BridgeConfig, dict[str, Any]]:
    """The configuration, and the client's options for reaching the broker and logging in."""
    document, login = Document(path), {}
    config = validate(BridgeConfig, document.data, (), document.problems)
    if config:
        for tool, equipment in config.tools.items():
            document.problems += [(("tools", tool, *k), t) for k, t in _problems(tool, equipment)]
        if problem := host_problem(config.mqtt.host):
            document.problems.append((("mqtt", "host"), problem))
        site = Config.model_construct(mqtt=config.mqtt, tools={})
        site._file = path.absolute()
        try:
            login = {"password": password(site), "tls": tls_context(site)}
        except KeyedError as error:
            document.problems.append(error.problem)
    document.refuse()
    assert config
    return config, login | config.mqtt.model_dump(
        include={"username", "transport", "websocket_path"}
    )


def _problems(tool: str, config: EquipmentConfig) -> Iterator[Problem]:
    if problem := level_problem(tool):
        yield (), problem
    if problem := host_problem(config.host):
        yield ("host",), problem
    if not (config.run or config.metrology):
        yield ("metrology",), "is required unless there is a 'run' event; add one of them"
    largest = 2 ** (8 * int(config.id_format[1]) - (config.id_format[0] == "I")) - 1
    for key, section in config:
        if isinstance(section, RunEvent | MaintenanceEvent | RecipeConfig):
            yield from _number_problems((key,), section, largest)
    if config.metrology and not config.metrology.inputs and config.recipe:
        why = "a recipe can be refused or late, and the controller must learn from what was run"
        yield ("metrology", "inputs"), f"is required, because {why}"
    if config.run and not config.recipe:
        yield ("recipe",), "is required with 'run'; say how the recipe is written"
    if recipe := config.recipe:
        if not (recipe.constants or recipe.parameters):
            yield ("recipe",), "needs constants or parameters, to hold the inputs"
        if recipe.command is None and (recipe.parameters or recipe.run_id_parameter is not None):
            yield ("recipe", "command"), "is required with parameters; name the remote command"
        if not config.run and recipe.run_id_parameter is not None:
            yield ("recipe", "run_id_parameter"), "needs a 'run' event; add one, or remove this"
        if not config.run and config.metrology and config.metrology.context:
            yield ("run",), "is required with contexts, to tell which product's recipe to write"


def _number_problems(keys: tuple[str, ...], node: Any, largest: int) -> Iterator[Problem]:
    if isinstance(node, VariableConfig) and not node.scale:
        yield (*keys, "scale"), "must not be 0"
    if isinstance(node, Section | dict):
        for key, value in dict(node).items():
            if not (isinstance(node, RecipeConfig) and key == "timeout"):
                yield from _number_problems((*keys, key), value, largest)
    elif isinstance(node, int) and node > largest:
        yield keys, f"does not fit id_format, whose largest id is {largest}"
