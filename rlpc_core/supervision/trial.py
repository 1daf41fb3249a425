"""A correction on trial: the last proven model, and the region around it that recipes stay in."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rlpc_core.optimisation.nonlinear import descend
from rlpc_core.runs import Place, Proposal, Request, Run
from rlpc_core.signals import Array
from rlpc_core.supervision import alarms
from rlpc_core.supervision.step_test import Point
from rlpc_core.supervision.trust import LEAST_BUDGET, TrustRegion

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

FAMILIAR = 15.0
"""The budget, in σ, for a jump like those that the tool has made before."""
EXCURSION, RETURNED = 15.0, 3.0
"""Readings that were the first so many σ off, and then within the second of the proven forecast."""


class Trial:
    """It opens when readings leave their forecasts, and closes when they are back on target.

    `proven` is a copy of the controller from before it learned them, and `recipe` the last one
    that it had a reading of. A loop's first runs are a trial too, since nothing is proven yet.
    """

    def __init__(self, proven: "Controller", recipe: Array, regions: list[TrustRegion]) -> None:
        self.proven, self.recipe, self.regions = proven, recipe, regions
        self.starting = regions[0].first
        self._signals, self._stretch, self._path = proven.signals, 0, -1

    @property
    def over(self) -> bool:
        """Whether every output is back on target, in every context that was off."""
        return all(region.since is None and not region.suspects for region in self.regions)

    def _budgets(self, place: Place) -> list[float]:
        signals = self._signals.at(place.context)
        rows = zip(signals.outputs, self.regions, signals.margins.tolist(), strict=True)
        return [
            (output.budget or region.budget(margin, place.run)) if output.weight else math.inf
            for output, region, margin in rows
        ]

    def sanction(self, place: Place) -> None:
        """Allow the first corrections to go as far as a person has allowed an experiment to."""
        signals = self._signals.at(place.context)
        gain = signals.slopes(lambda u: self.proven.predict(u, place).mean, self.recipe)
        effects = np.nan_to_num(np.abs(gain * signals.explore).max(1)).tolist()
        for region, output, effect in zip(self.regions, signals.outputs, effects, strict=True):
            if signals.sanctioned and not output.budget:
                region.widened = effect

    def jumped(self, output: int, suspicion: float) -> None:
        """Hear that a level has jumped, and how far the tool's record speaks against that."""
        self._stretch, self.regions[output].passing = self._stretch + 1, suspicion

    def trusted(self, output: int, jump: float) -> None:
        """Hear of a jump of a kind that has proved real on this tool. Without a spec or a budget
        of its own, the output may follow it at once.
        """
        region, signal = self.regions[output], self._signals.outputs[output]
        if not (signal.spec or signal.budget) and abs(jump) > LEAST_BUDGET * region.usual.noise:
            staked = abs(region.stake(region.points[-1].expected)) if region.points else 0.0
            familiar = min(staked + abs(jump), FAMILIAR * region.usual.noise)
            region.widened = max(region.widened, familiar)

    def learn(self, run: Run, targets: Array, biased: list[bool]) -> None:
        """Count a run's readings."""
        place, budgets = run.place, self._budgets(run.place)
        upstream = place.feedforward.tolist()
        self._stretch, self._path = self._stretch + (place.path != self._path), place.path
        expected = (self.proven.predict(run.inputs, place).mean - targets).tolist()
        for i, miss in enumerate((run.outputs - targets).tolist()):
            if math.isfinite(miss + expected[i]):
                self._stretch += self.regions[i].leaps(place.context, expected[i], miss)
                point = Point(place.run, place.context, self._stretch, expected[i], miss, upstream)
                self.regions[i].learn(point, budgets[i], biased=biased[i])
            elif math.isfinite(miss):  # the proven model has no opinion to be held to
                self.regions[i].since = None
        if any(region.spent > 1 for region in self.regions):  # another's answer may be crossed
            for region in self.regions:
                if region.points and not region.spent:
                    region.narrow()

    def returned(self, run: Run) -> bool:
        """Whether readings that had jumped far are suddenly back where the proven model says."""
        if not any(run.place.context in region.suspects for region in self.regions):
            return False
        errors, jumped = run.outputs - self.proven.predict(run.inputs, run.place).mean, False
        for region, error in zip(self.regions, errors.tolist(), strict=True):
            own = [point for point in region.points if point.context == run.place.context]
            far = min(abs(own[-1].miss), abs(own[-1].miss - own[-1].expected)) if own else 0.0
            if far > EXCURSION * region.usual.noise:
                if not abs(error) < RETURNED * region.usual.noise:
                    return False
                jumped = True
        return jumped

    def confine(self, request: Request, proposal: Proposal) -> tuple[Proposal, str | None]:
        """The proposal, or the nearest recipe inside the trust regions and the reason for it."""
        place, regions = request.place, self.regions
        if all(region.since is None and place.context not in region.suspects for region in regions):
            return proposal, None
        signals, budgets = self._signals.at(place.context), self._budgets(place)
        ceilings = [output.budget or math.inf for output in signals.outputs]

        def expect(inputs: Array) -> Array:
            return np.nan_to_num(self.proven.predict(inputs, place).mean - request.targets)

        if signals.grid.any():  # a budget below one step of resolution would allow no move at all
            least = np.abs(signals.slopes(expect, request.last) * signals.grid).max(1)
            budgets = np.maximum(budgets, least).tolist()
        wanted = expect(proposal.inputs).tolist()
        bounds = map(TrustRegion.allowed, regions, wanted, budgets, ceilings)
        allowed, steps = zip(*bounds, strict=True)
        if not (changed := [i for i, each in enumerate(allowed) if each != wanted[i]]):
            return proposal, None
        gain = signals.slopes(expect, request.last)
        reach = np.abs(gain * signals.span).sum(1)
        scale = (signals.weights > 0) / np.where(reach > 0, reach, np.inf)
        scale[changed] *= 10  # where not all can be met, the bounds come first

        def errors(u: Array) -> tuple[Array, Array]:
            return scale * (expect(u) - allowed), scale[:, None] * signals.slopes(expect, u)

        inputs, _ = descend(
            errors,
            request.last,
            request.low,
            request.high,
            signals.span,
            1e-20,
            constraints=signals.limits.constraints,
        )
        i, name = changed[0], signals.output_names[changed[0]]
        width = max(budgets[i], regions[i].widened)
        why = alarms.step_test(name) if steps[i] else alarms.on_trust(name, width)
        return Proposal(inputs, "learning", gain), why

    def save(self) -> dict[str, Any]:
        """As JSON data."""
        return {
            "proven": self.proven.get_state(),
            "recipe": self.recipe.tolist(),
            "regions": [region.save() for region in self.regions],
            "marks": [self._stretch, self._path],
        }

    @classmethod
    def load(cls, state: dict[str, Any], spare: "Controller") -> "Trial":
        """What `save` was called on. `spare` is a copy of the controller, for the proven state."""
        spare.set_state(state["proven"])
        trial = cls(spare, np.array(state["recipe"]), [*map(TrustRegion.load, state["regions"])])
        trial._stretch, trial._path = state["marks"]
        return trial
