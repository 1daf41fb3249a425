"""Named signals, and the one place where names become array positions."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, TypeAlias
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from rlpc_core.errors import SignalError, suggest

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool]

LARGEST = 1e30
"""No signal is larger than this, so that fourth powers and their sums stay finite."""

GRID_TOLERANCE = 1e-9
"""The part of one `resolution` that counts as rounding error."""


@dataclass(frozen=True, slots=True)
class Input:
    """One recipe setting and its limits."""

    name: str
    min: float
    max: float
    initial: float
    max_step: float | None = None
    resolution: float | None = None
    explore: float | None = None

    def problems(self) -> Iterator[tuple[str, str]]:
        """Each mistake, as the field and a sentence."""
        for key in ("min", "max", "initial"):
            if not _usable(getattr(self, key)):
                yield key, f"must be a finite number within ±{LARGEST:g}"
                return
        if self.min >= self.max:
            yield "max", f"must be above min ({self.min:g}); swap or widen them"
        elif not self.min <= self.initial <= self.max:
            yield "initial", f"must lie between min ({self.min:g}) and max ({self.max:g})"
        for key in ("max_step", "resolution", "explore"):
            value = getattr(self, key)
            if value is not None and not (_usable(value) and value > 1 / LARGEST):
                yield key, "must be a number above 0, or be left out"
        if (grid := self.resolution) is not None and _usable(grid) and grid > 1 / LARGEST:
            if abs(self.initial / grid - (steps := round(self.initial / grid))) > 1e-6:
                yield "initial", f"must be a multiple of resolution, such as {steps * grid:g}"
            if self.max_step is not None and _usable(self.max_step) and 0 < self.max_step < grid:
                yield "max_step", f"must be at least resolution ({grid:g}), or nothing can move"


@dataclass(frozen=True, slots=True)
class Output:
    """One measured result."""

    name: str
    target: float
    weight: float = 1.0
    dead_band: float = 0.0
    """Within this of the target, the recipe is left alone."""
    spec: tuple[float | None, float | None] | None = None
    """The specification limits. They size exploring steps, and the default `budget`."""
    budget: float | None = None
    """How far a correction may move this output before the readings have answered it."""
    targets: Mapping[str, float] | None = field(default=None, hash=False)
    """Targets of particular contexts: their values with / between them, * for any value."""

    def problems(self) -> Iterator[tuple[str, str]]:
        """Each mistake, as the field and a sentence."""
        if not _usable(self.target):
            yield "target", f"must be a finite number within ±{LARGEST:g}"
        for key in ("weight", "dead_band"):
            if not (_usable(value := getattr(self, key)) and value >= 0):
                yield key, "must be a number, 0 or above"
        if self.budget is not None and not (_usable(self.budget) and self.budget > 0):
            yield "budget", "must be a number above 0, or be left out"
        spec = (None, None) if self.spec is None else self.spec
        if not (isinstance(spec, Sequence) and len(spec) == 2) or not all(
            end is None or _usable(end) for end in spec
        ):
            yield "spec", "must be (low, high), each a number or None"

    def target_for(self, context: str) -> float:
        """The target under a context key. Of several matches, the one with the fewest * wins."""
        values, targets = [unquote(value) for value in context.split("/")], self.targets or {}
        for key in sorted(targets, key=lambda key: key.count("*")):
            parts = [key] if len(values) == 1 else [unquote(part) for part in key.split("/")]
            if all(part in ("*", value) for part, value in zip(parts, values, strict=False)):
                return targets[key]
        return self.target

    def margin(self, target: float) -> float:
        """The distance from a target to the nearer spec limit. NaN without a spec.

        A target outside the spec belongs to another product, which is given the usual margin.
        """
        low, high = self.spec or (None, None)
        for aim in (target, self.target):
            room = [] if low is None else [aim - low]
            room += [] if high is None else [high - aim]
            if room and min(room) > 0:
                return min(room)
        return math.nan


class Signals:
    """All the signals of one tool. Arrays follow the order in which they are given here."""

    def __init__(
        self,
        inputs: Sequence[Input],
        outputs: Sequence[Output],
        *,
        context: Sequence[str] = (),
        feedforward: Sequence[str] = (),
    ) -> None:
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)
        self.context, self.feedforward = tuple(context), tuple(feedforward)
        self._check()
        self.input_names = tuple(i.name for i in inputs)
        self.output_names = tuple(o.name for o in outputs)
        self.low = _constant([i.min for i in inputs])
        self.high = _constant([i.max for i in inputs])
        self.span = _constant([i.max - i.min for i in inputs])
        self.initial = _constant([i.initial for i in inputs])
        self.explore = _constant([i.explore or 0.05 * (i.max - i.min) for i in inputs])
        self.grid = _constant([i.resolution or 0.0 for i in inputs])
        reach, grid = np.minimum(self.explore, self.span), np.where(self.grid > 0, self.grid, 1.0)
        steps = np.maximum(np.floor(reach / grid + GRID_TOLERANCE), 1.0)
        self.reach = _constant(np.where(self.grid > 0, grid * steps, reach).tolist())
        """How far each input may go to learn: `explore`, on the grid, and at least one step."""
        self.probe = np.minimum(self.reach, [i.max_step or np.inf for i in inputs])
        """The largest exploring move that one run can make."""
        self.weights = _constant([o.weight for o in outputs])
        self._aim([o.target for o in outputs])
        self.sanctioned = all(i.explore for i in inputs) and not any(o.spec for o in outputs)
        """Whether a person chose each `explore`, and there is no spec to speak against it."""
        self._varied = any(o.targets for o in outputs)

    def _aim(self, targets: list[float]) -> None:
        self.targets = _constant(targets)
        self.margins = _constant([*map(Output.margin, self.outputs, targets)])

    def __deepcopy__(self, memo: dict[int, Any]) -> "Signals":
        return self  # it never changes

    def at(self, context: str) -> "Signals":
        """The signals as they are for one context: the one place where that is resolved."""
        if not (self._varied and context):
            return self
        resolved = copy(self)
        resolved._aim([output.target_for(context) for output in self.outputs])
        return resolved

    def slopes(self, function: Callable[[Array], Array], inputs: Array) -> Array:
        """Values × inputs, by differences that are taken towards the middle of the range."""
        steps = np.where(2 * inputs < self.low + self.high, 1e-7, -1e-7) * self.span
        moved = np.array([function(inputs + step) for step in np.diag(steps)])
        return np.asarray((moved - function(inputs)).T / steps)

    def _check(self) -> None:
        for role, kind, group in (("input", Input, self.inputs), ("output", Output, self.outputs)):
            if not group or not all(isinstance(signal, kind) for signal in group):
                raise SignalError(f"{role}s must be a list of at least one {kind.__name__}")
        signals: list[Input | Output] = [*self.inputs, *self.outputs]
        for signal in signals:
            for key, problem in signal.problems():
                raise SignalError(f"{signal.name!r}: {key} {problem}")
        for output in self.outputs:
            if not all(map(_usable, (output.targets or {}).values())):
                raise SignalError(f"{output.name!r}: targets must all be finite numbers")
        names = Counter([*(s.name for s in signals), *self.context, *self.feedforward])
        for name, count in names.items():
            if count > 1:
                raise SignalError(f"{name!r} names {count} signals; give each its own name")

    def input_array(self, values: Mapping[str, float]) -> Array:
        """All the inputs, in order."""
        return named_array("input", self.input_names, values, required=True)

    def output_array(self, values: Mapping[str, float | None]) -> Array:
        """The outputs in order, NaN standing for one that is missing or None."""
        return named_array("output", self.output_names, values, required=False)

    def feedforward_array(self, values: Mapping[str, float] | None) -> Array:
        """The feedforward in order, NaN standing for a value that was not given."""
        return named_array("feedforward", self.feedforward, values or {}, required=False)

    def context_key(self, values: Mapping[str, str] | None) -> str:
        """One string for a context: its values, percent-encoded, with slashes between them."""
        values = {} if values is None else values
        _refuse_unknown("context", self.context, values)
        for name in self.context:
            if name not in values:
                raise SignalError(f"context {name!r} is missing; give it a value")
        return "/".join(quote(str(values[name]), safe="") for name in self.context)


def _usable(value: Any) -> bool:
    number = isinstance(value, int | float | np.integer | np.floating)
    return number and not isinstance(value, bool) and bool(abs(value) <= LARGEST)


def _constant(values: Sequence[float]) -> Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def _refuse_unknown(role: str, names: Sequence[str], values: object) -> None:
    if not isinstance(values, Mapping):
        raise SignalError(
            f"give the {role} values by name ({', '.join(names)}), not as {type(values).__name__}"
        )
    for name in values:
        if name not in names:
            raise SignalError(f"unknown {role} {name!r}; {suggest(name, names)}")


def named_array(
    role: str, names: Sequence[str], values: Mapping[str, float | None], *, required: bool
) -> Array:
    _refuse_unknown(role, names, values)
    numbers = []
    for name in names:
        value = values.get(name)
        if value is None and required:
            raise SignalError(f"{role} {name!r} is missing; give it a value")
        if value is not None and not _usable(value):
            raise SignalError(
                f"{role} {name!r} must be one finite number within ±{LARGEST:g}, not {value!r}"
            )
        numbers.append(math.nan if value is None else value)
    return np.array(numbers, dtype=float)
