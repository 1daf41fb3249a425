"""The predictor of one output, which learns from measured runs alone.

It blends the controller's own forecast with four members, by their past errors, and takes its
intervals from the past errors of the blend. docs/predictor.md has the method.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.calibration import Calibration
from rlpc_core.estimation.packing import pack_shaped, unpack_shaped
from rlpc_core.estimation.stacking import Stack
from rlpc_core.sensing import history as h
from rlpc_core.sensing import members, surprises
from rlpc_core.sensing.cases import Case, Predicted
from rlpc_core.sensing.columns import KNOWN, LARGEST
from rlpc_core.signals import Array

__all__ = ["Case", "Predicted", "Predictor"]

FIRST = 3
"""Fewer readings than this say nothing of their own spread."""
EARLY = 30
"""Up to so many readings, each is judged again in hindsight: the first had nothing to go by."""
FAVOUR, PROOF = 8.0, 6.0
"""The prior starts so far ahead, in log odds, and loses this much for each unit of proof that a
sensor matters. Proof comes some ten readings before the members' errors would show it."""
UNLIKE_WIDTH = 1.5
"""The interval is so much wider for a trace that is unlike any known."""


class _Blend(NamedTuple):
    facts: Array
    means: Array
    """Of the prior, and then of the members."""
    stack: Stack
    mean: float
    claimed: float
    """The standard deviation that the members claim, before calibration."""
    agreed: float = 1.0
    """The share of that which is not their disagreement. Disagreement is what the stack settles."""


