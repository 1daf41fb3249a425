"""Named signals, and the one place where names become array positions."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Literal
from urllib.parse import quote

import numpy as np

from rlpc_core.description import (
    GRID_TOLERANCE,
    LARGEST,
    Array,
    Constraint,
    Input,
    Mask,
    Output,
    is_list,
    usable,
)
from rlpc_core.errors import SignalError, suggest
from rlpc_core.limits.allowed import Limits
from rlpc_core.mistakes import description_problems
from rlpc_core.patterns import Override, Patterns, gives_start, merged, own_input, own_output, split

__all__ = ["LARGEST", "Array", "Input", "Mask", "Output", "Signals"]

REMEMBERED = 2048
"""The signals of so many sets of patterns are kept, so that they are not resolved again."""


class Signals:
    """All the signals of one tool. Arrays follow the order in which they are given here.

    An output with `sites` takes a position for each site: `outputs` has an entry for each position,
    `declared` has the outputs as they were given, and `positions` leads from these to those.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        outputs: Sequence[Output],
        *,
        context: Sequence[str] = (),
        feedforward: Sequence[str] = (),
        hardware: Sequence[str] = (),
        by_context: Mapping[str, Override] | None = None,
        reference_gauge: str | None = None,
        constraints: Sequence[Constraint] = (),
        sensors: Sequence[str] | Literal["auto"] = (),
    ) -> None:
        self.inputs, self.declared = tuple(inputs), tuple(outputs)
        self.context, self.feedforward = tuple(context), tuple(feedforward)
        self.hardware, self.by_context = tuple(hardware), dict(by_context or {})
        self.reference_gauge, self.constraints = reference_gauge, tuple(constraints)
        self.sensors = sensors if isinstance(sensors, str) else tuple(sensors)
        """The names of those that virtual metrology uses, or "auto" for all that it is sent."""
        self._check()
        self.input_names = tuple(i.name for i in inputs)
        self.site_counts = [output.sites or 1 for output in outputs]
        """How many positions each declared output takes."""
        ends = np.cumsum([0, *self.site_counts]).tolist()
        self.positions = {o.name: slice(*ends[i : i + 2]) for i, o in enumerate(outputs)}
        self._limit(self.inputs)
        self._aim(self.declared)
        self.output_names = tuple(o.name for o in self.outputs)
        self.weights = _constant([o.weight for o in self.outputs])
        self.sides = _constant(
            [(o.goal == "at_most") - (o.goal == "at_least") for o in self.outputs]
        )
        """1 where only too much costs, −1 where only too little does, and else 0."""
        bases = {o.rate.base for o in outputs if o.rate}
        self.bases = [i for i, name in enumerate(feedforward) if name in bases]
        """The positions of the feedforward that some `rate` starts from."""
        self.move_penalties = _constant([i.move_penalty for i in inputs])
        self.own_start = False
        """Whether this context has an `initial` of its own, from which it starts."""
        self.starts_by_combination = False
        """Whether it has that from a pattern that names several values."""
        self.own_gain: Mapping[str, Mapping[str, Any]] = {}
        """The slopes that this context has of its own."""
        self._overrides = self._all_overrides()
        self._patterns, self._tool = Patterns(self._overrides, len(context)), self
        self._resolved: dict[tuple[str, ...], Signals] = {(): self}

    def _limit(self, inputs: Sequence[Input]) -> None:
        self.inputs = tuple(inputs)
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
        self.limits = Limits(self.inputs, self.constraints, self.reach)

    def _aim(self, declared: Sequence[Output]) -> None:
        usual = [site.target for output in self.declared for site in output.by_site()]
        self.declared = tuple(declared)
        self.outputs = tuple(site for output in declared for site in output.by_site())
        self.targets = _constant([o.target for o in self.outputs])
        pairs = zip(self.outputs, usual, strict=True)
        self.margins = _constant([replace(o, target=t).margin(o.target) for o, t in pairs])
        self.sanctioned = all(i.explore for i in self.inputs) and not any(o.spec for o in declared)
        """Whether a person chose each `explore`, and there is no spec to speak against it."""

    def _all_overrides(self) -> dict[str, Override]:
        """`by_context`, and each output's `targets`, which say the same in fewer words."""
        overrides = dict(self.by_context)
        for output in self.declared:
            for pattern, target in (output.targets or {}).items():
                own = {"outputs": {output.name: {"target": target}}}
                overrides[pattern] = merged([own, overrides.get(pattern, {})])
        return overrides

    def __deepcopy__(self, memo: dict[int, Any]) -> "Signals":
        return self  # it never changes

    def at(self, context: str) -> "Signals":
        """The signals as they are for one context: the one place where that is resolved."""
        tool = self._tool
        if not (self._overrides and context):
            return tool
        patterns = self._patterns.matching(split(context, len(self.context)))
        if (resolved := self._resolved.get(patterns)) is None:
            resolved, own = copy(tool), merged(self._overrides[each] for each in patterns)
            resolved._limit([own_input(signal, own) for signal in tool.inputs])
            resolved._aim([own_output(signal, own) for signal in tool.declared])
            starts = [each for each in patterns if gives_start(self._overrides[each])]
            named = [sum(v != "*" for v in split(each, len(self.context))) for each in starts]
            resolved.own_start, resolved.starts_by_combination = bool(starts), max([0, *named]) > 1
            resolved.own_gain = own.get("gain", {})
            if len(self._resolved) >= REMEMBERED:  # one step asks for its context many times
                self._resolved.clear()
            self._resolved.update({(): tool, patterns: resolved})
        return resolved

    def features(self) -> dict[str, tuple[str, ...]]:
        """What this description asks of a controller, each with the keys that ask for it."""
        found: dict[str, tuple[str, ...]] = {}
        for signal in self.inputs:
            if signal.move_penalty:
                found.setdefault("move_penalty", ("inputs", signal.name, "move_penalty"))
        for o in self.declared:
            for key, used in (("rate", o.rate), ("sites", o.sites), ("goal", o.goal != "target")):
                if used:
                    found.setdefault(key, ("outputs", o.name, key))
        whole = ("hardware", "reference_gauge", "sensors")
        found |= {key: (key,) for key in whole if getattr(self, key)}
        for pattern, override in self.by_context.items():
            if override.get("gain"):
                found.setdefault("gain by context", ("by_context", pattern, "gain"))
        return found

    def slopes(self, function: Callable[[Array], Array], inputs: Array) -> Array:
        """Values × inputs, by differences that are taken towards the middle of the range."""
        steps = np.where(2 * inputs < self.low + self.high, 1e-7, -1e-7) * self.span
        moved = np.array([function(inputs + step) for step in np.diag(steps)])
        return np.asarray((moved - function(inputs)).T / steps)

    def _check(self) -> None:
        for role, kind, group in (
            ("input", Input, self.inputs),
            ("output", Output, self.declared),
        ):
            if not group or not all(isinstance(signal, kind) for signal in group):
                raise SignalError(f"{role}s must be a list of at least one {kind.__name__}")
        if not all(isinstance(each, Constraint) for each in self.constraints):
            raise SignalError("constraints must be a list of Constraint")
        if isinstance(self.sensors, str) and self.sensors != "auto":
            raise SignalError('sensors must be "auto", or a list of names')
        signals: list[Input | Output] = [*self.inputs, *self.declared]
        for signal in signals:
            for key, problem in signal.problems():
                raise SignalError(f"{signal.name!r}: {key} {problem}")
        for output in self.declared:
            if not all(map(usable, (output.targets or {}).values())):
                raise SignalError(f"{output.name!r}: targets must all be finite numbers")
            signals += output.by_site() if output.sites else []
        names = Counter([*(s.name for s in signals), *self.context, *self.feedforward])
        for name, count in names.items():
            if count > 1:
                raise SignalError(f"{name!r} names {count} signals; give each its own name")
        for keys, problem in description_problems(
            self.inputs,
            self.declared,
            context=self.context,
            feedforward=self.feedforward,
            hardware=self.hardware,
            by_context=self.by_context,
            constraints=self.constraints,
        ):
            raise SignalError(f"{'.'.join(keys)}: {problem}")

    # From names to arrays, and back.

    def input_array(self, values: Mapping[str, float]) -> Array:
        """All the inputs, in order."""
        return named_array("input", self.input_names, values, required=True)

    def output_array(self, values: Mapping[str, Any]) -> Array:
        """The outputs in order, NaN standing for one that is missing or None.

        An output with `sites` takes a list, or one number for all of them.
        """
        return named_array("output", self.output_names, self.by_site(values), required=False)

    def by_site(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """Values by output, with each list of sites spread over names such as `thickness[1]`."""
        if self.outputs == self.declared or not isinstance(values, Mapping):
            return values
        spread = dict(values)
        for output in self.declared:
            if output.sites and output.name in spread:
                value, names = spread.pop(output.name), self.output_names
                if is_list(value) and len(value) != output.sites:
                    raise SignalError(
                        f"output {output.name!r} has {output.sites} sites, not {len(value)}; "
                        "give a number for each, or None where one failed"
                    )
                sites = value if is_list(value) else [value] * output.sites
                pairs = zip(names[self.positions[output.name]], sites, strict=True)
                spread |= {name: None if site != site else site for name, site in pairs}
        return spread

    def by_output(self, values: Sequence[Any]) -> dict[str, Any]:
        """A value for each position, by output: a list for one with `sites`."""
        pairs = zip(self.declared, self.positions.values(), strict=True)
        return {o.name: list(values[at]) if o.sites else values[at.start] for o, at in pairs}

    def slope_matrix(
        self, slopes: Mapping[str, Any] | None, columns: Sequence[str], missing: float = 0.0
    ) -> Array:
        """A table of output → column → slope, as positions × columns."""
        matrix = np.full((len(self.outputs), len(columns)), missing)
        for name, row in (slopes or {}).items():
            for column, slope in row.items():
                matrix[self.positions[name], columns.index(column)] = slope
        return matrix

    def feedforward_array(self, values: Mapping[str, float] | None) -> Array:
        """The feedforward in order, NaN standing for a value that was not given."""
        return named_array("feedforward", self.feedforward, values or {}, required=False)

    # Contexts.

    def context_key(self, values: Mapping[str, str] | None) -> str:
        """One string for a context: its values, percent-encoded, with slashes between them."""
        values = {} if values is None else values
        _refuse_unknown("context", self.context, values)
        for name in self.context:
            if name not in values:
                raise SignalError(f"context {name!r} is missing; give it a value")
        return "/".join(quote(str(values[name]), safe="") for name in self.context)

    def context_values(self, key: str) -> dict[str, str]:
        """What `context_key` was given."""
        return dict(zip(self.context, split(key, len(self.context)), strict=False))

    def parts(self, key: str) -> dict[str, str]:
        """The parts of the machine that a context runs on: each `hardware` name, and its value."""
        values = self.context_values(key) if self.hardware else {}
        return {name: values[name] for name in self.hardware if name in values}

    def gauge_key(self, gauge: str | None) -> str:
        """The gauge of a reading, as `Place` has it. One that is not named is the reference.
        Without a `reference_gauge`, gauges are not told apart, and each is "".
        """
        if self.reference_gauge is None:
            return ""
        return str(gauge) if gauge not in (None, "") else self.reference_gauge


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
        if value is not None and not usable(value):
            raise SignalError(
                f"{role} {name!r} must be one finite number within ±{LARGEST:g}, not {value!r}"
            )
        numbers.append(math.nan if value is None else value)
    return np.array(numbers, dtype=float)
