"""From the equipment's values to messages, and from a recipe's numbers to the equipment's."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from edge_ctrl.bridges.sections import Source, Variable, address
from edge_ctrl.client.base import request
from edge_ctrl.client.conversation import Request
from edge_ctrl.errors import shorten

_NUMBERS = ("feedforward", "inputs", "outputs", "sensors")
_SINGLE_PRECISION = 1e-6
"""Most equipment keeps a number in 32 bits, and so gives back only its first seven digits."""


@dataclass(frozen=True)
class Lost:
    """The equipment had something to say, and no message could be made of it."""

    channel: str
    why: str
    run_id: str | None = None
    count: int = 1


@dataclass(frozen=True)
class Past:
    """A message from a spool or a history. It is delivered, but its run is never started."""

    request: Request


Note: TypeAlias = Request | Past | Lost


def message(source: Source, values: Mapping[Hashable, Any], name: str | None = None) -> Request:
    """The message that these values make, given by address. Raises ValueError if they make none.

    `name` is its id where the section has no variable for that.
    """
    fields: dict[str, Any] = {"type": "maintenance"} if source.CHANNEL == "event" else {}
    for key, signal, place in source.places():
        value = values[address(place)]
        optional = key == "gauge" or (key == "context" and source.CHANNEL == "event")
        if optional and isinstance(value, str) and not value.strip(" \0"):
            continue  # the usual gauge, or no particular part
        read = number(place, value) if key in _NUMBERS else text(place, value)
        if signal is None:
            fields[key] = read
        else:
            fields.setdefault(key, {})[signal] = read
    name = fields.pop("run_id", None) or fields.pop("id", None) or name
    if name and source.CHANNEL == "event":
        name = f"maintenance-{name}"
    return request(source.CHANNEL, name, **fields)


def text(place: Any, value: Any) -> str:
    """An id or a context's value. A PLC that has only floats writes 7 as 7.0."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, str | int) or not (found := str(value).strip(" \0")):
        raise ValueError(
            f"variable {address(place)} should be text or a whole number, but is {shorten(value)}"
        )
    return found


def number(variable: Variable, value: Any) -> Any:
    """A number or a list of them, in the controller's units. None for what is empty or NaN."""
    if isinstance(value, list | tuple):
        sites = [number(variable, site) for site in value]
        return sites if any(site is not None for site in sites) else None
    if value is None or (isinstance(value, str) and not (value := value.strip(" \0"))):
        return None
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"variable {variable.address} is {shorten(value)}, not a number") from None
    return None if math.isnan(found) else found * variable.scale + variable.offset


def raw(name: str, variable: Variable, value: float, whole: str | None = None) -> float:
    """An input in the equipment's units. `whole` names its type, if that has no fractions.

    Rounding could cross a limit unknown to the controller, so a fraction raises ValueError.
    """
    found = (value - variable.offset) / variable.scale
    if not math.isfinite(found):
        raise ValueError(f"{name} = {value:g} is too large for its scale")
    if whole and abs(found - round(found)) > 1e-6:
        raise ValueError(
            f"{name} = {value:g} is no whole {whole}; "
            f"give that input a resolution of {abs(variable.scale):g}"
        )
    return round(found) if whole else found


def agrees(variable: Variable, value: float, read: Any) -> bool:
    """Whether what the equipment gave back is this input's value."""
    wanted = (value - variable.offset) / variable.scale
    try:
        room = max(variable.tolerance, 1e-12)
        return math.isclose(float(read), wanted, rel_tol=_SINGLE_PRECISION, abs_tol=room)
    except (TypeError, ValueError, OverflowError):
        return False
