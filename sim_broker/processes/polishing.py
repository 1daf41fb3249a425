"""Chemical-mechanical polishing (CMP), by time and by zones. The numbers are invented."""

from collections.abc import Mapping
from itertools import pairwise
from types import MappingProxyType

import numpy as np
from numpy.random import Generator

from rlpc_core import Constraint, Input, Output, Rate
from rlpc_core.signals import Array
from sim_broker.processes.effects import Effect, Mix, numbered
from sim_broker.processes.plant import Plant, RatePlant

_FILMS = {"logic": (8000, 4000), "dram": (10600, 3600), "flash": (6500, 4000), "rf": (9500, 4500)}
"""Each product's usual incoming thickness and its target, in Å."""
_RATE, _MARGIN = 50.0, 300
_WHOLE = np.ones((1, 1))


class CmpTime(RatePlant):
    """Four products are polished by time, in seconds. Each scales the rate, and the pad wears."""

    inputs = (Input("polish_time", 10, 400, initial=80, max_step=40),)
    outputs = (
        Output(
            "thickness",
            4000,
            spec=(4000 - _MARGIN, 4000 + _MARGIN),
            rate=Rate("polish_time", removes_from="incoming"),
        ),
    )
    context, feedforward = ("product",), ("incoming",)
    by_context = MappingProxyType(
        {
            product: {
                "inputs": {"polish_time": {"initial": (film - target) / _RATE}},
                "outputs": {
                    "thickness": {"target": target, "spec": (target - _MARGIN, target + _MARGIN)}
                },
            }
            for product, (film, target) in _FILMS.items()
        }
    )
    controller = MappingProxyType({"kind": "adaptive"})
    path_length, rate, noise = 150, _RATE, np.array([12.0])
    mix = MappingProxyType({"product": Mix(tuple(_FILMS), lot=(1, 5))})
    effects = (
        Effect(("product",), spread=0.06, shape=_WHOLE),
        Effect(spread=0.02, wander=0.002, wear=-1e-3, wear_spread=3e-4, renewed=True, shape=_WHOLE),
        Effect(wander=0.006, memory=0, shape=_WHOLE),
    )

    def _incoming(self, context: Mapping[str, str], random: Generator) -> float:
        return float(random.normal(_FILMS[context["product"]][0], 120))


def zone_gains(sites: int, zones: int, blur: float = 1.0) -> Array:
    """Sites × zones, in Å per psi. A zone presses on its own ring, and less on its neighbours'."""
    radii, rings = np.linspace(0, 1, sites)[:, None], np.linspace(0, 1, zones)
    reach = np.exp(-0.5 * np.square((radii - rings) * (zones - 1) / (0.55 * blur)))
    return np.asarray(-120 * reach / reach.sum(1, keepdims=True))


class CmpZones(Plant):
    """A head with six pressure zones, and 21 sites from the centre to the edge.

    The edge polishes faster as the retaining ring wears, and by more than the membrane lets the
    outer zones make up for: neighbours must stay within 0.4 psi of each other.
    """

    sites, zones = 21, 6
    path_length = 200
    metrology = MappingProxyType({"dropout": 0.01})

    def __init__(self, seed: int = 0) -> None:
        names, radii = numbered("zone_", self.zones), np.linspace(0, 1, self.sites)
        self.inputs = tuple(Input(name, 1, 6, initial=3, max_step=0.5) for name in names)
        self.outputs = (Output("thickness", 2000, sites=self.sites),)
        self.constraints = tuple(Constraint({a: 1, b: -1}, -0.4, 0.4) for a, b in pairwise(names))
        slopes = zone_gains(self.sites, self.zones).T.round(1) + 0.0  # which turns −0 into 0
        gain = {"thickness": dict(zip(names, slopes.tolist(), strict=True))}
        self.controller = {"kind": "adaptive", "gain": gain}
        self.noise = np.full(self.sites, 8.0)
        waves = np.cos(np.pi * np.outer(radii, range(4))) / [1, 1, 1.5, 2]
        flat, edge = waves[:, :1], radii[:, None] ** 6
        self.effects = (
            Effect(spread=18, wander=0.8, shape=waves),
            Effect(spread=3, shape=np.eye(self.sites)),  # finer than any zone
            Effect(spread=10, wear=0.5, wear_spread=0.15, renewed=True, shape=flat),
            Effect(spread=10, wear=-0.6, wear_spread=0.1, renewed=True, shape=edge),
            Effect(wander=3, memory=0, shape=waves[:, :2]),
        )
        super().__init__(seed)

    def _true_gain(self, nominal: Array, random: Generator) -> Array:
        blur = np.exp(0.1 * random.standard_normal())
        return super()._true_gain(zone_gains(self.sites, self.zones, blur), random)
