"""The logged runs as a replay sees them, and how they would have gone under other recipes."""

from dataclasses import replace

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from edge_ctrl.histories import History
from edge_ctrl.histories.order import Indices
from edge_ctrl.replay.counterfactual import Counterfactual
from edge_ctrl.replay.response import Response
from edge_ctrl.replay.scores import Course, mse, settling_runs
from rlpc_core import Signals
from rlpc_core.limits.active_set import excess
from rlpc_core.signals import Array, Mask

THIN = 10
"""Hindsight would fit the noise of a context with fewer runs, and no controller could match it."""


class Baseline:
    """The measured runs alone. Each array has a row for each of them."""

    def __init__(self, history: History, signals: Signals, response: Response) -> None:
        self.runs, self.signals, self.history = history.measured, signals, history
        found: dict[str, list[int]] = {}
        self.previous: list[int] = []
        """Each run's forerunner in its context, or itself."""
        for i, run in enumerate(self.runs.tolist()):
            members = found.setdefault(history.contexts[run], [])
            self.previous.append(members[-1] if members else i)
            members.append(i)
        self.members = {context: np.array(members) for context, members in found.items()}
        inputs, past = history.inputs[self.runs], Counterfactual(history, signals, response)
        self.targets = np.empty((len(self.runs), len(signals.outputs)))
        self.low, self.high = np.empty_like(inputs), np.empty_like(inputs)
        self.specs: dict[str, dict[tuple[float | None, ...], list[int]]] = {}
        """Output → each `spec` that it has in some context → the runs that it applies to."""
        self.lsl, self.usl = np.empty_like(self.targets), np.empty_like(self.targets)
        """NaN where there is no such limit."""
        for context, members in found.items():
            own = signals.at(context)
            limits = np.array([o.spec or (None, None) for o in own.outputs], dtype=float)
            self.lsl[members], self.usl[members] = limits.T
            self.targets[members], self.low[members] = own.targets, own.low
            self.high[members] = own.high
            for output in own.declared:
                specs = self.specs.setdefault(output.name, {})
                specs.setdefault((*(output.spec or (None, None)),), []).extend(members)
        self.logged, self.rates = (
            self._course(inputs, past.logged[self.runs]),
            past.rates[self.runs],
        )

    @property
    def specified(self) -> bool:
        """Whether any run has a spec."""
        return not (np.isnan(self.lsl).all() and np.isnan(self.usl).all())

    def outside(self, course: Course) -> Mask:
        """Which readings are out of spec."""
        return (course.outputs < self.lsl) | (course.outputs > self.usl)

    def under(self, recipes: Array, response: Response) -> Course:
        """Had the runs, measured or not, been given these recipes."""
        course = self._changed(recipes[self.runs], response)
        return replace(course, settling=settling_runs(course.errors, self.signals.weights))

    def fixed(self, response: Response) -> Course:
        """Had the runs had their context's best recipe, chosen with hindsight.

        Among several contexts, a thin one keeps its logged recipes.
        """
        past = Counterfactual(self.history, self.signals, response)
        recipes = self.logged.inputs.copy()
        for context, members in self.members.items():
            if len(members) >= (THIN if len(self.members) > 1 else 1):
                recipes[members] = self._best_recipe(past, context, members)
        return self._changed(recipes, response)

    def _best_recipe(self, past: Counterfactual, context: str, members: Indices) -> Array:
        """The search is over each input's share of its range."""
        own, runs = self.signals.at(context), self.runs[members]

        def loss(shares: Array) -> float:
            recipes = np.broadcast_to(own.low + own.span * shares, (len(runs), len(shares)))
            offsets = past.outputs(context, runs, recipes) - own.targets
            return mse(excess(offsets, own.sides), own.weights)

        sums = own.limits.constraints.around(own.low, own.low, own.high)
        start = np.clip((self.logged.inputs[members].mean(axis=0) - own.low) / own.span, 0, 1)
        # The solver's first step takes the loss to have a curvature of about 1.
        unit = max(loss(np.zeros_like(start)), loss(np.ones_like(start)), loss(start)) or 1.0
        found = minimize(
            lambda shares: loss(shares) / unit,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[
                LinearConstraint(*row)
                for row in zip(sums.rows, sums.lower, sums.upper, strict=True)
            ],
            options={"ftol": 1e-14, "maxiter": 300},
        )
        recipe: Array = own.low + own.span * np.clip(found.x, 0, 1)
        return recipe

    def _changed(self, recipes: Array, response: Response) -> Course:
        past = Counterfactual(self.history, self.signals, response)
        outputs = np.empty_like(self.targets)
        for context, members in self.members.items():
            outputs[members] = past.outputs(context, self.runs[members], recipes[members])
        return self._course(recipes, outputs)

    def _course(self, recipes: Array, outputs: Array) -> Course:
        offsets = outputs - self.targets
        return Course(recipes, outputs, offsets, excess(offsets, self.signals.sides))
