"""The words in which a user describes a tool: its inputs, its outputs and their limits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rlpc_core.errors import suggest

LARGEST = 1e30
"""No signal is larger than this, so that fourth powers and their sums stay finite."""
MOST_SITES = 1000
"""Several times what a wafer gauge measures in production."""
GRID_TOLERANCE = 1e-9
"""The part of one `resolution` that counts as rounding error."""
GOALS = ("target", "at_most", "at_least")

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool]
Limits: TypeAlias = tuple[float | None, float | None]
Problem: TypeAlias = tuple[tuple[str, ...], str]
"""The keys that lead to a mistake, and a sentence with its cause and its fix."""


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
    move_penalty: float = 0.0
    """A move of Δ costs this × Δ², in the units of the weighted squared error."""

    def problems(self) -> Iterator[tuple[str, str]]:
        """Each mistake, as the field and a sentence."""
        for key in ("min", "max", "initial"):
            if not usable(getattr(self, key)):
                yield key, f"must be a finite number within ±{LARGEST:g}"
                return
        if self.min >= self.max:
            yield "max", f"must be above min ({self.min:g}); swap or widen them"
        elif not self.min <= self.initial <= self.max:
            yield "initial", f"must lie between min ({self.min:g}) and max ({self.max:g})"
        for key in ("max_step", "resolution", "explore"):
            value = getattr(self, key)
            if value is not None and not (usable(value) and value > 1 / LARGEST):
                yield key, "must be a number above 0, or be left out"
        if not (usable(self.move_penalty) and self.move_penalty >= 0):
            yield "move_penalty", "must be a number, 0 or above"
        if (grid := self.resolution) is not None and usable(grid) and grid > 1 / LARGEST:
            if abs(self.initial / grid - (steps := round(self.initial / grid))) > 1e-6:
                yield "initial", f"must be a multiple of resolution, such as {steps * grid:g}"
            if self.max_step is not None and usable(self.max_step) and 0 < self.max_step < grid:
                yield "max_step", f"must be at least resolution ({grid:g}), or nothing can move"


@dataclass(frozen=True, slots=True)
class Rate:
    """Says that an output is a rate × the input `time`, which a feedforward may be the start of."""

    time: str
    removes_from: str | None = None
    adds_to: str | None = None

    @property
    def base(self) -> str | None:
        """The feedforward that the amount is taken from or added to."""
        return self.removes_from or self.adds_to


@dataclass(frozen=True, slots=True)
class Output:
    """One measured result."""

    name: str
    target: float
    """With `sites`, it may be a list with a target for each."""
    weight: float = 1.0
    dead_band: float = 0.0
    """Within this of the target, the recipe is left alone."""
    spec: Limits | None = None
    """The specification limits. They size exploring steps, and the default `budget`."""
    budget: float | None = None
    """How far a correction may move this output before the readings have answered it."""
    targets: Mapping[str, float] | None = field(default=None, hash=False)
    """Targets of particular contexts: their values with / between them, * for any value."""
    valid: Limits | None = None
    """A reading outside these limits is no reading."""
    rate: Rate | None = None
    sites: int | None = None
    """The reading is a list of so many sites, and each of them is controlled."""
    goal: Literal["target", "at_most", "at_least"] = "target"
    """With `at_most` or `at_least`, only a miss on the wrong side of the target costs."""

    def problems(self) -> Iterator[tuple[str, str]]:
        """Each mistake, as the field and a sentence."""
        if self.sites is not None and not (
            type(self.sites) is int and 0 < self.sites <= MOST_SITES
        ):
            yield "sites", f"must be a whole number from 1 to {MOST_SITES}, or be left out"
        elif problem := profile_problem(self.target, self.sites):
            yield "target", problem
        for key in ("weight", "dead_band"):
            if not (usable(value := getattr(self, key)) and value >= 0):
                yield key, "must be a number, 0 or above"
        if self.budget is not None and not (usable(self.budget) and self.budget > 0):
            yield "budget", "must be a number above 0, or be left out"
        for key in ("spec", "valid"):
            ends = (None, None) if getattr(self, key) is None else getattr(self, key)
            if not (isinstance(ends, Sequence) and len(ends) == 2) or not all(
                end is None or usable(end) for end in ends
            ):
                yield key, "must be (low, high), each a number or None"
        if self.goal not in GOALS:
            yield "goal", f"unknown goal {self.goal!r}; {suggest(self.goal, GOALS)}"

    def by_site(self) -> list["Output"]:
        """An output for each site, named as in `thickness[1]`. Without sites, just this one."""
        if self.sites is None:
            return [self]
        targets = np.broadcast_to(np.array(self.target, dtype=float), self.sites).tolist()
        return [
            replace(self, name=f"{self.name}[{site}]", target=target, sites=None)
            for site, target in enumerate(targets, 1)
        ]

    def accepts(self, reading: float) -> bool:
        """Whether a reading lies inside `valid`."""
        low, high = self.valid or (None, None)
        return (low is None or reading >= low) and (high is None or reading <= high)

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


@dataclass(frozen=True, slots=True)
class Constraint:
    """min ≤ Σ weight × input ≤ max, for every recipe. Either bound may be left out."""

    sum: Mapping[str, float] = field(hash=False)
    """Input → weight."""
    min: float | None = None
    max: float | None = None

    def problems(self, inputs: Sequence[str]) -> Iterator[Problem]:
        """Each mistake, given the names of the tool's inputs."""
        if not isinstance(self.sum, Mapping) or not any(self.sum.values()):
            yield ("sum",), "must give some input a weight other than 0, as in {zone_1: 1}"
            return
        for name, weight in self.sum.items():
            if name not in inputs:
                yield ("sum", name), f"unknown input {name!r}; {suggest(name, inputs)}"
            elif not usable(weight):
                yield ("sum", name), f"must be a finite number within ±{LARGEST:g}"
        low, high = self.min, self.max
        if low is None and high is None:
            yield (), "limits nothing; give it min, max or both"
        elif not all(end is None or usable(end) for end in (low, high)):
            yield (), f"min and max must be finite numbers within ±{LARGEST:g}"
        elif low is not None and high is not None and low > high:
            yield ("max",), f"must be at least min ({low:g}); swap them"


def usable(value: Any) -> bool:
    """Whether this is a number that a signal can have."""
    number = isinstance(value, int | float | np.integer | np.floating)
    return number and not isinstance(value, bool) and bool(abs(value) <= LARGEST)


def is_list(value: Any) -> bool:
    """Whether this holds a value for each site."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def profile_problem(value: Any, sites: int | None) -> str | None:
    """The mistake in what must be a number or, with `sites`, may be a number for each."""
    if is_list(value) and sites is not None:
        if len(value) != sites:
            return f"must have a number for each of the {sites} sites, not {len(value)}"
        return None if all(map(usable, value)) else f"must hold finite numbers within ±{LARGEST:g}"
    hint = "; a list needs 'sites' on the output" * is_list(value)
    return None if usable(value) else f"must be a finite number within ±{LARGEST:g}{hint}"
