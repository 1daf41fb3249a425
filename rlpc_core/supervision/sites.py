"""The screen of a profile's single sites: a bad one is set aside, and the wafer still counts."""

import math
from dataclasses import astuple
from typing import Any

import numpy as np

from rlpc_core.estimation.error_scale import NORMAL_RATIO
from rlpc_core.runs import Alarm, Forecast
from rlpc_core.signals import Array, Mask
from rlpc_core.supervision import alarms
from rlpc_core.supervision.odds import FIRST_REACH, LIMIT
from rlpc_core.supervision.repeats import FROZEN, Repeats
from rlpc_core.supervision.screen import ABSURD
from rlpc_core.supervision.tolerance import WARM_UP

MEMORY = 50
"""A site's usual departure from the rest of its wafer is the mean of about so many."""
SPARE = 3
"""With so many sites for each input, no recipe moves one site alone, and no real change does."""


class SiteScreen:
    """A site is at odds if its error is far from the median error of its wafer.

    It is let in when the next wafer is at odds there too, for then the shape has changed. But a
    site that is far off all alone stays out, and so does one that is frozen.
    """

    def __init__(self, name: str, sites: int, inputs: int) -> None:
        self._name, self._spare = name, sites >= SPARE * inputs
        # The tail beyond this is that beyond LIMIT over the number of sites.
        self._limit = math.sqrt(LIMIT**2 + 2 * math.log(sites))
        self._count, self._sizes = 0, np.zeros(sites)
        self._odd = np.zeros(sites)  # 1 or −1 where the last wafer was at odds
        self._repeats = [Repeats() for _ in range(sites)]

    def repeated(self, readings: Array) -> bool:
        """Whether every site that was read has the value that it had last time."""
        pairs = zip(readings.tolist(), self._repeats, strict=True)
        return all(y != y or y == repeats.reading for y, repeats in pairs)

    def judge(self, readings: Array, forecast: Forecast, run: int) -> tuple[Mask, list[Alarm]]:
        """The sites to set aside, and the alarms for those that were not aside already."""
        frozen, raised = np.zeros(len(readings), dtype=bool), []
        if not self.repeated(readings):  # or else it is the whole gauge
            fresh = []
            for site, (y, repeats) in enumerate(zip(readings.tolist(), self._repeats, strict=True)):
                if y == y and repeats.chance(y, run, 0.0) < FROZEN:
                    fresh += [] if repeats.reported else [site]
                    frozen[site] = repeats.reported = True
            raised += [alarms.frozen_sites(self._name, fresh)] if fresh else []
        odd, fresh = self._at_odds(
            np.where(frozen, math.nan, readings - forecast.mean), forecast.sd
        )
        raised += [alarms.outlying_sites(self._name, fresh)] if fresh else []
        return frozen | odd, raised

    def _at_odds(self, errors: Array, sd: Array) -> tuple[Mask, list[int]]:
        aside, read = np.zeros(len(errors), dtype=bool), np.isfinite(errors)
        if read.sum() < 3:  # of two sites, neither can be blamed
            return aside, []
        apart = np.where(read, errors - np.median(errors[read]), 0.0)
        size, usual = np.abs(apart), NORMAL_RATIO * np.maximum(self._sizes, np.median(self._sizes))
        known = self._count >= WARM_UP and np.isfinite(sd[read]).all()
        if known:
            scale = np.fmax(usual * (1 + 4 / self._count), sd)
            far = size > self._limit * scale
        else:  # a new shape may be anything, but for one site that is absurd beside all others
            scale = np.maximum(usual, NORMAL_RATIO * np.median(size[read]))
            far = (size > ABSURD * scale) & (scale > 0) & self._spare
        again = far & (self._odd * apart > 0)
        alone = self._spare and again.sum() == 1 and bool((size > FIRST_REACH * scale)[again].all())
        aside = far if alone else far & ~again
        self._odd = np.where(read, far * np.sign(apart), self._odd)
        if np.isfinite(sd[read]).all():
            self._count = min(self._count + 1, MEMORY)
            self._sizes += (read & ~far) * (size - self._sizes) * 2 / (self._count + 1)
        return aside, np.flatnonzero(far & ~again).tolist()

    def save(self) -> list[Any]:
        """As JSON data."""
        repeats = [list(astuple(each)) for each in self._repeats]
        return [self._count, self._sizes.tolist(), self._odd.tolist(), repeats]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        self._count, self._sizes, self._odd = state[0], np.array(state[1]), np.array(state[2])
        self._repeats = [Repeats(*each) for each in state[3]]
