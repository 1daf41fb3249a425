"""What tools and operators send, and the limits on it."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from edge_ctrl.messages.payloads import MAX_PAYLOAD as MAX_PAYLOAD
from edge_ctrl.messages.payloads import Latin1, name_of
from edge_ctrl.messages.sensors import reduced
from rlpc_core.signals import LARGEST

MAX_TRACE, MAX_SENSORS = 16 * MAX_PAYLOAD, 2000
"""A trace's bytes, and the sensors in it that are used."""
MAX_VALUES, MAX_PARTS = 2_000_000, 500_000
"""All its samples and other values; and its texts, lists and objects, which cost more to read."""
MAX_ID = 256
MAX_PERIOD = 1_000_000_000


class OutOfRangeError(ValueError):
    """A number that no gauge gives."""


class TooLargeError(ValueError):
    """A text beyond the stated limits."""


def _text(value: Any) -> str:
    if (text := name_of(value)) is None:
        if type(value) is float and value.is_integer():
            raise ValueError("must be a string or an integer, as so large a float is not exact")
        raise ValueError("must be a string or an integer")
    if len(text) > MAX_ID:
        raise TooLargeError(f"must have at most {MAX_ID} characters")
    if not text or "\0" in text:
        raise ValueError("must not be empty or hold a NUL character")
    return text


def identifier(value: Any) -> str:
    """Read in another encoding than its own, an id could become another run's."""
    if type(value) is Latin1:
        raise ValueError("must be encoded as UTF-8")
    return _text(value)


def number(value: Any) -> float:
    """A finite number, which may have been sent as a string."""
    if type(value) is str and "_" not in value:
        try:
            value = float(value.rstrip("\0"))
        except ValueError:
            raise ValueError("must be a number, with a decimal point if any") from None
    if type(value) not in (float, int) or value - value != 0:
        raise ValueError("must be a finite number")
    if abs(value) > LARGEST:
        raise OutOfRangeError(f"must be within ±{LARGEST:g}")
    return float(value)


def _sites(value: Any) -> list[float | None]:
    sites = failed_as_none(value) if type(value) is list else [value]
    return [None if site is None else number(site) for site in sites]


def failed_as_none(sites: list[Any]) -> list[Any]:
    """NaN or an infinity marks a failed site, as long as another site has a reading."""
    marked = [None if _is_no_number(site) else site for site in sites]
    return marked if any(site is not None for site in marked) else sites


def _is_no_number(site: Any) -> bool:
    try:
        return type(site) in (float, str) and not math.isfinite(float(site))
    except ValueError:
        return False


def site_mean(sites: Iterable[float | None]) -> float | None:
    """The mean of the sites that were measured, if any were."""
    measured = [site for site in sites if site is not None]
    return math.fsum(measured) / len(measured) if measured else None


def _profile(value: Any) -> float | list[float]:
    return [number(site) for site in value] if type(value) is list else number(value)


def _period(value: Any) -> int:
    period = number(value)
    if not (period.is_integer() and 1 <= period <= MAX_PERIOD):
        raise ValueError(f"must be a whole number from 1 to {MAX_PERIOD}")
    return int(period)


def _time(value: Any) -> Any:
    """An odd time must not cost the measurement. The run is then ordered as it came."""
    return value if type(value) in (str, int, float) and len(str(value)) <= 64 else None


def _sensors(value: Any) -> dict[str, list[float | None]]:
    if not isinstance(value, dict):
        raise ValueError("must be an object with a number or a list of samples for each sensor")
    if len(value) > MAX_SENSORS:
        raise TooLargeError(
            f"must have at most {MAX_SENSORS} names; list those to use in `sensors`"
        )
    return reduced({name: each for name, each in value.items() if _is_a_name(name)})


def _is_a_name(name: Any) -> bool:
    return type(name) is str and 0 < len(name) <= MAX_ID and "\0" not in name


Text = Annotated[str, PlainValidator(_text, json_schema_input_type=str | int)]
Id = Annotated[str, PlainValidator(identifier, json_schema_input_type=str | int)]
Number = Annotated[float, PlainValidator(number, json_schema_input_type=float | str)]
Period = Annotated[int, PlainValidator(_period, json_schema_input_type=int | str)]
Profile = Annotated[
    float | list[float],
    PlainValidator(_profile, json_schema_input_type=float | str | list[float | str]),
]
Sites = Annotated[
    list[float | None],
    PlainValidator(_sites, json_schema_input_type=float | str | list[float | str | None] | None),
]

Sensors = Annotated[
    dict[str, list[float | None]],
    PlainValidator(
        _sensors,
        json_schema_input_type=dict[
            str, float | list[float | None] | dict[str, float | None] | None
        ],
    ),
]


class _Message(BaseModel):
    model_config = ConfigDict(extra="ignore", use_attribute_docstrings=True)


class Announcement(_Message):
    """A run is about to start. It is answered by a recipe."""

    run_id: Id
    """Unique for its tool. 7, 7.0 and "7" are one run."""
    inputs: dict[str, Number | None] | None = None
    """The recipe that was really used."""
    context: dict[str, Text | None] | None = None
    feedforward: dict[str, Number | None] | None = None
    period: Period | None = None
    """The run's number since the last maintenance, from 1."""
    time: Annotated[
        Annotated[str, Field(coerce_numbers_to_str=True)] | None,
        BeforeValidator(_time, json_schema_input_type=str | float | None),
    ] = None


class Metrology(Announcement):
    """A run was measured. It is answered by an action."""

    outputs: dict[str, Sites]
    """A number, a list of site readings, or null if not measured. A list counts as its mean,
    unless the output has `sites`."""
    gauge: Text | None = None
    """The gauge that measured these outputs."""


class TraceMessage(_Message):
    """What the tool's sensors read during an announced run. It is answered by a prediction."""

    run_id: Id
    sensors: Sensors
    """For each sensor a number, a list of samples with null for a gap, or its features by name."""


class Event(_Message):
    """Maintenance was done. It is answered by an action for each context."""

    id: Id
    type: Literal["maintenance"]
    context: dict[str, Text | None] | None = None
    """The part that was maintained, by its `hardware` name. Without it, the whole tool was."""


class Command(_Message):
    """An operator's order. It is answered by a reply, and an action for each context."""

    id: Id
    type: Literal["hold", "resume", "reset", "set_target", "withdraw", "start_from"]
    targets: dict[str, Profile] | None = None
    """For `set_target`. An output with `sites` may be given a list."""
    context: dict[str, Text | None] | None = None
    """For `set_target`: the one context that it is for. For `hold` and `resume`: the part."""
    run_id: Id | None = None
    """For `withdraw`: the run whose measurement was wrong."""
    sibling: Text | None = None
    """For `start_from`: the tool that the knowledge is from. It is only recorded."""
    knowledge: dict[str, Any] | None = None
    """For `start_from`: what the sibling's `Controller.knowledge` gave."""


Message: TypeAlias = Announcement | Metrology | TraceMessage | Event | Command

MODELS: dict[str, type[Message]] = {
    "metrology": Metrology,
    "run": Announcement,
    "trace": TraceMessage,
    "event": Event,
    "command": Command,
}
