"""What a request can come to: a recipe, a prediction, a rejection, or silence."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias
from urllib.parse import quote

from edge_ctrl.errors import Failure

Payload: TypeAlias = dict[str, Any]


class NoAnswer(Failure, TimeoutError):
    """The time ran out. What was sent is still being resent, until the client is closed."""


class Retired(NoAnswer):
    """The tool's action is no longer kept up, so it is no recipe for the next run.

    `reason` is the action's `retired`, or `cleared` if the retained action was deleted.
    """

    def __init__(self, text: str, reason: str = "") -> None:
        super().__init__(text)
        self.reason = reason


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
    offline: bool = False
    """Whether the controller said that it is offline. Its last action is still its newest."""
    retired: str | None = None
    """On a fallback: why the action that it stands in for was retired, if it was."""
    measure: bool | None = None
    """Under `sampling`: whether this run should go to the gauge. Otherwise None."""
    seq: int | None = field(default=None, compare=False, repr=False)
    """An action's own; None for a run's recipe."""


@dataclass(frozen=True)
class Prediction:
    """What a run is expected to measure, going by its sensors."""

    outputs: dict[str, float | None]
    interval: dict[str, list[float] | None] = field(default_factory=dict)
    """For each output, the range that holds 95% of readings."""
    spec_risk: float | None = None
    """The chance that the run is out of `spec`."""
    trusted: bool = False
    """False when the sensors are unlike those that the controller has learned from."""
    measure: bool | None = None
    """Under `sampling`: whether this run should go to the gauge. It replaces the recipe's."""


@dataclass(frozen=True)
class Repeat:
    """The controller had handled this id before, and did nothing now."""

    detail: str
    state: Payload
    """The tool's present state. It is empty if the controller does not give it."""


def retirement(reason: str) -> str:
    """What a retired action means, and what to do about it."""
    meaning = {
        "shadow": "the controller is in shadow mode",
        "removed": "the tool was removed or renamed; check its id in the configuration",
        "moved": "its actions go to another topic now; check the controller's prefix and maps",
        "cleared": "it was deleted from the broker; check that the controller still publishes "
        "actions for this tool and context, and restart it to have them sent again",
    }.get(reason, "check the controller's configuration")
    return f"the action is retired ({reason}): {meaning}"


def context_key(context: Mapping[str, Any] | None) -> str:
    """The end of the topic of a context's action."""
    return "/".join(quote(str(value), safe="") for value in (context or {}).values())


def read_recipe(payload: Mapping[str, Any]) -> Recipe | None:
    """The recipe in an `action` or `recipe` message, unless its inputs are unfit to run."""
    inputs = payload.get("inputs")
    if not (isinstance(inputs, dict) and inputs and all(map(_finite, inputs.values()))):
        return None
    known = ("period", "predicted", "interval", "limited", "bounded", "profile", "measure", "seq")
    more = {key: payload[key] for key in known if payload.get(key) is not None}
    return Recipe(dict(inputs), str(payload.get("status", "")), **more)


def read_prediction(payload: Mapping[str, Any]) -> Prediction | None:
    """The prediction in a `prediction` message, if it is one."""
    if not isinstance(payload.get("outputs"), dict):
        return None
    known = ("outputs", "interval", "spec_risk", "trusted", "measure")
    return Prediction(**{key: payload[key] for key in known if payload.get(key) is not None})


def _finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max
