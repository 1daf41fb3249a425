"""A tool's `map`: the equipment's own topics and payloads."""

from typing import Annotated, Any, Literal, TypeAlias

import jmespath
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StrictInt,
    TypeAdapter,
    WrapValidator,
    field_validator,
    model_validator,
)

from edge_ctrl.config.section import Number, Section
from edge_ctrl.messages.topics import topic_problem


def _expression(text: str) -> str:
    try:
        jmespath.compile(text)
    except jmespath.exceptions.JMESPathError as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise ValueError(
            f"{text!r} is not a JMESPath expression ({cause}); "
            "put a name that holds spaces or dashes in double quotes, as in '\"lot-id\"'"
        ) from None
    return text


Expression = Annotated[str, AfterValidator(_expression)]


class Pick(Section):
    """One value from a message: path × scale + offset."""

    path: Expression
    scale: Number = 1.0
    offset: Number = 0.0
    optional: bool = False
    """Whether a message may lack it."""


def _pick(value: Any) -> Any:
    return {"path": _expression(value)} if isinstance(value, str) else value


def _good(value: Any) -> Any:
    several = value is None or isinstance(value, list | tuple)
    return value if several or value in ("opc_da", "opc_ua") else [value]


GoodQualities = Annotated[
    Literal["opc_da", "opc_ua"] | tuple[StrictBool | StrictInt | str | None, ...] | None,
    BeforeValidator(_good),
]


class Value(Pick):
    """One value from the equipment's message."""

    quality: Expression | None = None
    """Finds its quality, or one for each site. A value that is not good is not measured."""
    good: GoodQualities = None
    """The qualities that are good, or the standard of their codes. Default: the usual words."""

    @model_validator(mode="after")
    def _judged(self) -> "Value":
        if self.good is not None and not self.quality:
            raise ValueError("has 'good' without 'quality'; add the expression that finds it")
        return self


Source = Annotated[Value, BeforeValidator(_pick, json_schema_input_type=Value | str)]
SELECTORS = ("topic", "each", "tool", "tool_name", "when", "name_key", "value_key")
"""The keys that say what is read. The others name a field of the usual message."""


class _Reading(Section):
    topic: str
    """May hold + and #, and {tool} for the tool's id."""
    each: Expression | None = None
    """Finds a list whose elements are read one by one, as runs or events of their own."""
    tool: Expression | None = None
    """Finds the tool's name in a message, where one topic serves many tools."""
    tool_name: str | None = None
    """What those messages call this tool, if not by its id."""
    when: Expression | None = None
    """Messages for which this is false are passed over."""

    @field_validator("topic")
    @classmethod
    def _filter(cls, topic: str) -> str:
        if problem := topic_problem(topic, wildcards=True):
            raise ValueError(problem)
        return topic


class RunMap(_Reading):
    """Where run announcements are. A field that is left out is read under its usual name."""

    run_id: Source | None = None
    period: Source | None = None
    time: Source | None = None
    inputs: dict[str, Source] | None = None
    context: dict[str, Source] | None = None
    feedforward: dict[str, Source] | None = None


class MetrologyMap(RunMap):
    """Where measurements are."""

    outputs: dict[str, Source] | None = None
    gauge: Source | None = None


_NAMED_SOURCES = TypeAdapter(dict[str, Source])


def _sensors(value: Any, _: object) -> Any:
    """One error for a mistake, and not one for each of the two forms."""
    if value is None or isinstance(value, str):
        return value if value is None else _expression(value)
    return _NAMED_SOURCES.validate_python(value)


class TraceMap(_Reading):
    """Where the sensors' readings are."""

    run_id: Source | None = None
    sensors: Annotated[dict[str, Source] | str | None, WrapValidator(_sensors)] = None
    """An expression for each sensor, or one that finds them all: an object, or a list of rows."""
    name_key: str = "name"
    """The key of a sensor's name in such a row. A row without one has a key for each sensor."""
    value_key: str = "value"
    """The key of its number or its samples."""


class EventMap(_Reading):
    """Where maintenance is announced."""

    id: Source | None = None
    type: Source | None = None
    context: dict[str, Source] | None = None


Reading: TypeAlias = RunMap | TraceMap | EventMap


def _layout(value: Any) -> Any:
    """A payload's layout, with a `Pick` at each leaf that is not a constant."""
    if isinstance(value, str) or (isinstance(value, dict) and _is_pick(value)):
        return Pick.model_validate(_pick(value))
    if isinstance(value, dict):
        return {key: _layout(item) for key, item in value.items()}
    return [_layout(item) for item in value] if isinstance(value, list) else value


def _is_pick(value: dict[str, Any]) -> bool:
    return "path" in value and value.keys() <= Pick.model_fields.keys()


class AnswerMap(Section):
    """Where an answer goes, and how it is laid out."""

    topic: str
    """May hold {tool}. An action's context is added to its end."""
    payload: Annotated[Any, Field(default=None), AfterValidator(_layout)]
    """Nested keys and lists. Each text in them is an expression over the usual message."""

    @field_validator("topic")
    @classmethod
    def _name(cls, topic: str) -> str:
        if problem := topic_problem(topic, wildcards=False):
            raise ValueError(problem)
        return topic


class ToolMap(Section):
    """The channels that do not use the usual topics."""

    metrology: MetrologyMap | None = None
    run: RunMap | None = None
    trace: TraceMap | None = None
    event: EventMap | None = None
    action: AnswerMap | None = None
    recipe: AnswerMap | None = None
    prediction: AnswerMap | None = None
    reply: AnswerMap | None = None
    rejected: AnswerMap | None = None
    alarm: AnswerMap | None = None

    def readings(self) -> dict[str, Reading]:
        """The incoming channels that are mapped."""
        return {name: value for name, value in self if isinstance(value, Reading)}

    def answers(self) -> dict[str, AnswerMap]:
        """The outgoing channels that are mapped."""
        return {name: value for name, value in self if isinstance(value, AnswerMap)}
