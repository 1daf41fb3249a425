"""One declared output: from its readings to the models that learn it, and from them back again."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.description import Output
from rlpc_core.process.burn_in import BurnIn, Reading
from rlpc_core.process.gains import Gains
from rlpc_core.process.links import Direct, RateTimesTime
from rlpc_core.process.output import OutputModel
from rlpc_core.process.prior import GUESS_ERROR
from rlpc_core.process.responses import Linear
from rlpc_core.runs import Place, Run
from rlpc_core.signals import Array

TIME_ERROR = 0.1
"""The standard deviation of the power of the time in rate × time, about 1."""
POOLED_ERROR = 0.2
"""The standard deviation of a slope that a like tool has learned, as a part of that slope."""
POOLED_READINGS = 3.0
"""A like tool's noise counts as so many readings: enough that a lucky start does not shrink σ."""


class Blueprint(NamedTuple):
    """What a channel is built from."""

    output: Output
    at: slice
    """Its positions among the outputs."""
    response: Linear
    sizes: Array
    link: Direct
    gains: Gains
    model: Callable[[Array, bool], OutputModel]
    """From the terms' sizes, and whether it is the first of the channel, to a blank model."""
    burn_in: Callable[..., BurnIn]


class Split(NamedTuple):
    """The forecast of an output, taken apart. All but the first two are on the link's scale."""

    sites: Array
    """In the output's units. There is one, unless it has `sites`."""
    scale: float
    """The slope of their mean in `value`."""
    value: float
    sd: float
    steered: float
    """The part of `value` that is due to the recipe and the feedforward."""
    steerable: bool
    """Whether that part is more than a wild guess."""


