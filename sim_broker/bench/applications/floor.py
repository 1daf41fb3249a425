"""The controllers that the others are measured against. They share no code with ours."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from edge_ctrl.client import Recipe
from edge_ctrl.errors import Failure
from rlpc_core import Signals
from rlpc_core.signals import Array
from sim_broker.processes.effects import Effect
from sim_broker.processes.plant import Plant, Wafer
from sim_broker.tool.links import Job, Link, Part
from sim_broker.tool.scenario import Scenario

LINEARISATIONS = 4
"""Gauss-Newton steps for a rate. A linear response needs one."""


class BestRecipe(Link):
    """Knows every effect but the next draw, and picks the best recipe that the limits allow.

    As for any controller, the first recipe is `initial`, and so is that of a context with its own.
    """

    def __init__(self, scenario: Scenario, plant: Plant) -> None:
        super().__init__(scenario, plant.signals)
        self._plant = plant
        self._last: dict[str, Array] = {}  # by context; "" is the tool's last run

    def recipe(self, job: Job) -> Recipe:
        key = self._signals.context_key(job.context)
        own, response = self._signals.at(key), self._forecast(job)
        last = self._last.get(key, None if own.own_start else self._last.get(""))
        self._last[key] = inputs = own.initial if last is None else solve(own, response, last)
        if not own.own_start:
            self._last[""] = inputs
        return Recipe(dict(zip(own.input_names, inputs.tolist(), strict=True)), "converged")

    def _forecast(self, job: Job) -> Callable[[Array], Array]:
        """The outputs that are expected of this run, for any inputs."""
        return self._plant.response


class KalmanFloor(BestRecipe):
    """Knows the gains, the effects' structure and their distributions, but not their draws.

    The state has a level and a slope for each value of each effect, and each gauge's offset. A late
    reading is exact, since the state keeps a copy of each run's disturbance until it may be due.
    """

    def __init__(self, scenario: Scenario, plant: Plant) -> None:
        super().__init__(scenario, plant)
        self._mean, self._covariance = np.zeros(0), np.zeros((0, 0))
        self._blocks: dict[tuple[Effect, tuple[str, ...]], tuple[slice, slice]] = {}
        outputs, gauge = len(plant.noise), scenario.metrology
        self._copies = [self._add(outputs) for _ in range(gauge.delay + gauge.shuffle)]
        self._copy_of: dict[str, slice] = {}
        self._offsets = {name: self._add(1, sd=plant.gauge_offset) for name in plant.gauges[1:]}

    def maintenance(self, part: Part = None) -> None:
        for (effect, values), (level, _) in self._blocks.items():
            if effect.renewed_by(values, part or {}):
                self._assign(level, np.zeros((level.stop - level.start, len(self._mean))))
                self._widen(level, effect.spread)

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        plant, signals, wafer = self._plant, self._signals, Wafer(job.context, job.feedforward)
        seen, slopes = plant.implied(
            wafer, signals.input_array(inputs), signals.output_array(outputs)
        )
        noise, read = plant.noise / slopes, np.isfinite(seen)
        rows = self._rows(self._copy_of.pop(job.run_id))
        if job.gauge in self._offsets:
            rows[:, self._offsets[job.gauge]] = noise[:, None]
        rows = rows[read]
        # K = P Hᵀ (H P Hᵀ + R)⁻¹;  x ← x + K (z − H x);  P ← P − K H P
        cross = rows @ self._covariance
        gain = np.linalg.solve(cross @ rows.T + np.diag(noise[read] ** 2), cross).T
        self._mean += gain @ (seen[read] - rows @ self._mean)
        self._covariance -= gain @ cross
        self._covariance = (self._covariance + self._covariance.T) / 2

    def _forecast(self, job: Job) -> Callable[[Array], Array]:
        """Also moves the state on past this run, which does not depend on its recipe."""
        plant, wafer = self._plant, Wafer(job.context, job.feedforward)
        acting = [(effect, *self._block(effect, job)) for effect in plant.effects]
        rows = np.zeros((len(plant.noise), len(self._mean)))
        for effect, level, _ in acting:
            self._widen(level, effect.wander)
            rows[:, level] = plant.shape(effect)
        self._copies.append(copy := self._copies.pop(0))
        self._copy_of[job.run_id] = copy
        self._assign(copy, rows)
        for effect, level, slope in acting:
            if effect.memory != 1 or slope.stop > slope.start:
                worn = self._rows(slope) if slope.stop > slope.start else 0.0
                self._assign(level, effect.memory * self._rows(level) + worn)
        disturbance = self._mean[copy].copy()
        return lambda inputs: plant.expected(wafer, inputs, disturbance)

    def _block(self, effect: Effect, job: Job) -> tuple[slice, slice]:
        """Where an effect's level and slope for this run are. One without wear has no slope."""
        if (key := (effect, effect.values(job.context))) not in self._blocks:
            modes, wears = self._plant.shape(effect).shape[1], effect.wear or effect.wear_spread
            self._blocks[key] = (
                self._add(modes, sd=effect.spread),
                self._add(modes if wears else 0, effect.wear, effect.wear_spread),
            )
        return self._blocks[key]

    def _add(self, count: int, mean: float = 0.0, sd: float = 0.0) -> slice:
        states = slice(len(self._mean), len(self._mean) + count)
        self._mean = np.append(self._mean, np.full(count, mean))
        self._covariance = np.pad(self._covariance, (0, count))
        self._widen(states, sd)
        return states

    def _rows(self, states: slice) -> Array:
        """The matrix that picks these states."""
        return np.eye(states.stop - states.start, len(self._mean), states.start)

    def _widen(self, states: slice, sd: float) -> None:
        self._covariance[states, states] += sd**2 * np.eye(states.stop - states.start)

    def _assign(self, states: slice, rows: Array) -> None:
        """These states become `rows` × the state."""
        used = rows.any(0)
        self._mean[states] = rows @ self._mean
        self._covariance[states] = rows[:, used] @ self._covariance[used]
        self._covariance[:, states] = self._covariance[:, used] @ rows[:, used].T


