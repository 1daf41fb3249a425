"""Responses: the terms, functions of the recipe alone, whose coefficients are learned."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rlpc_core.signals import Array, Signals


class Linear:
    """The terms of the paper's (3.1): the inputs, from an origin near which the tool runs."""

    curved = False

    def __init__(self, signals: Signals, origin: Array) -> None:
        self.signals, self.origin = signals, origin

    def values(self, inputs: Array) -> Array:
        """The terms of one recipe."""
        return inputs - self.origin

    def table(self, recipes: Array) -> Array:
        """The terms of many recipes, a row for each."""
        return np.array(list(map(self.values, recipes))) if self.curved else recipes - self.origin

    def slopes(self, inputs: Array) -> Array:
        """Terms × inputs."""
        return np.eye(len(inputs))

    def gain(self, coefficients: Array, inputs: Array) -> Array:
        """The slopes in the inputs of a model with these coefficients."""
        return coefficients @ self.slopes(inputs) if self.curved else coefficients

    def sizes(self, step: Array) -> Array:
        """About how far each term moves when the inputs move by `step` from the origin."""
        return step


class Quadratic(Linear):
    """The terms of the paper's (4.1): the inputs, their squares and their products."""

    curved = True

    def __init__(self, signals: Signals, origin: Array) -> None:
        super().__init__(signals, origin)
        self._left, self._right = np.triu_indices(len(origin))
        self._unit = np.eye(len(origin))

    def values(self, inputs: Array) -> Array:
        moved = inputs - self.origin
        return np.concatenate([moved, moved[self._left] * moved[self._right]])

    def slopes(self, inputs: Array) -> Array:
        moved, unit, left, right = inputs - self.origin, self._unit, self._left, self._right
        products = unit[left] * moved[right, None] + unit[right] * moved[left, None]
        return np.concatenate([unit, products])

    def sizes(self, step: Array) -> Array:
        return np.concatenate([step, step[self._left] * step[self._right]])


class Custom(Linear):
    """A user's own function. To choose a recipe, it is only called inside the inputs' ranges."""

    curved = True

    def __init__(self, signals: Signals, origin: Array, function: Callable[..., Any]) -> None:
        super().__init__(signals, origin)
        self._function = function

    def values(self, inputs: Array) -> Array:
        named = dict(zip(self.signals.input_names, inputs.tolist(), strict=True))
        return np.array(self._function(named), dtype=float)

    def slopes(self, inputs: Array) -> Array:
        return self.signals.slopes(self.values, self._inside(inputs))

    def sizes(self, step: Array) -> Array:
        moves = np.vstack([np.diag(step), step])
        seen = [self.values(self._inside(self.origin + move)) for move in (*moves, *-moves)]
        sizes = np.abs(np.array(seen) - self.values(self._inside(self.origin))).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def _inside(self, inputs: Array) -> Array:
        return np.clip(inputs, self.signals.low, self.signals.high)


def make_response(model: str | Callable[..., Any], signals: Signals, origin: Array) -> Linear:
    """The response that a `model` setting names."""
    if callable(model):
        return Custom(signals, origin, model)
    return (Linear if model == "linear" else Quadratic)(signals, origin)