class Channel:
    """An output with one value. It has one model, which works on the link's scale."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.output, self.at, self._response, sizes, self.link, self.gains, *_ = blueprint
        self._blueprint, self.sizes = blueprint, np.tile(sizes, self.gains.blocks)
        self.plain = self.link.linear and not self.gains.varied
        """Whether its regressors are the response's terms as they are."""
        self._amount = 1.0 if self.link.linear else math.nan
        """The output's slope in the link's value at the first reading."""
        self._inherited: list[dict[str, Any]] = []  # from a like tool, for each model
        self.models: list[OutputModel] = []
        self._burn_ins: list[BurnIn] = []
        self._grow(1)

    @property
    def lead(self) -> OutputModel:
        """The model of the output, or of the mean of its sites."""
        return self.models[0]

    @property
    def has_gain(self) -> bool:
        """Whether enough is known or guessed of the gain to steer by."""
        return self.lead.prior.has_gain

    def _add_blank(self) -> None:
        first = not self.models
        self.models.append(self._blueprint.model(self.sizes, first))
        self._burn_ins.append(self._blueprint.burn_in(self.sizes, seldom=not first))

    def _grow(self, count: int) -> None:
        while len(self.models) < count:
            self._add_blank()
            self._prime(len(self.models) - 1)

    def terms(self, inputs: Array, context: str) -> Array:
        """The regressors of a recipe."""
        terms = self._response.values(self.link.inputs(inputs))
        return self.gains.lift(context).dot(terms) if self.gains.varied else terms

    def jacobian(self, inputs: Array, context: str) -> Array:
        """Regressors × inputs."""
        slopes = self._response.slopes(self.link.inputs(inputs)) * self.link.stretch(inputs)
        return self.gains.lift(context).dot(slopes) if self.gains.varied else slopes

    def lift(self, inputs: Array, context: str) -> Array:
        """Regressors × the response's terms: exact for a linear link, and else near this recipe."""
        if self.link.linear:
            return self.gains.lift(context)
        jacobian = self.jacobian(inputs, context)
        return np.pad(jacobian, ((0, 0), (0, len(self._blueprint.sizes) - len(inputs))))

    # What is assumed of the gain.

    def _guess(self) -> tuple[Array, Array, Array] | None:
        """The gain that the description implies: sites × regressors, variance, relative error."""
        guess, error = self.gains.guess / self._amount, np.full(len(self.sizes), GUESS_ERROR)
        variance = np.zeros(len(self.sizes))
        if isinstance(link := self.link, RateTimesTime) and math.isfinite(self._amount):
            terms, span = len(self._blueprint.sizes), self._response.signals.span
            guess[:, link.time :: terms], error[link.time :: terms] = 1 / link.usual, TIME_ERROR
            # Of an input without a guess, its whole range may change the rate e times.
            unknown = np.tile(self._response.sizes(span) ** -2.0, self.gains.blocks)
            variance = np.where(guess.any(0), 0.0, unknown)
        return (guess, variance, error) if np.nan_to_num(guess).any() else None

    def _prime(self, mode: int) -> None:
        """Give a blank model what is known before any reading."""
        model = self.models[mode]
        if mode < len(self._inherited):
            known = self._inherited[mode]
            model.assume(np.array(known["slopes"]), np.array(known["variance"]), POOLED_ERROR)
            model.assume_noise(float(known["noise"]), POOLED_READINGS)
            for effect in model.effects:
                if effect.name in known["effects"]:
                    effect.start_from(known["effects"][effect.name])
        else:
            self._assume(mode)
        if self.gains.guess.any():
            model.prior.guess = self.gains.guess.ravel()

    def _assume(self, mode: int) -> None:
        if guess := self._guess():
            self.lead.assume(guess[0].mean(0), *guess[1:])

    def heed_guess(self) -> None:
        """Start again from the configured gain, if it is not the one that was learned under."""
        guess = self.gains.guess.ravel()
        if guess.any() and not np.array_equal(self.lead.prior.guess, guess):  # type: ignore[arg-type]
            self._reassume()
            self.lead.prior.guess = guess

    def _reassume(self) -> None:
        for mode in range(len(self.models)):
            self._assume(mode)

    def opposes_guess(self) -> bool:
        """Whether the output is seen to respond against the configured gain."""
        along = (self.slopes * self.gains.guess).sum(0).dot(self.sizes**2)
        return bool(along * self._amount < 0) and self.link.linear

    def trust_fit(self) -> None:
        """Steer by the gain that has been fitted."""
        self.lead.trust_fit()

    # Learning.

    def learn(self, run: Run, *, shifted: bool, weight: float) -> bool:
        """Learn this output's part of a run. False if the link has no value for any of it."""
        values = self.link.readings(run.outputs[self.at], run.inputs, run.place)
        if math.isnan(values.item(0)) and np.isnan(values).all():
            return False
        if math.isnan(self._amount):
            self._amount = self.link.outputs(np.nanmean(values, keepdims=True), run.place)[1].item()
            if not self._inherited:
                self._reassume()
        terms = self.terms(run.inputs, run.place.context)
        self._learn(values, Reading(math.nan, terms, run.place, shifted, weight))
        return True

    def _learn(self, values: Array, reading: Reading) -> None:
        self._teach(0, reading._replace(value=values.item()))

    def _teach(self, mode: int, reading: Reading) -> None:
        """If a reading shows up an early outlier, learn again without that."""
        readings, burn_in = [reading], self._burn_ins[mode]
        if burn_in.add(reading):
            self.models[mode] = self._blueprint.model(self.sizes, not mode)
            self._prime(mode)
            readings = burn_in.kept or []
        for value, terms, place, shifted, weight in readings:
            self.models[mode].update(value, terms, place, shifted=shifted, weight=weight)
        if self._inherited and all(each.kept is None for each in self._burn_ins):
            self._inherited = []

    # Looking ahead, on the link's scale.

    def values(self, terms: Array, place: Place) -> tuple[Array, Array]:
        """The forecast for each site, and its standard deviation."""
        both = np.array(self.lead.forecast(terms, place))
        return both[:1], both[1:]

    @property
    def slopes(self) -> Array:
        """Sites × regressors."""
        return self.lead.slopes[None]

    @property
    def noise(self) -> Array:
        """Each site's σ."""
        return np.array([math.sqrt(self.lead.mixture.noise)])

    def covariance(self) -> Array:
        """Of one site's coefficients, over its σ²."""
        return self.lead.mixture.covariance() / self.lead.mixture.noise

    def scatter(self) -> tuple[float, float]:
        """`OutputModel.scatter`, for the site that has varied most."""
        return self.lead.scatter()

    def forecast(self, inputs: Array, place: Place) -> tuple[Array, Array, Array]:
        """In the output's units: the mean, its standard deviation, and its slope in the value."""
        values, sds = self.values(self.terms(inputs, place.context), place)
        means, scales = self.link.outputs(values, place)
        return means, sds * np.abs(scales), scales

    def split(self, inputs: Array, place: Place) -> Split:
        """The forecast, for virtual metrology."""
        terms, (sites, _, scales) = self.terms(inputs, place.context), self.forecast(inputs, place)
        (value, sd), steered = self.lead.forecast(terms, place), self.lead.steered(terms, place)
        return Split(sites, float(scales.mean()), value, sd, steered, self.has_gain or sd > 0)

    # For a like tool, and across restarts.

    def knowledge(self) -> dict[str, Any]:
        """The gain and the products' effects, as JSON data."""
        models = [
            {
                "slopes": model.slopes.tolist(),
                "variance": model.slope_covariance().diagonal().tolist(),
                "noise": model.mixture.noise,
                "effects": {
                    effect.name: known
                    for effect in model.effects
                    if (known := effect.knowledge(model.mixture, len(self.sizes)))
                },
            }
            for model in self.models
        ]
        return {"models": models if self.has_gain and self.lead.knows_noise else []}

    def start_from(self, knowledge: dict[str, Any]) -> None:
        """Take up a like tool's `knowledge`, before any reading."""
        self._inherited, self.models, self._burn_ins = list(knowledge["models"]), [], []
        self._grow(max(len(self._inherited), 1))

    def save(self) -> dict[str, Any]:
        """A copy of all that was learned."""
        return {
            "models": [model.save() for model in self.models],
            "burn_ins": [burn_in.save() for burn_in in self._burn_ins],
            "amount": None if math.isnan(self._amount) else self._amount,
            "inherited": deepcopy(self._inherited),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `save` gave, on a channel that has learned nothing."""
        self.models, self._burn_ins = [], []
        for saved, kept in zip(state["models"], state["burn_ins"], strict=True):
            self._add_blank()
            self.models[-1].restore(saved)
            self._burn_ins[-1].restore(kept)
        self._amount = math.nan if state["amount"] is None else float(state["amount"])
        self._inherited = deepcopy(state["inherited"])
