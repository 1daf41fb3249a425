"""A correction on trial: what the readings have shown, and the region that recipes stay in."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rlpc_core.estimation.kalman import DIFFUSE
from rlpc_core.estimation.regression import TINY
from rlpc_core.optimisation.nonlinear import descend
from rlpc_core.runs import Place, Proposal, Request, Run
from rlpc_core.signals import Array
from rlpc_core.supervision import alarms
from rlpc_core.supervision.baseline import Baseline, Sound
from rlpc_core.supervision.scope import Scope
from rlpc_core.supervision.screen import ABSURD, PATIENCE
from rlpc_core.supervision.step_test import Point
from rlpc_core.supervision.trust import FAR, FEWEST, LEAST_BUDGET, TrustRegion
from rlpc_core.supervision.verdict import settled_choice

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

FAMILIAR = 15.0
"""The budget, in σ, for a jump like those that the tool has made before."""
EXCURSION, RETURNED = 15.0, 3.0
"""Readings that were the first so many σ off, and then within the second of the proven forecast."""
PLAUSIBLE = 4.0
"""A context's effect may prove so many standard deviations from what the proven model thought."""
LEARNED = 0.5
"""Once this part of σ² has been learned of a context during the trial, its recipe reflects its own
effect. Its readings are then compared only with each other, or they would seem not to answer."""
LONGEST_STEP = 4.0
"""A step test stretches a profile's correction by no more than this."""


class Circumstances(NamedTuple):
    """What was known of a run when it was learned."""

    targets: Array
    expected: Array
    """The controller's forecast, which stands in for a missing site."""
    epoch: int
    biased: list[bool]
    vague: list[bool]
    """For each channel: whether the controller itself hardly knew what to expect."""


