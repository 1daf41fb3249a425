"""The response surface: what is forecast for one run, as a function of its recipe alone."""

import math
from functools import cached_property

import numpy as np

from rlpc_core.process.model import ProcessModel
from rlpc_core.runs import Place
from rlpc_core.signals import Array


class Surface:
    """With d = terms(recipe) − terms(`last`), each output has

    mean = `means` + `slopes` · d          variance of that mean = σ² ‖offset + d · root‖²
    """

    def __init__(self, process: ProcessModel, place: Place, last: Array) -> None:
        self._models, self._place = process.outputs, place
        self.response, self.last = process.response, last
        self._start = process.response.values(last)
        self.means = np.array([model.forecast(self._start, place)[0] for model in self._models])
        self.waiting = any(model.previous.run < place.run - 1 for model in self._models)
        """Whether runs have been made since the last reading."""
        self.slopes = np.array([model.slopes for model in self._models])

    @cached_property
    def noise(self) -> Array:
        """Each output's σ."""
        return np.sqrt([model.mixture.noise for model in self._models])

    @cached_property
    def uncertainty(self) -> tuple[Array, Array]:
        """The offsets, and the roots: the rows for the terms of S, where SSᵀ = cov θ / σ²."""
        width, terms = max(len(m.mixture.coefficients) for m in self._models), len(self._start)
        offsets, roots = (
            np.zeros((len(self.means), width)),
            np.zeros((len(self.means), terms, width)),
        )
        for i, model in enumerate(self._models):
            covariance = model.mixture.covariance() / model.mixture.noise
            scale = np.sqrt(np.abs(covariance.diagonal()))[:, None]
            variances, axes = np.linalg.eigh(covariance / scale / scale.T)
            root = scale * axes * np.sqrt(np.abs(variances))
            roots[i, :, : len(root)] = root[:terms]
            if not math.isnan(self.means[i]):
                offsets[i, : len(root)] = model.innovation(self._start, self._place) @ root
        return offsets, roots

    def scatters(self) -> list[tuple[float, float]]:
        """`OutputModel.scatter` of each output."""
        return [model.scatter() for model in self._models]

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
