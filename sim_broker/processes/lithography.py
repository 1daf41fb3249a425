"""A scanner in a high-mix fab. The numbers are invented."""

from types import MappingProxyType

import numpy as np

from rlpc_core import Input, Output
from sim_broker.processes.effects import Effect, Mix, numbered
from sim_broker.processes.plant import Plant


class HighMix(Plant):
    """Overlay, in nm, of 25 products × 12 layers. A few products make most of the lots.

    Three lots in ten are measured, one to ten lots late.
    """

    inputs: tuple[Input, ...] = (Input("correction", -40, 40, initial=0),)
    outputs: tuple[Output, ...] = (Output("overlay", 0),)
    context: tuple[str, ...] = ("product", "layer")
    controller = MappingProxyType({"kind": "adaptive", "gain": {"overlay": {"correction": 1.0}}})
    metrology = MappingProxyType({"share": 0.3, "delay": 1, "shuffle": 10})
    path_length, gain_spread, noise = 1000, 0.1, np.array([1.0])
    mix = MappingProxyType(
        {"product": Mix(numbered("P", 25), skew=1.0), "layer": Mix(numbered("L", 12), skew=0.3)}
    )
    effects: tuple[Effect, ...] = (
        Effect(("product",), spread=2.5),
        Effect(("layer",), spread=3.0),
        Effect(("product", "layer"), spread=0.6),
        Effect(spread=2.0, wander=0.08, wear_spread=0.005, renewed=True),
    )


class Litho(HighMix):
    """The same scanner, with overlay in x and y, and the critical dimension (CD) set by dose."""

    inputs = (
        Input("shift_x", -40, 40, initial=0),
        Input("shift_y", -40, 40, initial=0),
        Input("dose", 20, 40, initial=30),
    )
    outputs = (Output("overlay_x", 0), Output("overlay_y", 0), Output("cd", 45, weight=4))
    controller = MappingProxyType(
        {
            "kind": "adaptive",
            "gain": {
                "overlay_x": {"shift_x": 1.0},
                "overlay_y": {"shift_y": 1.0},
                "cd": {"dose": -1.5},
            },
        }
    )
    noise = np.array([1.0, 1.0, 0.4])
