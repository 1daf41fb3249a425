"""Links: the scale on which an output is additive in the recipe's terms and in the effects."""

import math
from collections.abc import Mapping

import numpy as np

from rlpc_core.description import Output
from rlpc_core.runs import Place
from rlpc_core.signals import Array, Signals

LARGEST_LOG = 70.0
"""No forecast of an amount goes beyond e to this, which is above any signal."""
SHORTEST = 1e-6
"""A time of 0 has no logarithm, so it is forecast as this part of the usual one."""


class Direct:
    """The output as it is measured."""

    linear = True

    def inputs(self, inputs: Array) -> Array:
        """The recipe as the response sees it."""
        return inputs

    def stretch(self, inputs: Array) -> Array:
        """The slope of each of those inputs in the real one."""
        return np.ones(len(inputs))

    def readings(self, outputs: Array, inputs: Array, place: Place) -> Array:
        """The outputs on the additive scale. NaN for one that has no value there."""
        return outputs

    def outputs(self, values: Array, place: Place) -> tuple[Array, Array]:
        """The outputs for these values on the additive scale, and their slopes in them."""
        return values, np.ones(len(values))


class RateTimesTime(Direct):
    """output = base ± rate × time, as in Preston's law. Products scale a rate and wear lowers it,
    so what adds is log |output − base| = log time + log rate.

    The coefficient of log time is learned around 1, since an etch or a polish is slow to start.
    """

    linear = False

    def __init__(
        self, signals: Signals, output: Output, origin: Array, given: Mapping[str, float]
    ) -> None:
        assert output.rate is not None
        self.time = signals.input_names.index(output.rate.time)
        self.usual = origin.item(self.time)
        self.sign = -1.0 if output.rate.removes_from else 1.0
        names = [*signals.feedforward, *(signals.feedforward[i] for i in signals.bases)]
        self._names, self._slopes = names, np.array([given.get(name, 0.0) for name in names])
        """Of the base, in the feedforward as a completed `Place` has it."""
        self._slopes[len(signals.feedforward) :] = 0.0
        if (base := output.rate.base) is not None:
            self._slopes[names.index(base)] = 0.0
            self._slopes[names.index(base, len(signals.feedforward))] = 1.0

    def _time(self, inputs: Array) -> float:
        return max(inputs.item(self.time), SHORTEST * self.usual)

    def inputs(self, inputs: Array) -> Array:
        warped = inputs.copy()
        warped[self.time] = self.usual * (1 + math.log(self._time(inputs) / self.usual))
        return warped

    def stretch(self, inputs: Array) -> Array:
        slopes = np.ones(len(inputs))
        slopes[self.time] = self.usual / self._time(inputs)
        return slopes

    def base(self, place: Place) -> float:
        """What the output would be after no time at all."""
        return float(self._slopes.dot(place.feedforward))

    def feedforward(self, place: Place) -> dict[str, tuple[float, float]]:
        """For each feedforward: the base's slope in it, and how far it has moved the base."""
        slopes = dict.fromkeys(self._names, 0.0)
        for name, slope in zip(self._names, self._slopes.tolist(), strict=True):
            slopes[name] += slope
        pairs = zip(slopes.items(), place.feedforward.tolist(), strict=False)
        return {name: (slope, slope * value) for (name, slope), value in pairs}

    def readings(self, outputs: Array, inputs: Array, place: Place) -> Array:
        amounts = self.sign * (outputs - self.base(place))
        return np.log(np.where((amounts > 0) & (inputs[self.time] > 0), amounts, math.nan))

    def outputs(self, values: Array, place: Place) -> tuple[Array, Array]:
        amounts = self.sign * np.exp(np.minimum(values, LARGEST_LOG))
        return self.base(place) + amounts, amounts