class Trial:
    """It opens when readings leave their forecasts, and closes when they are back on target.

    `proven` is the controller without what it has learned from them. There is a trust region for
    each channel. A loop's first runs are a trial too, since nothing is proven yet.
    """

    def __init__(
        self, scope: Scope, proven: "Controller", sound: Sound, regions: list[TrustRegion]
    ) -> None:
        self.proven, self.sound, self.regions = proven, sound, regions
        self.starting = regions[0].first
        self._scope, self._stretch, self._epoch = scope, 0, -1
        self._starts: dict[str, list[float]] = {}  # stranger → what was expected of its first run

    @property
    def over(self) -> bool:
        """Whether every output is back on target, in every context that was off."""
        return all(region.since is None and not region.suspects for region in self.regions)

    @property
    def contradicted(self) -> bool:
        """Whether a recent reading was far from what the proven model expected of its recipe."""
        return any(
            abs(point.miss - point.expected) > FAR * max(region.usual.noise, region.usual.site)
            for region in self.regions
            for point in region.points[-FEWEST:]
        )

    @property
    def faulty(self) -> list[int]:
        """The channels that have shown a fault.

        A group of sites that was hardly moved mostly hears its neighbours, and has no say
        until it has long stood at its budget.
        """
        found = [i for i, region in enumerate(self.regions) if region.faulty]
        channels, regions = self._scope.channels, self.regions

        def counts(i: int) -> bool:
            kin = [regions[j] for j in channels.members[channels.heads[i]] if regions[j].points]
            return regions[i].spent > PATIENCE or regions[i].moved == max(
                each.moved for each in kin
            )

        return [*filter(counts, found)]

    def _budgets(self, base: Baseline, learned: Array) -> list[float]:
        """What the controller has found out about a context since is no correction on trust."""
        channels, place = self._scope.channels, base.place
        margins = channels.of(self._scope.signals.at(place.context).margins).tolist()
        budgets = []
        for i, (output, region) in enumerate(zip(channels.outputs, self.regions, strict=True)):
            budget = output.budget or region.budget(margins[i], place.run)
            if not output.budget and learned[i] > 0:
                most = ABSURD * max(region.usual.noise, region.usual.site)
                budget = max(budget, min(most, PLAUSIBLE * math.sqrt(learned[i])))
            budgets.append(budget if output.weight else math.inf)
        return budgets

    def _shifts(self, base: Baseline) -> list[float]:
        """What to add to each channel's expected miss: a stranger's start has nothing at stake."""
        if not base.stranger:
            return [0.0] * len(self.regions)
        starts = self._starts.get(base.place.context) or self._scope.channels.of(base.at_start)
        return [region.rest - start for region, start in zip(self.regions, starts, strict=True)]

    def sanction(self, place: Place) -> None:
        """Allow the first corrections to go as far as a person has allowed an experiment to."""
        signals, channels = self._scope.signals.at(place.context), self._scope.channels
        gain = signals.slopes(
            lambda u: channels.of(self.proven.predict(u, place).mean), self.sound.recipe
        )
        effects = np.nan_to_num(np.abs(gain * signals.explore).max(1)).tolist()
        for region, output, effect in zip(self.regions, channels.outputs, effects, strict=True):
            if signals.sanctioned and not output.budget:
                region.widened = effect

    def jumped(self, channel: int, suspicion: float) -> None:
        """Hear that a level has jumped, and how far the tool's record speaks against that."""
        self._stretch, self.regions[channel].passing = self._stretch + 1, suspicion

    def revised(self) -> None:
        """Hear that the proven model has changed, so that what it expects may have jumped."""
        self._stretch += 1

    def trusted(self, channel: int, jump: float) -> None:
        """Hear of a jump of a kind that has proved real on this tool. Without a spec or a budget
        of its own, the output may follow it at once.
        """
        region, signal = self.regions[channel], self._scope.channels.outputs[channel]
        if not (signal.spec or signal.budget) and abs(jump) > LEAST_BUDGET * region.usual.noise:
            staked = abs(region.stake(region.points[-1].expected)) if region.points else 0.0
            familiar = min(staked + abs(jump), FAMILIAR * region.usual.noise)
            region.widened = max(region.widened, familiar)

    def learn(self, run: Run, known: Circumstances, controller: "Controller") -> None:
        """Count a run's readings, which the controller has just been taught."""
        place, scope, of = run.place, self._scope, self._scope.channels.of
        base = Baseline(scope, self.proven, self.sound, place, known.targets)
        own, learned = base.variances(controller)
        budgets, upstream = self._budgets(base, learned), place.feedforward.tolist()
        self._stretch, self._epoch = self._stretch + (known.epoch != self._epoch), known.epoch
        on_reference = base.expect(run.inputs)
        aims = base.aims  # as this run's gauge would read them
        if place.gauge:
            aims = self.proven.predict(run.inputs, place).mean - on_reference
        if base.stranger:
            self._starts.setdefault(place.context, np.nan_to_num(of(on_reference)).tolist())
        expected = (of(on_reference) + self._shifts(base)).tolist()
        misses = scope.channels.readings(run.outputs, known.expected) - of(aims)
        excused = of(base.excused(run.inputs, place, controller)).tolist()
        stretch, blind = self._stretch, self._blind(base)
        for i, (region, miss) in enumerate(zip(self.regions, misses.tolist(), strict=True)):
            if math.isfinite(miss + expected[i]) and not blind:
                point = Point(place.run, place.context, 0, expected[i], miss, upstream, place.gauge)
                if not scope.plain:
                    point = point._replace(
                        excused=excused[i],
                        variance=self._variance(region, base, own.item(i), learned.item(i)),
                        vague=known.vague[i],
                    )
                if scope.channels.heads[i] == i:
                    stretch = self._stretch
                if self._stretch == stretch:  # a profile leaps once, however many groups see it
                    self._stretch += region.leaps(point)
                point = point._replace(stretch=self._stretch)
                region.learn(point, budgets[i], biased=known.biased[i])
            elif math.isfinite(miss):  # the proven model has no opinion to be held to
                region.since = None
        if any(region.spent > 1 for region in self.regions):  # another's answer may be crossed
            for region in self.regions:
                if region.points and not region.spent:
                    region.narrow()

    def _blind(self, base: Baseline) -> bool:
        """Whether the first model knows what the time of a `rate` does, but has yet to explore the
        other inputs. They may undo what it expects of the time.
        """
        if not (self.starting and any(output.rate for output in self._scope.signals.declared)):
            return False
        return settled_choice(self.proven, base.place, base.aims, self.sound.recipe) is None

    def _variance(self, region: TrustRegion, base: Baseline, own: float, learned: float) -> float:
        """How unsure the proven model is of a context's own effect, over σ²."""
        if base.stranger:
            return DIFFUSE
        if not self._scope.additive or self.starting:
            return 0.0  # in a first trial, the step test sees all that was learned
        square = region.usual.noise**2
        return min(own / square, DIFFUSE) if learned < LEARNED * square else DIFFUSE

    def returned(self, run: Run, expected: Array) -> bool:
        """Whether readings that had jumped far are suddenly back where the proven model says."""
        place, channels = run.place, self._scope.channels
        if not any(place.context in region.suspects for region in self.regions):
            return False
        proven, jumped = channels.of(self.proven.predict(run.inputs, place).mean), False
        errors = channels.readings(run.outputs, expected) - proven
        for region, error in zip(self.regions, errors.tolist(), strict=True):
            own = [point for point in region.points if point.source == (place.context, place.gauge)]
            far = min(abs(own[-1].miss), abs(own[-1].miss - own[-1].expected)) if own else 0.0
            if place.context not in self._starts and far > EXCURSION * region.usual.noise:
                if not abs(error) < RETURNED * region.usual.noise:
                    return False
                jumped = True
        return jumped

    def confine(
        self, request: Request, proposal: Proposal, controller: "Controller"
    ) -> tuple[Proposal, str | None]:
        """The proposal, or the nearest recipe inside the trust regions and the reason for it."""
        place, regions, channels = request.place, self.regions, self._scope.channels
        if all(region.since is None and place.context not in region.suspects for region in regions):
            return proposal, None
        signals = self._scope.signals.at(place.context)
        base = Baseline(self._scope, self.proven, self.sound, place, request.targets)
        budgets = self._budgets(base, base.variances(controller)[1])
        ceilings = [output.budget or math.inf for output in channels.outputs]

        def expect(inputs: Array) -> Array:
            return np.nan_to_num(base.expect(inputs))

        if signals.grid.any():  # a budget below one step of resolution would allow no move at all
            slopes = signals.slopes(lambda u: channels.of(expect(u)), request.last)
            budgets = np.maximum(budgets, np.abs(slopes * signals.grid).max(1)).tolist()
        goal = expect(proposal.inputs)
        shifts = self._shifts(base)
        wanted = (channels.of(goal) + shifts).tolist()
        bounds = map(TrustRegion.allowed, regions, wanted, budgets, ceilings)
        allowed, steps = zip(*bounds, strict=True)
        widths = [max(budget, each.widened) for budget, each in zip(budgets, regions, strict=True)]
        stakes = [abs(stake) for stake in map(TrustRegion.stake, regions, wanted)]
        changed = []
        for head, members in channels.members.items():
            # A profile's correction keeps its shape. The group that has most at stake sizes it.
            i = max(members, key=lambda j: stakes[j] / max(widths[j], TINY))
            if allowed[i] != wanted[i]:
                changed.append(i)
                span = channels.spans[head]
                goal[span] = self._resized(goal, base, i, allowed[i] - shifts[i])[span]
        if not changed:
            return proposal, None
        gain = signals.slopes(expect, request.last)
        reach = np.abs(gain * signals.span).sum(1)
        scale = (signals.weights > 0) / np.where(reach > 0, reach, np.inf)
        scale[channels.positions(changed)] *= 10  # where not all can be met, the bounds come first

        def errors(u: Array) -> tuple[Array, Array]:
            return scale * (expect(u) - goal), scale[:, None] * signals.slopes(expect, u)

        limits, constraints = (request.low, request.high), signals.limits.constraints
        inputs, _ = descend(
            errors, request.last, *limits, signals.span, 1e-20, constraints=constraints
        )
        i, name = changed[0], channels.names[changed[0]]
        why = alarms.step_test(name) if steps[i] else alarms.on_trust(name, widths[i])
        return Proposal(inputs, "learning", gain), why

    def _resized(self, wanted: Array, base: Baseline, channel: int, allowed: float) -> Array:
        """A correction of the same shape as the one wanted, with one channel at `allowed`."""
        channels = self._scope.channels
        if channels.heads[channel] not in channels.profiles:
            return np.full(len(wanted), allowed)
        start = base.at_start * (self.regions[channel].guessed or base.stranger)
        least, most = (channels.of(each).item(channel) for each in (start, wanted))
        part = (allowed - least) / (most - least) if most != least else 0.0
        return start + min(max(part, 0.0), LONGEST_STEP) * (wanted - start)

    def save(self) -> dict[str, Any]:
        """As JSON data, but for the proven model."""
        return {
            "sound": [self.sound.recipe.tolist(), self.sound.context, dict(self.sound.others)],
            "regions": [region.save() for region in self.regions],
            "marks": [self._stretch, self._epoch],
            "starts": dict(self._starts),
        }

    @classmethod
    def load(cls, state: dict[str, Any], scope: Scope, proven: "Controller") -> "Trial":
        """What `save` was called on."""
        recipe, context, others = state["sound"]
        sound = Sound(np.array(recipe), context, dict(others))
        trial = cls(scope, proven, sound, [*map(TrustRegion.load, state["regions"])])
        trial._stretch, trial._epoch = state["marks"]
        trial._starts = dict(state["starts"])
        return trial
