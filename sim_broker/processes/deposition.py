"""Deposition: with two gauges, with unlike products, and in a furnace. The numbers are invented."""

from types import MappingProxyType

import numpy as np

from rlpc_core import Constraint, Input, Output, Rate
from sim_broker.processes.effects import Effect, Mix
from sim_broker.processes.plant import Plant, RatePlant


class TwoGauges(Plant):
    """A chamber that wanders and drifts, and two gauges 3σ apart that measure it in spells."""

    inputs = (Input("dep_time", 100, 300, initial=200),)
    outputs = (Output("thickness", 2500),)
    reference_gauge: str | None = "gauge-1"
    gauges, gauge_offset = ("gauge-1", "gauge-2"), 3.0
    controller = MappingProxyType({"kind": "adaptive", "gain": {"thickness": {"dep_time": 12.5}}})
    path_length, noise = 1000, np.array([5.0])
    effects = (Effect(spread=3.0, wander=0.15, wear=0.03, wear_spread=0.02, renewed=True),)


_FILMS = {"liner": (40, 480, 12.0), "spacer": (110, 660, 6.0), "cap": (260, 650, 2.5)}
"""Each product's nominal time in seconds, its target in Å, and its gain."""


class FarProducts(Plant):
    """Three products whose recipes lie dozens of `max_step` apart, each with a gain of its own."""

    inputs = (Input("dep_time", 10, 400, initial=110, max_step=3),)
    outputs = (Output("thickness", 660),)
    context = ("product",)
    by_context = MappingProxyType(
        {
            product: {
                "inputs": {"dep_time": {"initial": time, "min": time / 2, "max": time * 1.5}},
                "outputs": {"thickness": {"target": target}},
                "gain": {"thickness": {"dep_time": gain}},
            }
            for product, (time, target, gain) in _FILMS.items()
        }
    )
    controller = MappingProxyType({"kind": "adaptive", "gain": {"thickness": {"dep_time": 6.0}}})
    path_length, noise = 400, np.array([2.0])
    mix = MappingProxyType({"product": Mix(tuple(_FILMS), lot=(1, 5))})
    effects = (
        Effect(("product",), spread=3.0),
        Effect(spread=1.0, wander=0.15, wear=0.04, wear_spread=0.02, renewed=True),
    )


_HEIGHTS = np.linspace(-1, 1, 7)
"""Where the monitor wafers stand in the boat, from the gas inlet at the bottom to the top."""
_HEATERS = {"bottom_trim": -1.0, "lower_trim": -0.5, "upper_trim": 0.5, "top_trim": 1.0}
_BENDS = np.column_stack([np.ones(7), _HEIGHTS / 2, _HEIGHTS**2 / 2])


class Furnace(RatePlant):
    """A batch furnace with five heated zones, and seven monitor wafers along the boat.

    Time, in minutes, sets the thickness. Four trims, in °C from the centre zone, level it against
    the depletion of the gas. The rate falls as the tube is coated, and depends on the load.
    """

    inputs = (
        Input("dep_time", 30, 120, initial=60),
        *(Input(name, -8, 8, initial=0, max_step=2) for name in _HEATERS),
    )
    outputs = (Output("thickness", 1500, spec=(1400, 1600), sites=7, rate=Rate("dep_time")),)
    context = ("load",)
    constraints = (
        Constraint({"bottom_trim": 1, "lower_trim": -1}, -3, 3),
        Constraint({"top_trim": 1, "upper_trim": -1}, -3, 3),
    )
    controller = MappingProxyType(
        {
            "kind": "adaptive",
            "gain": {
                "thickness": {
                    name: (24 * np.exp(-0.5 * np.square((_HEIGHTS - at) / 0.3))).round(1).tolist()
                    for name, at in _HEATERS.items()
                }
            },
        }
    )
    metrology = MappingProxyType({"dropout": 0.01})
    path_length, rate, noise = 100, 25.0, np.full(7, 4.0)
    mix = MappingProxyType({"load": Mix(("full", "half", "light"), skew=1.0)})
    effects = (
        Effect(spread=0.02, wander=0.001, shape=_BENDS),
        Effect(("load",), spread=0.01, shape=_BENDS[:, :2]),
        Effect(spread=0.005, wear=-3e-4, wear_spread=1e-4, renewed=True, shape=_BENDS[:, :2]),
        Effect(wander=0.002, memory=0, shape=_BENDS[:, :1]),
    )
