"""The response surface: what is forecast for one run, as a function of its recipe alone."""

from functools import cached_property

import numpy as np

from rlpc_core.process.model import ProcessModel
from rlpc_core.runs import Place
from rlpc_core.signals import Array


class Surface:
    """With d = terms(recipe) − terms(`last`), each output or site has

    mean = `means` + `slopes` · d          variance of that mean = σ² ‖offset + d · root‖²

    A rate × time is not linear in the terms, so this is its tangent at `around`, or else at `last`.
    """

    def __init__(
        self, process: ProcessModel, place: Place, last: Array, around: Array | None = None
    ) -> None:
        self._channels, self._place = process.channels, place
        self.response, self.last = process.response, last
        self._start, self._around = (
            process.response.values(last),
            last if around is None else around,
        )
        self.waiting = any(model.previous.run < place.run - 1 for model in process.outputs)
        """Whether runs have been made since the last reading."""
        self._scales = np.ones(len(process.signals.outputs))
        if process.simple:
            self.means = process.forecast(last, place).mean
            self.slopes = np.array([model.slopes for model in process.outputs])
            return
        means, _, scales = np.hstack([c.forecast(self._around, place) for c in self._channels])
        self._scales = np.nan_to_num(scales, nan=1.0)
        lifted = [c.slopes @ c.lift(self._around, place.context) for c in self._channels]
        self.slopes = self._scales[:, None] * np.vstack(lifted)
        self.means = means - self.slopes @ self.moved(self._around)

    @cached_property
    def noise(self) -> Array:
        """Each output's σ."""
        return np.asarray(np.abs(self._scales) * np.concatenate([c.noise for c in self._channels]))

    @cached_property
    def uncertainty(self) -> tuple[Array, Array]:
        """The offsets, and the roots: the rows for the terms of S, where SSᵀ = cov θ / σ²."""
        place, around, count = self._place, self._around, len(self.means)
        width = max(len(channel.lead.mixture.coefficients) for channel in self._channels)
        offsets, roots = np.zeros((count, width)), np.zeros((count, len(self._start), width))
        for channel in self._channels:
            covariance = channel.covariance()
            scale = np.sqrt(np.abs(covariance.diagonal()))[:, None]
            variances, axes = np.linalg.eigh(covariance / scale / scale.T)
            root = scale * axes * np.sqrt(np.abs(variances))
            own = root[: len(channel.sizes)]
            own = own if channel.plain else channel.lift(around, place.context).T @ own
            roots[channel.at, :, : len(root)] = own
            if channel.lead.started:
                innovation = channel.lead.innovation(channel.terms(around, place.context), place)
                offsets[channel.at, : len(root)] = innovation @ root - self.moved(around) @ own
        return offsets, roots

    def scatters(self) -> list[tuple[float, float]]:
        """`OutputModel.scatter` of each output or site."""
        return [
            (scale * scatter, moves)
            for channel in self._channels
            for scatter, moves in [channel.scatter()]
            for scale in np.abs(self._scales[channel.at]).tolist()
        ]

    def moved(self, inputs: Array) -> Array:
        """d, for one recipe."""
        return self.response.values(inputs) - self._start

    def forecasts(self, recipes: Array) -> Array:
        """The means, as recipes × outputs."""
        return np.asarray(self.means + (self.response.table(recipes) - self._start) @ self.slopes.T)

    def leverages(self, recipes: Array) -> Array:
        """The variance of each output's mean over σ², as outputs × recipes."""
        offsets, roots = self.uncertainty
        spread = offsets[:, None] + (self.response.table(recipes) - self._start) @ roots
        leverages: Array = np.vecdot(spread, spread)
        return leverages

    def gain(self, inputs: Array) -> tuple[Array, Array]:
        """The gain at a recipe over σ (outputs × inputs), and a root of its covariance for each."""
        jacobian = self.response.slopes(inputs)
        return self.slopes @ jacobian / self.noise[:, None], jacobian.T @ self.uncertainty[1]
