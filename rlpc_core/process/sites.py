"""An output with `sites`: a model for each mode of its profile, and a remainder for the rest."""

import math
from typing import Any

import numpy as np

from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.process.burn_in import Reading
from rlpc_core.process.channel import Blueprint, Channel
from rlpc_core.process.prior import CROSS_ERROR
from rlpc_core.process.profile import Remainder
from rlpc_core.runs import Place
from rlpc_core.signals import Array

MOST_KEPT = 100
"""While the gain is sought, so many profiles are kept for the modes that it will call for."""
SHARED_JUMP = 3.0
"""When a profile jumps, a mode that is fewer standard deviations off has no part in it."""


class SitesChannel(Channel):
    """The modes come from the gain. Until that is guessed or found, the mean is the only one."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._sites = blueprint.output.sites or 1
        self._rest = Remainder(self._sites, np.tile(blueprint.sizes, blueprint.gains.blocks))
        self._kept: list[tuple[Array, Reading]] = []
        self._latest: tuple[object, tuple[Array, Array]] | None = None
        super().__init__(blueprint)
        self._reassume()

    @property
    def has_gain(self) -> bool:
        return self._rest.assumed is not None

    def _reassume(self) -> None:
        """A rate's time moves all sites alike, which says nothing of the other inputs."""
        guess = self._guess()
        if guess and (self.gains.guess.any() or len(self._response.origin) == 1):
            self._settle(guess[0])
        super()._reassume()

    def _settle(self, gain: Array) -> None:
        """Steer by this gain. The first one sets the modes, which then learn the kept profiles."""
        self._rest.assume(gain, rebase=not self.has_gain)
        self._grow(self._rest.basis.shape[1])
        for values, reading in self._kept:
            for mode, value in list(enumerate(self._rest.modes(values).tolist()))[1:]:
                self._teach(mode, reading._replace(value=value))
        self._kept = []

    def _assume(self, mode: int) -> None:
        guess, gain = self._guess(), self._rest.assumed
        if gain is None:
            return super()._assume(mode)
        variance = CROSS_ERROR**2 * np.square(gain).mean(0)
        if guess is None:
            return self.models[mode].assume(self._rest.modes(gain)[mode], variance)
        return self.models[mode].assume(self._rest.modes(gain)[mode], variance + guess[1], guess[2])

    def trust_fit(self) -> None:
        self._settle(self.slopes)
        self._assume(0)

    def _learn(self, values: Array, reading: Reading) -> None:
        expected = None
        if self.lead.started and np.isnan(values).any():
            expected = self.values(reading.terms, reading.place)[0]
        values = self._rest.complete(values, expected)
        for mode, value in enumerate(self._rest.modes(values).tolist()):
            shifted = reading.shifted and self._far(mode, value, reading)
            self._teach(mode, reading._replace(value=value, shifted=shifted))
        self._rest.learn(values, reading.terms, reading.place)
        if not self.has_gain:
            self._kept = [*self._kept[1 - MOST_KEPT :], (values, reading)]

    def _far(self, mode: int, value: float, reading: Reading) -> bool:
        """Whether a mode has a part in a jump of the profile."""
        mean, sd = self.models[mode].forecast(reading.terms, reading.place)
        return abs(value - mean) > SHARED_JUMP * sd

    def values(self, terms: Array, place: Place) -> tuple[Array, Array]:
        if not self.lead.started:
            return np.full(self._sites, math.nan), np.full(self._sites, math.nan)
        # Planning, reporting and learning a run all ask for the same forecast.
        key = [model.mixture for model in self.models], terms.tobytes(), place.save()
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._values(terms, place)
        return self._latest[1]

    def _values(self, terms: Array, place: Place) -> tuple[Array, Array]:
        means, sds = np.array([model.forecast(terms, place) for model in self.models]).T
        if not place.gauge and (reference := self._response.signals.reference_gauge):
            place = place._replace(gauge=reference)
        (rest, variance), basis = self._rest.forecast(terms, place), self._rest.basis
        return basis.dot(means) + rest, np.sqrt(np.square(basis).dot(sds * sds) + variance)

    @property
    def slopes(self) -> Array:
        modes = np.array([model.slopes for model in self.models])
        return np.asarray(self._rest.basis.dot(modes) + self._rest.slopes)

    @property
    def noise(self) -> Array:
        modes = np.square(self._rest.basis).dot([model.mixture.noise for model in self.models])
        return np.asarray(np.sqrt(modes + np.nan_to_num(self._rest.noise)))

    def covariance(self) -> Array:
        """The modes share their regressors, so the mean's covariance stands for them all."""
        covariance, terms = super().covariance(), len(self.sizes)
        if not self.has_gain:
            covariance[:terms, :terms] = (covariance[:terms, :terms] + self._rest.inverse) / 2
        return covariance

    def scatter(self) -> tuple[float, float]:
        scatter, moves = super().scatter()
        return max(scatter, self._rest.scatter()), moves

    def knowledge(self) -> dict[str, Any]:
        return super().knowledge() | {"basis": pack(self._rest.basis), "gain": pack(self.slopes)}

    def start_from(self, knowledge: dict[str, Any]) -> None:
        if knowledge["models"]:
            self._rest.basis = unpack(knowledge["basis"], (self._sites, -1))
            self._rest.assume(unpack(knowledge["gain"], (self._sites, -1)), rebase=False)
            super().start_from(knowledge)

    def save(self) -> dict[str, Any]:
        kept = [
            [pack(values), terms.tolist(), place.save(), *rest]
            for values, (_, terms, place, *rest) in self._kept
        ]
        return super().save() | {"remainder": self._rest.save(), "kept": kept}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._rest.restore(state["remainder"])
        self._kept = [
            (
                unpack(values, (self._sites,)),
                Reading(0.0, np.array(terms), Place.load(place), *rest),
            )
            for values, terms, place, *rest in state["kept"]
        ]
