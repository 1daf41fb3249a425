"""What a request can come to: a recipe, a rejection, or silence."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from edge_ctrl.errors import Failure

Payload: TypeAlias = dict[str, Any]


class NoAnswer(Failure, TimeoutError):
    """The time ran out. What was sent is still being resent, until the client is closed."""


class Rejected(Failure):
    """The controller refused a message, and learned nothing from it."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail

    def __str__(self) -> str:
        return f"the controller rejected a message ({self.reason}): {self.detail}"


@dataclass(frozen=True)
class Recipe:
    """The inputs for one run."""

    inputs: dict[str, float]
    status: str
    """The controller's status, or `fallback`."""
    period: int | None = None
    predicted: dict[str, float | None] = field(default_factory=dict)
    interval: dict[str, list[float] | None] = field(default_factory=dict)
    limited: list[str] = field(default_factory=list)
    fallback: str | None = None
    """Why these are the fallback inputs; None if the controller chose them."""
    bounded: str | None = None
    """Why the supervisor changed the controller's recipe; None if it did not."""
    profile: dict[str, list[float | None]] = field(default_factory=dict)
    """What is expected at each site of an output with `sites`."""


def read_recipe(payload: Mapping[str, Any]) -> Recipe | None:
    """The recipe in an `action` or `recipe` message, unless its inputs are unfit to run."""
    inputs = payload.get("inputs")
    if not (isinstance(inputs, dict) and inputs and all(map(_finite, inputs.values()))):
        return None
    known = ("period", "predicted", "interval", "limited", "bounded", "profile")
    more = {key: payload[key] for key in known if payload.get(key) is not None}
    return Recipe(dict(inputs), str(payload.get("status", "")), **more)


def _finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max