class Predictor:
    """Its state is bounded, and a restore is exact to the last bit."""

    def __init__(self) -> None:
        self._history = h.History()
        self._members = members.Members(self._history)
        self._stacks = Stack(1 + members.COUNT), Stack(1 + members.COUNT)
        """For a run like those in the history, and for one of a new context or a new epoch."""
        self._calibration = Calibration()
        self._jumps: Array = np.zeros((2, 0))
        """For each column: the jumps that readings have judged, and those of them found real."""

    def predict(self, case: Case, prior: tuple[float, float]) -> Predicted:
        """The run's reading, given the forecast without sensors as `prior`: (mean, sd)."""
        blend = self._blend(self._with_real_jumps(case), prior)
        sd, reach = (blend.claimed * each for each in self._calibration.spread())
        return Predicted(blend.mean, sd, blend.mean - reach, blend.mean + reach)

    def chance_outside(self, predicted: Predicted, low: float, high: float) -> float:
        """The chance of a reading outside the limits, either of which may be infinite."""
        if math.isnan(reach := predicted.high - predicted.mean):
            return math.nan
        rooms = predicted.mean - low, high - predicted.mean
        return min(sum(self._calibration.chance_above(x / max(reach, 1e-300)) for x in rooms), 1.0)

    def contributions(self, case: Case) -> Array:
        """How far each column moves the prediction, by not being as in the context's last runs."""
        history, moves = self._history, np.zeros(KNOWN + len(case.sensors))
        if len(history) >= FIRST:
            facts, columns = history.row(self._with_real_jumps(case))
            found = self._members.contributions(facts, columns, history.usual(facts))
            moves[: len(columns)] = (self._weights(facts)[1:] @ found)[: len(moves)]
        return np.where(np.isnan(case.sensors), 0.0, moves[KNOWN:])

    def learn(self, case: Case, value: float, prior: tuple[float, float]) -> None:
        """Count a measured run. Runs come in their order."""
        if not abs(value) < LARGEST:
            return
        self._judge_jumps(case, value, prior)
        history, case = self._history, self._with_real_jumps(case)
        facts, means, stack, mean, claimed, agreed = self._blend(case, prior)
        facts[h.VALUE], error, sd = value, value - mean, claimed * self._calibration.spread()[0]
        if judged := len(history) >= FIRST and sd > 0:
            facts[h.ERROR], facts[h.NOISE] = error, surprises.extra_noise(history, error, sd)
            stack.learn(value - means, max(sd * agreed, abs(error) / surprises.DOUBTFUL))
            self._calibration.learn(error / claimed)
        history.add(case, facts)
        stepped = judged and surprises.mark_step(history, facts, sd, value - prior[0])
        self._members.learn(anew=history.trim() or stepped)
        if FIRST < len(history) <= EARLY:
            row, error, sd = self._members.linear.oddest()
            if abs(error) > surprises.HINDSIGHT * sd:
                history.facts[row, [h.ERROR, h.NOISE]] = error, error**2
                self._members.learn(anew=True)

    def _blend(self, case: Case, prior: tuple[float, float]) -> _Blend:
        facts, columns = self._history.row(case)
        stack, count = self._stack(facts), len(self._history)
        mean, sd = (each if abs(each) < LARGEST else math.nan for each in prior)
        if not count or (count < FIRST and not math.isnan(mean)):
            return _Blend(facts, np.zeros(0), stack, mean, sd if sd > 0 else math.nan)
        means, sds = self._members.predict(facts, columns)
        means = np.append(means[1] if math.isnan(mean) else mean, means)
        sds, weights = np.append(sd if sd > 0 else sds[1], sds), self._weights(facts)
        mean = float(weights @ means)
        claimed = math.sqrt(weights @ (sds**2 + (means - mean) ** 2))
        agreed = math.sqrt(weights @ sds**2) / claimed
        claimed *= UNLIKE_WIDTH if case.unlike else 1.0
        return _Blend(facts, means, stack, mean, claimed if count >= FIRST else math.nan, agreed)

    def _weights(self, facts: Array) -> Array:
        """What sensors have proved outlasts maintenance, but says little of a new context."""
        stack = self._stack(facts)
        proof = self._members.choice.proof if len(self._history.rows_of(facts)) else 0.0
        favour = max(FAVOUR - PROOF * proof, -FAVOUR / 2)
        return stack.weights(np.append(favour, self._members.favour))

    def _stack(self, facts: Array) -> Stack:
        history = self._history
        seen = len(history.rows_of(facts)) and facts[h.EPOCH] in history.facts[:, h.EPOCH]
        return self._stacks[not seen]

    def _with_real_jumps(self, case: Case) -> Case:
        real = np.zeros(len(case.sensors))
        real[: self._jumps.shape[1]] = self._jumps[1, : len(real)]
        return case._replace(sensors=case.sensors + real)

    def _judge_jumps(self, case: Case, value: float, prior: tuple[float, float]) -> None:
        """A jump that the screen took off is put back, unless the reading speaks against that."""
        if case.jumps is None or not (case.jumps.any() or self._jumps.any()):
            return
        width = len(case.jumps)
        self._jumps = np.pad(self._jumps, ((0, 0), (0, max(width - self._jumps.shape[1], 0))))
        new = np.where(np.isnan(case.sensors), 0.0, case.jumps - self._jumps[0, :width])
        if not new.any():
            return
        off, real = self._with_real_jumps(case), len(self._history) >= FIRST
        on = off._replace(sensors=off.sensors + new)
        if real:
            without, within = self._blend(off, prior), self._blend(on, prior)
            real = (value - within.mean) ** 2 < (value - without.mean) ** 2 + without.claimed**2
        self._jumps[0, :width] = np.where(new != 0, case.jumps, self._jumps[0, :width])
        self._jumps[1, :width] += new * real

    def save(self) -> dict[str, Any]:
        """The state as JSON data."""
        return {
            "history": self._history.save(),
            "members": self._members.save(),
            "stacks": [each.save() for each in self._stacks],
            "calibration": [pack_shaped(self._calibration.ratios), self._calibration.lately],
            "jumps": pack_shaped(self._jumps),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from what `save` gave."""
        self._history.restore(state["history"])
        self._members.restore(state["members"])
        for stack, scores in zip(self._stacks, state["stacks"], strict=True):
            stack.restore(scores)
        ratios, self._calibration.lately = state["calibration"]
        self._calibration.ratios, self._jumps = unpack_shaped(ratios), unpack_shaped(state["jumps"])
