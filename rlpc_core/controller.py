"""The interface of every controller, and all that is the same for every one of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import fields, replace
from typing import Any, ClassVar

import numpy as np

from rlpc_core.description import Problem
from rlpc_core.errors import SettingError, SignalError, StateError, suggest
from rlpc_core.estimation.packing import plain
from rlpc_core.optimisation.limited import held_back
from rlpc_core.optimisation.misses import in_dead_band, on_target
from rlpc_core.optimisation.rounding import allowed_recipe
from rlpc_core.parts import Ages, Part, count_run, maintain, next_on
from rlpc_core.process.feedforward import UsualFeedforward
from rlpc_core.runs import (
    Alarm,
    Estimate,
    Forecast,
    Offsets,
    Place,
    Proposal,
    Recipe,
    Request,
    Review,
    Run,
)
from rlpc_core.settings import Settings
from rlpc_core.signals import Array, Signals
from rlpc_core.supervision.pauses import Pause
from rlpc_core.supervision.supervisor import Supervisor
from rlpc_core.supervision.verdict import Verdict

STATE_VERSION = 2
Z95 = 1.959963984540054


class Controller(ABC):
    """Chooses recipes for one tool, and learns from what comes of them.

    In a notebook, call `recommend`, `observe` and `new_path`, with signals by name. A caller that
    keeps its own count of runs, as the daemon does, calls `plan` and `learn` with arrays. To write
    a controller, fill in the abstract methods: names, limits and supervision are dealt with here.
    """

    settings_type: ClassVar[type[Settings]] = Settings
    needs_history: ClassVar[bool] = False
    """Whether it is of no use until it has seen past runs."""
    honours: ClassVar[frozenset[str]] = frozenset()
    """Those of `Signals.features` that it takes into account. Any other is refused."""
    _guesses_gain: bool = False
    """Whether its gain may be far off, so that its first steps are to be small. An instance may
    know better than its class."""

    def __init__(self, signals: Signals, **settings: Any) -> None:
        known = [field.name for field in fields(self.settings_type)]
        for key in settings:
            if key not in known:
                raise SettingError(f"unknown setting {key!r}; {suggest(key, known)}")
        self.signals = signals
        self.settings: Any = self.settings_type(**settings)
        for keys, problem in (*self.settings.problems(signals), *self.refusals(signals)):
            raise SettingError(f"{'.'.join(keys)}: {problem}")
        self._usual = UsualFeedforward(len(signals.feedforward), signals.bases)
        self._supervision = Supervisor(self)
        self._aimed_at: Array | None = None  # the targets of the run that is being learned
        self._pauses: list[Pause] = []
        self._next = (0, 0, 1)  # run, path and period, for the named methods
        self._ages: Ages = {}
        self._last: dict[str, list[float]] = {}  # context → inputs; "" is the tool's last run
        self._foreseen: tuple[object, Forecast] | None = None  # for the run that follows its recipe
        equalities = signals.limits.constraints.equalities
        self._may_rest_on_limits = bool(signals.sides.any() or equalities.any())
        self._banded = any(o.dead_band for o in signals.outputs)

    @classmethod
    def refusals(cls, signals: Signals) -> Iterator[Problem]:
        """Each part of a tool's description that this kind of controller cannot honour."""
        for feature, keys in signals.features().items():
            if feature not in cls.honours:
                yield keys, f"this controller cannot honour {feature}; use kind adaptive or model"

    # What a controller fills in.

    @abstractmethod
    def update(self, run: Run) -> None:
        """Learn from a run. Runs come in order, with gaps where there was no measurement."""

    @abstractmethod
    def propose(self, request: Request) -> Proposal:
        """Choose inputs between `request.low` and `request.high`. Changes nothing."""

    @abstractmethod
    def predict(self, inputs: Array, place: Place) -> Forecast:
        """The outputs of a run that comes after all those seen. Changes nothing."""

    @abstractmethod
    def get_state(self) -> dict[str, Any]:
        """A copy of all that was learned, as JSON data. It must outlast a change of limits."""

    @abstractmethod
    def set_state(self, state: Mapping[str, Any]) -> None:
        """Take up what `get_state` gave, to the last bit, without keeping hold of its lists."""

    def shifted(self, run: Run, outputs: list[int]) -> None:  # noqa: B027
        """Hear, before `update(run)`, that two readings agree on a jump in these outputs."""

    def remarks(self) -> tuple[Alarm, ...]:
        """What the last `update` found that a person should hear. It joins the review's alarms."""
        return ()

    def estimate(self, inputs: Array, place: Place) -> Estimate:
        """What is believed of the tool near this recipe. Changes nothing."""
        return Estimate()

    def offsets(self, inputs: Array, place: Place) -> Offsets:
        """What each product, chamber and gauge is believed to do. Changes nothing."""
        return {}

    def knowledge(self) -> dict[str, Any]:
        """What a like tool can start from, as JSON data: the gains and the products' effects."""
        raise StateError("this kind of controller has nothing to share; use adaptive or model")

    def start_from(self, knowledge: Mapping[str, Any]) -> None:
        """Take a like tool's `knowledge` as a first guess. This must come before any run."""
        raise StateError("this kind of controller cannot start from another; use adaptive or model")

    def structure(self) -> list[Any]:
        """The settings, as JSON data, under which a saved state would mean something else."""
        return []

    @property
    def quick(self) -> bool:
        """Whether a step always takes milliseconds at most. If not, the daemon uses a thread."""
        return False

    # By name.

    def recommend(
        self,
        *,
        context: Mapping[str, str] | None = None,
        feedforward: Mapping[str, float] | None = None,
        targets: Mapping[str, float] | None = None,
    ) -> Recipe:
        """The recipe for the next run. Changes nothing, so asking twice gives the same."""
        return self._recommend(self._place(context, feedforward), targets)

    def _last_inputs(self, context: str) -> list[float] | None:
        if context in self._last or self.signals.at(context).own_start:
            return self._last.get(context)
        return self._last.get("")

    def _recommend(self, place: Place, targets: Mapping[str, float] | None) -> Recipe:
        aim, last = self._targets(place, targets), self._last_inputs(place.context)
        if (pause := self._pause_at(place)) is None:
            return self.plan(place, aim, last)
        held = self.plan(place, aim, last, pause.recipe_for(self, place, aim))
        return replace(held, bounded=pause.reason)

    def _pause_at(self, place: Place) -> Pause | None:
        return next((pause for pause in self._pauses if pause.covers(place)), None)

    def observe(
        self,
        inputs: Mapping[str, float],
        outputs: Mapping[str, Any],
        *,
        context: Mapping[str, str] | None = None,
        feedforward: Mapping[str, float] | None = None,
        targets: Mapping[str, float] | None = None,
        gauge: str | None = None,
    ) -> Review:
        """Count the next run and learn from it. Leave out an output that was not measured.

        If the run shows a fault, what was learned from the fault is dropped, and `recommend` holds
        the proven recipe until `resume`, or for 20 runs. Nothing is learned meanwhile. With
        `hardware`, all this holds for the part at fault alone.
        """
        place = self._place(context, feedforward)._replace(gauge=self.signals.gauge_key(gauge))
        return self._observe(place, inputs, outputs, targets, self.learn_for)

    def _observe(
        self,
        place: Place,
        inputs: Mapping[str, float],
        outputs: Mapping[str, Any],
        targets: Mapping[str, float] | None,
        learn: Callable[[Run, Array], Review],
    ) -> Review:
        signals = self.signals.at(place.context)
        run = Run(place, signals.input_array(inputs), signals.output_array(outputs))
        run.outputs[
            [not o.accepts(y) for o, y in zip(signals.outputs, run.outputs, strict=True)]
        ] = math.nan
        aim = self._targets(place, targets)
        if (pause := self._pause_at(place)) is None:
            review = learn(run, aim)
            if review.fallback is not None and (verdict := self._supervision.verdict):
                self._supervision.roll_back(verdict)
                self._pauses.append(pause := Pause.after(verdict, place))
        else:
            review = Review(self.forecast(run.inputs, place))
            pause.left -= 1
        if pause:
            pause.keep(self, place, aim)
            self._pauses = [each for each in self._pauses if each.left]
        self._next = (place.run + 1, place.path, place.period + 1)
        count_run(self._ages, place.parts)
        self._last[place.context] = run.inputs.tolist()
        if not signals.own_start:
            self._last[""] = self._last[place.context]
        return review

    def new_path(self, *, context: Mapping[str, str] | None = None) -> None:
        """Maintenance was done: the period returns to 1, and what was learned is kept.

        With a `context` such as {"chamber": "A"}, it was done on that part alone.
        """
        maintain(self._ages, parts := self._parts(context))
        if not parts:
            self._next = (self._next[0], self._next[1] + 1, 1)

    def _parts(self, context: Mapping[str, str] | None) -> dict[str, str]:
        for name in context or ():
            if name not in (hardware := self.signals.hardware):
                raise SignalError(f"{name!r} is not listed as hardware; {suggest(name, hardware)}")
        return {name: str(value) for name, value in (context or {}).items()}

    def resume(self, *, context: Mapping[str, str] | None = None) -> None:
        """The fault is mended: end the holds that `observe` began.

        With a `context` such as {"chamber": "A"}, end the hold on that part alone.
        """
        parts = self._parts(context)
        self._pauses = [pause for pause in self._pauses if not pause.ends_with(parts)]

    def _targets(self, place: Place, given: Mapping[str, float] | None) -> Array:
        usual = self.signals.at(place.context).targets
        if not given:
            return usual
        aim = self.signals.output_array(given)
        return np.where(np.isnan(aim), usual, aim)

    def _place(
        self, context: Mapping[str, str] | None, feedforward: Mapping[str, float] | None
    ) -> Place:
        signals, key = self.signals, self.signals.context_key(context)
        parts = next_on(self._ages, signals.parts(key))
        return Place(*self._next, key, signals.feedforward_array(feedforward), parts=parts)

    def _complete(self, place: Place) -> Place:
        """The place with all that a controller's own methods may count on."""
        if self.signals.hardware and not place.parts:  # each is as old as the tool, then
            parts = self.signals.parts(place.context).items()
            place = place._replace(parts=tuple(Part(*part, *place[1:3]) for part in parts))
        return self._usual.complete(place)

    # By place.

    def learn(self, run: Run) -> Review:
        """Pass a run through the supervisor to `update`. It must come after all runs seen.

        If the review has a `fallback`, the caller is to hold it, and to learn again without the
        readings that the supervisor's `verdict` names.
        """
        self._usual.learn(run.place)
        place, (foreseen, self._foreseen) = self._complete(run.place), (self._foreseen, None)
        if foreseen and foreseen[0] == _occasion(run.inputs.tolist(), place):
            forecast = foreseen[1]
        else:
            forecast = self.predict(run.inputs, place)
        return self._supervision.learn(
            Run(place, run.inputs, run.outputs), forecast, self._aimed_at
        )

    def learn_for(self, run: Run, targets: Array | None) -> Review:
        """`learn`, for a run that was aimed at these targets. None means those of its context."""
        self._aimed_at = targets
        try:
            return self.learn(run)
        finally:
            self._aimed_at = None

    def review_invalid(self, inputs: Array, place: Place, output: int) -> Verdict | None:
        """A verdict, if the controller's own move explains a reading that the caller rejected."""
        return self._supervision.review_invalid(inputs, self._complete(place), output)

    def proven_recipe(self, verdict: Verdict, place: Place, targets: Array) -> list[float]:
        """The recipe to hold after a verdict, for this place's context."""
        if verdict.proven is self:  # it may since have learned from another part's fault
            verdict = verdict._replace(proven=self._supervision.undoubted)
        recipe: list[float] = verdict.recipe_for(self._complete(place), targets).tolist()
        return recipe

    def forecast(self, inputs: Array, place: Place) -> Forecast:
        """`predict`, for a place whose feedforward is as it was given."""
        return self.predict(inputs, self._complete(place))

    def describe(self, inputs: Array, place: Place) -> Estimate:
        """`estimate`, for a place whose feedforward is as it was given."""
        return self.estimate(inputs, self._complete(place))

    def plan(
        self,
        place: Place,
        targets: Array,
        last: list[float] | None,
        hold: list[float] | None = None,
        *,
        forecast: bool = True,
    ) -> Recipe:
        """A safe recipe after a run at `last`: `initial` if there was none, `hold` if given.

        Without `forecast`, its `predicted` and `interval` are left empty, which saves time.
        """
        signals, place = self.signals.at(place.context), self._complete(place)
        before = signals.limits.start.tolist() if last is None else last
        window = signals.limits.after(before)
        request = Request(place, targets, np.array(before, dtype=float), window.low, window.high)
        proposal, bounded = Proposal(np.array(hold or before, dtype=float), "holding"), None
        if hold is None:
            proposal, bounded = self._choose(request)
        if (last is None and hold is None) or not _finite(proposal.inputs):
            proposal = Proposal(request.last, proposal.status)
        pressing = last is not None and proposal.status in ("learning", "converged")
        misses = None
        if pressing and self._may_rest_on_limits:
            misses = self.predict(proposal.inputs, place).mean - targets
            pressing = not on_target(signals, misses, proposal.gain)
        values = allowed_recipe(signals, proposal, window, misses)
        limited = held_back(signals, proposal.inputs, values, last, window, pressing=pressing)
        inputs = dict(zip(signals.input_names, values, strict=True))
        recipe = Recipe(inputs, {}, {}, proposal.status, limited, bounded)
        if not forecast:
            return recipe
        mean, sd = expected = self.predict(np.array(values), place)
        self._foreseen = _occasion(values, place), expected
        for output, at in zip(signals.declared, signals.positions.values(), strict=True):
            name, m, s = output.name, mean.item(at.start), sd.item(at.start)
            if output.sites:
                m, s = float(mean[at].mean()), math.sqrt(np.square(sd[at]).mean() + mean[at].var())
                recipe.profile[name] = plain(mean[at].tolist())
            recipe.predicted[name] = m if math.isfinite(m) else None
            recipe.interval[name] = (m - Z95 * s, m + Z95 * s) if math.isfinite(m + s) else None
        return recipe

    def _choose(self, request: Request) -> tuple[Proposal, str | None]:
        """The controller's proposal as far as the supervisor allows it, and why it did not."""
        request, curbed = self._supervision.curb_trends(request)
        proposal = self.propose(request)
        if proposal.inputs.shape != request.last.shape or not _finite(proposal.inputs):
            return Proposal(request.last, "holding"), None
        if self._banded and proposal.status != "exploring":
            misses = self.predict(request.last, request.place).mean - request.targets
            signals = self.signals.at(request.place.context)
            if in_dead_band(signals, misses, proposal.gain, request.last):
                return Proposal(request.last, proposal.status), curbed
        proposal, confined = self._supervision.confine(request, proposal)
        return proposal, confined or curbed

    # Across restarts.

    def fingerprint(self) -> list[Any]:
        """What a saved state was learned for. Targets and limits are no part of it."""
        s = self.signals
        names = (s.input_names, s.output_names, s.context, s.feedforward)
        return [type(self).__name__, *map(list, names), self.structure()]

    def save(self) -> dict[str, Any]:
        """Everything that was learned, as JSON data."""
        return {
            "version": STATE_VERSION,
            "fingerprint": self.fingerprint(),
            "next": list(self._next),
            "last": dict(self._last),
            "ages": deepcopy(self._ages),
            "usual": self._usual.save(),
            "guards": self._supervision.save(),
            "pauses": [pause.save() for pause in self._pauses],
            "learned": self.get_state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Carry on from what `save` gave. A state that does not fit changes nothing."""
        if not isinstance(state, Mapping) or state.get("version") not in (1, STATE_VERSION):
            raise StateError("this state was not saved by this release or an earlier one")
        if state.get("fingerprint") != self.fingerprint():
            raise StateError(
                f"this state was learned for {state.get('fingerprint')}, not for "
                f"{self.fingerprint()}; use the same kind, model and signals"
            )
        before = self.save()
        try:
            self._take(state)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            self._take(before)
            raise StateError(f"this state is damaged ({error!r}); restore another") from error

    def _take(self, state: Mapping[str, Any]) -> None:
        self._foreseen, (run, path, period) = None, state["next"]
        self._next, self._last = (run, path, period), dict(state["last"])
        self._ages = deepcopy(state.get("ages", {}))
        self._usual.restore(state["usual"])
        self._pauses = [Pause(**deepcopy(pause)) for pause in state.get("pauses", ())]
        self._supervision.restore(state["guards"])
        self.set_state(state["learned"])


def _finite(inputs: Array) -> bool:
    return math.isfinite(sum(inputs.tolist()))


def _occasion(inputs: list[float], place: Place) -> object:
    return inputs, place[:4], place.feedforward.tolist(), vars(place)
