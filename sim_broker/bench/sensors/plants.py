"""The benchmark's variants of the wandering chamber and of the high-mix scanner."""

from types import MappingProxyType

import numpy as np

from rlpc_core import Output, Rate
from sim_broker.processes.effects import Effect, Mix, numbered
from sim_broker.processes.lithography import HighMix
from sim_broker.processes.plant import RatePlant
from sim_broker.processes.sensed import WANDER, Wandering

_PRODUCTS = Mix(numbered("P", 6), lot=(1, 5), skew=0.5)


class Walk(Wandering):
    """It is never cleaned. Its gain is the nominal one, so a guess is off by a known factor."""

    gain_spread = 0.0
    effects: tuple[Effect, ...] = (Effect(spread=3.0, wander=WANDER),)


class Steady(Walk):
    """It hardly wanders, so that whatever sensors add to the recipe shows."""

    effects = (Effect(spread=3.0, wander=0.1),)


class RateWalk(RatePlant, Walk):
    """The rate wanders, by as much of the noise."""

    outputs = (Output("thickness", 2500, rate=Rate("dep_time")),)
    controller = MappingProxyType({"kind": "adaptive"})
    rate = 12.5
    effects = (Effect(spread=3.0, wander=WANDER, shape=np.diag(Walk.noise / 2500)),)


class ProductWalk(Walk):
    """Six products, each with an offset."""

    context = ("product",)
    mix = MappingProxyType({"product": _PRODUCTS})
    effects = (*Walk.effects, Effect(("product",), spread=3.0))


class ChamberWalk(Walk):
    """Three chambers, each of which wanders by itself until its clean."""

    context = hardware = ("chamber",)
    mix = MappingProxyType({"chamber": Mix(tuple("ABC"))})
    effects = (Effect(("chamber",), spread=3.0, wander=WANDER, renewed=True),)


class MaintainedMix(HighMix):
    """Maintenance comes every 97 runs, out of step with any fixed plan, and moves it by some 3σ."""

    path_length = 97
    effects = (
        *HighMix.effects[:-1],
        Effect(spread=3.0, wander=0.08, wear_spread=0.005, renewed=True),
    )


class RareProducts(MaintainedMix):
    """Twenty products without layers, of which most are rare, and more maintenance."""

    context = ("product",)
    path_length = 63
    mix = MappingProxyType({"product": Mix(numbered("P", 20), lot=(1, 3), skew=1.5)})
    effects = (Effect(("product",), spread=3.0), MaintainedMix.effects[-1])
