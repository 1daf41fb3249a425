"""What came of a tool's past surprises: real jumps, or outliers."""

import math
from statistics import fmean
from typing import Any, NamedTuple

LIMIT = 4.5
"""Standard deviations beyond which a reading is a surprise."""
FIRST_REACH, LONG_REACH = 8.0, 15.0
"""With no odds, so large a surprise is as likely real as false. The second is for a long tail."""
PRIOR = 0.5
"""The weight of that belief, in surprises. Beyond LONG_REACH, that of an outlier is doubled."""
REMEMBERED = 24
"""So many surprises are kept."""
EXCESS = 3.0
"""Real jumps are taken to pass the limit by so much, until they show more."""
SPREAD = 0.5
"""Outliers are taken to differ in size by so much, in the logarithm, until they show more."""


class Innovation(NamedTuple):
    """A reading less its forecast, in the output's units and in standard deviations."""

    error: float
    z: float


class JumpOdds:
    """Weighs a surprise by how many of about its size were real, and how many not.

    Setting a real jump aside costs as much as following an outlier, so the likelier wins. Each
    weight is a count of surprises for each unit of the logarithm of their size.
    """

    def __init__(self) -> None:
        self._cases: list[tuple[Innovation, bool]] = []  # each with whether it was real
        self._moments = [0.0, 0.0, 0.0, 0.0]  # a count, then the means of z, z² and z³

    def note(self, z: float) -> None:
        """Count an ordinary error."""
        count, first, second, third = self._moments
        count = min(count + 1, 200)
        self._moments = [
            count,
            first + (z - first) / count,
            second + (z * z - second) / count,
            third + (z * z * z - third) / count,
        ]

    def _long_tail(self, z: float) -> bool:
        """The skew of the ordinary errors warns of wear's jumps before the first has come."""
        count, mean, second, third = self._moments
        variance = second - mean * mean
        if count < 8 or variance <= 0:
            return False
        skew = (third - 3 * mean * variance - mean**3) / variance**1.5
        return bool((skew if z > 0 else -skew) > 0.3 + 4 / count**0.5)

    def _real(self, z: float) -> float:
        """Jumps pass the limit by an exponential amount of unknown mean: a Lomax law."""
        past = [case.z for case, real in self._cases if real]
        count, size = len(past), min(max(abs(z), LIMIT), 1e9)
        total = EXCESS + sum(max(abs(each) - LIMIT, 0.0) for each in past)
        density = size * (count + 1) / total * (1 + (size - LIMIT) / total) ** -(count + 2)
        same_way = (2 * sum(each * z > 0 for each in past) + 2) / (count + 2)
        reach = LONG_REACH if self._long_tail(z) else FIRST_REACH
        return count * same_way * density + PRIOR * (reach / size) ** 2

    def _outlying(self, error: float) -> float:
        """A gauge's faults have sizes of their own, whatever the noise: a log-Student law."""
        past = [math.log(abs(case.error)) for case, real in self._cases if not real]
        if not past:
            return 0.0
        count, mean = len(past), fmean(past)
        squares = SPREAD**2 + sum((each - mean) ** 2 for each in past)
        apart = (math.log(abs(error)) - mean) ** 2 / squares
        return 0.4 * count * math.sqrt(count / squares / (1 + apart) ** (count + 2))

    def trusts(self, surprise: Innovation) -> bool:
        """Whether a surprise is likely enough to be real to be let straight in."""
        prior = 2 * PRIOR if abs(surprise.z) > LONG_REACH else PRIOR
        return self._real(surprise.z) > self._outlying(surprise.error) + prior

    def suspicion(self, surprise: Innovation) -> float:
        """From 0 to 1: how far the record shows that surprises like this one do not last."""
        false = self._outlying(surprise.error)
        return false / (false + PRIOR + self._real(surprise.z))

    def learn(self, surprise: Innovation, *, real: bool) -> None:
        """Count a ruling."""
        self._cases = [*self._cases[1 - REMEMBERED :], (surprise, real)]

    def overturn(self, surprise: Innovation) -> None:
        """This surprise passed for real, but did not last."""
        self._cases = [(case, real and case != surprise) for case, real in self._cases]

    def save(self) -> list[Any]:
        return [[[*case, real] for case, real in self._cases], list(self._moments)]

    def restore(self, state: list[Any]) -> None:
        self._cases = [(Innovation(error, z), real) for error, z, real in state[0]]
        self._moments = list(state[1])
