"""An input's start, range and steps, from the runs of one product."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median_low
from typing import Any

import numpy as np

from edge_ctrl.gains.design import means, products
from edge_ctrl.gains.robust import Indices, members, spread
from edge_ctrl.onboarding.aims import Aim
from edge_ctrl.onboarding.evidence import Evidence
from edge_ctrl.onboarding.writing import Noted, number, rounded
from rlpc_core import Output
from rlpc_core.optimisation.exploration import HARMLESS, VISIBLE
from rlpc_core.signals import Array

LATEST = 5
"""So many runs show where the tool stands."""
MANY_RUNS = 10
"""Among so many runs, a single one does not set a range."""
PLAIN_MISS = 3.0
"""A start that would miss the target by so many σ is corrected."""
USUAL_JUMP, LEAST_STEP = 0.995, 4.0
"""A step may answer this quantile of the jumps that the readings made, and always so many σ."""
PLACEHOLDER = 0.1
"""An input that never moved may go this part of its value either way."""
DRIFT_ROOM = 0.05
"""Where the gain is known, the range has room to change the recipe and the output by this part."""
BEYOND_THE_RUNS, BEYOND_A_RATE = 0.25, 0.5
"""How far the range may reach for the recipes that would have hit the target, as a part of the
recipe. A rate is trusted further than a fitted slope."""


@dataclass(frozen=True)
class Runs:
    """The runs of one product, or of one context. Arrays follow the signals' positions."""

    evidence: Evidence
    runs: Indices
    slopes: Array
    """Those that are known or given, and 0 for the others."""
    aims: dict[str, Aim]

    @cached_property
    def inputs(self) -> Array:
        return self.evidence.history.inputs[self.runs]

    @cached_property
    def gain(self) -> Array:
        """The slopes, with each rate as that of its time."""
        signals, gain = self.evidence.request.signals, self.slopes.copy()
        for i, output in enumerate(signals.outputs):
            if output.rate:
                rate = means(self.evidence.rates[self.runs, i : i + 1]).item()
                gain[i, signals.input_names.index(output.rate.time)] = rate
        return gain

    def _each(self, values: list[float]) -> Array:
        return np.repeat(values, self.evidence.request.signals.site_counts)

    def effect(self, recipes: Array) -> Array:
        study = self.evidence.study
        moves = recipes - study.centre
        bends = 0 if study.curvature is None else products(moves) @ study.curvature.T
        return moves @ self.gain.T + bends

    @cached_property
    def needed(self) -> Array:
        """Runs × positions: the effect that would have put each run on target."""
        targets = self._each([aim.target for aim in self.aims.values()])
        return targets - self.evidence.history.outputs[self.runs] + self.effect(self.inputs)

    @cached_property
    def _changes(self) -> list[Array]:
        """For each position, how the disturbance changed from one run of a context to the next."""
        contexts = [self.evidence.history.contexts[run] for run in self.runs.tolist()]
        groups = members(np.unique(contexts, return_inverse=True)[1])
        changes = [
            np.concatenate([np.diff(column[own][~np.isnan(column[own])]) for own in groups])
            for column in self.needed.T
        ]
        return [own if len(own) else np.zeros(1) for own in changes]

    @cached_property
    def noise(self) -> Array:
        return np.array([spread(own) / np.sqrt(2) for own in self._changes])

    @cached_property
    def margins(self) -> Array:
        """From each target to its nearer spec limit, or NaN."""
        aims = self.aims.values()
        return self._each([Output("", a.target, spec=a.spec).margin(a.target) for a in aims])

    def _move_for(self, change: Array) -> Array:
        """For each input, the move that changes no position by more than this. ∞ if unknown."""
        sizes = np.abs(self.gain)
        moves = np.divide(change[:, None], sizes, out=np.full_like(sizes, np.inf), where=sizes > 0)
        least: Array = np.where(moves > 0, moves, np.inf).min(axis=0)
        return least

    def start(self) -> tuple[Array, str]:
        """The latest recipe, unless that would plainly miss, as the last run of a sweep would."""
        latest = np.array([median_low(values[-LATEST:]) for values in self.inputs.T])
        low, high = self.inputs.min(axis=0), self.inputs.max(axis=0)
        now, steered = means(self.needed[-LATEST:]), self.gain.any(axis=1)
        misses = np.abs([now - self.effect(latest), means(self.needed) - self.effect(latest)])
        if not (steered & (misses.min(axis=0) > PLAIN_MISS * self.noise)).any():
            return latest, "as in the latest runs"
        weights = steered / np.where(self.noise > 0, self.noise, 1.0)
        if self.evidence.study.curvature is None:
            scaled = weights[:, None] * self.gain * (high - low)
            move = np.linalg.lstsq(scaled, weights * (now - self.effect(latest)), rcond=0.01)[0]
            best = np.clip([*map(rounded, latest + move * (high - low), high - low)], low, high)
        else:
            best = self.inputs[np.argmin(np.square(now - self.effect(self.inputs)) @ weights**2)]
        best = np.where(self.gain.any(axis=0), best, latest)
        if np.array_equal(best, latest):
            return latest, "as in the latest runs"
        return best, "the nearest to the target, among the recipes that were run"

    def wanted(self) -> Array | None:
        """For a lone input: the recipes that would have hit the target, low, usual and high."""
        if len(self.gain.T) > 1 or not self.gain.any() or self.evidence.study.curvature is not None:
            return None
        slopes = np.where(np.isnan(self.needed), 0.0, self.gain.T)
        if not (rows := slopes.any(axis=1)).any():
            return None
        moves = np.nansum(self.needed * slopes, axis=1)[rows] / (slopes[rows] ** 2).sum(axis=1)
        recipes: Array = self.evidence.study.centre + np.quantile(moves, (0.005, 0.5, 0.995))
        return recipes

    def _usual(self, column: int) -> Array:
        """An input's values. With no gain to bear it out, a lone extreme may be a slip."""
        values = self.inputs[:, column]
        if self.gain[:, column].any() or len(values) < MANY_RUNS:
            return values
        ranked = np.sort(values)
        return np.clip(values, ranked[1], ranked[-2])

    def range_of(self, column: int) -> tuple[float, float, str]:
        """The lowest and the highest value to allow, and why."""
        values = self._usual(column)
        low, high = float(values.min()), float(values.max())
        if low < high and self.evidence.study.curvature is not None:
            return low, high, "the range that was run, since a curve is not to be trusted beyond it"
        size, why = max(abs(low), abs(high)), f"ran from {number(low)} to {number(high)}"
        below = above = (high - low) / 2
        if low == high:
            below = above = PLACEHOLDER * size or float(not self.gain[:, column].any())
            why = f"always {number(low)}"
        elif self.gain[:, column].any():
            targets = np.abs(self._each([aim.target for aim in self.aims.values()]))
            below = above = max(below, DRIFT_ROOM * min(size, self._move_for(targets)[column]))
        if (wanted := self.wanted()) is None:
            why += "; widened here" if low < high else ", so this range is a placeholder"
        else:
            rated = any(output.rate for output in self.evidence.request.signals.declared)
            most = size * (BEYOND_A_RATE if rated else BEYOND_THE_RUNS)
            most, spare = most if low * high > 0 else np.inf, (wanted[2] - wanted[0]) / 4
            below = max(below, min(low - wanted[0] + spare, most))
            above = max(above, min(wanted[2] - high + spare, 2 * most if rated else most))
            why += "; widened to follow the drift"
        least = 0.0 if low == 0 < high else -_widened(-low, below or 1.0)
        return least, _widened(high, above or 1.0), why

    def steps(self, column: int, span: float) -> dict[str, Any]:
        """`max_step`, and `explore` where the gain tells what is harmless."""
        history = self.evidence.history
        jumps = np.array([np.quantile(np.abs(own), USUAL_JUMP) for own in self._changes])
        allowed = np.maximum(jumps, np.fmin(LEAST_STEP * self.noise, self.margins))
        if not history.feedforward.size and history.paths[0] == history.paths[-1]:
            allowed = np.fmin(allowed, 2 * self.margins)  # no such jump can be foreseen
        if not self.gain[:, column].any():
            made = np.abs(np.diff(self._usual(column)))
            step = float(np.quantile(made[made > 0], 0.9)) if made.any() else span / 10
            why = "CHECK: like the moves that were made" if made.any() else "CHECK: a placeholder"
            return {"max_step": Noted(_two_digits(min(step, span / 4)), why)}
        step = float(np.clip(self._move_for(allowed)[column], span / 100, span / 2))
        harmless = np.fmin(VISIBLE * self.noise, self.margins / HARMLESS)
        explore = min(max(self._move_for(harmless)[column], step / 10), span / 20, step)
        return {
            "max_step": Noted(
                _two_digits(step), "enough to answer the jumps that the readings made"
            ),
            "explore": Noted(_two_digits(explore), "a move in order to learn stays near the noise"),
        }


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _widened(high: float, room: float) -> float:
    """A round number about `room` above `high`, on the same side of zero."""
    room = min(room, -high / 2) if high < 0 else room
    return rounded(high + room, room)