def solve(signals: Signals, response: Callable[[Array], Array], last: Array) -> Array:
    """The recipe with the least weighted squared error, inside range, steps and constraints."""
    reach = np.array([signal.max_step or np.inf for signal in signals.inputs])
    low, high = np.maximum(signals.low, last - reach), np.minimum(signals.high, last + reach)
    names, constraints = signals.input_names, signals.constraints
    sums = np.vstack([np.eye(len(names)), *([c.sum.get(n, 0) for n in names] for c in constraints)])
    least = np.append(low, [-np.inf if c.min is None else c.min for c in constraints])
    most = np.append(high, [np.inf if c.max is None else c.max for c in constraints])
    inputs, scale = last, np.sqrt(signals.weights)
    for _ in range(LINEARISATIONS if any(o.rate for o in signals.declared) else 1):
        slopes = scale[:, None] * signals.slopes(response, inputs)
        miss, now = scale * (signals.targets - response(inputs)), sums @ inputs
        inputs = inputs + _least_squares(slopes, miss, sums, least - now, most - now)
    return np.asarray(np.clip(inputs, low, high))


def _least_squares(slopes: Array, miss: Array, sums: Array, least: Array, most: Array) -> Array:
    """The move that minimises ‖slopes × move − miss‖, with least ≤ sums × move ≤ most."""
    free = np.linalg.lstsq(slopes, miss)[0]
    if ((least <= sums @ free) & (sums @ free <= most)).all():
        return np.asarray(free)
    # In z = R × move, with slopes = QR, this is the nearest allowed point to the free answer.
    root = np.linalg.qr(slopes)[1]
    root /= np.linalg.norm(root @ free) or 1.0
    aim, back = root @ free, np.linalg.inv(root)
    found = minimize(
        lambda z: ((z - aim) @ (z - aim) / 2, z - aim),
        np.zeros_like(aim),
        jac=True,
        method="SLSQP",
        constraints=LinearConstraint(sums @ back, least, most),
        tol=1e-10,
    )
    if not found.success:
        raise Failure(f"the floor's recipe could not be solved for: {found.message}")
    return np.asarray(back @ found.x)
