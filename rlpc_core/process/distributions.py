"""The shape of p(y; u) around its mean."""

import math
from typing import Protocol

import numpy as np


class Distribution(Protocol):
    """A distribution of z = (y − mean) ÷ sd."""

    def score(self, z: float) -> float:
        """−d log p(z) ÷ dz. It enters the gradient (2.7), and score ÷ z weighs a run in the fit."""

    def draw(self, random: np.random.Generator) -> float:
        """One z."""


class Normal:
    """The paper's choice (2.8)."""

    def score(self, z: float) -> float:
        return z

    def draw(self, random: np.random.Generator) -> float:
        return random.standard_normal()


class Student:
    """Student's t at unit variance. Its heavy tails make the fit discount large errors."""

    freedom = 5

    def score(self, z: float) -> float:
        return (self.freedom + 1) * z / (self.freedom - 2 + z * z)

    def draw(self, random: np.random.Generator) -> float:
        return random.standard_t(self.freedom) * math.sqrt(1 - 2 / self.freedom)


DISTRIBUTIONS: dict[str, Distribution] = {"normal": Normal(), "student": Student()}


def register_distribution(name: str, distribution: Distribution) -> None:
    """Make `name` a value for the `distribution` setting of `pgs`."""
    DISTRIBUTIONS[name] = distribution
