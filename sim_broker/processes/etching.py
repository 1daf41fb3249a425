"""A cluster tool that trims the critical dimension (CD). The numbers are invented."""

from types import MappingProxyType

import numpy as np

from rlpc_core import Input, Output
from sim_broker.processes.effects import Effect, Mix, numbered
from sim_broker.processes.plant import Plant


class FourChambers(Plant):
    """Six products, in lots that are spread over four chambers. CD is in nm and time in seconds.

    Each chamber has an offset, and drifts at its own pace as its walls are coated, until its clean.
    """

    inputs = (Input("trim_time", 10, 90, initial=40),)
    outputs = (Output("cd", 32, spec=(30, 34)),)
    context = ("chamber", "product")
    hardware: tuple[str, ...] = ("chamber",)
    controller = MappingProxyType({"kind": "adaptive", "gain": {"cd": {"trim_time": -0.25}}})
    path_length, noise = 1000, np.array([0.15])
    mix = MappingProxyType(
        {"chamber": Mix(tuple("ABCD")), "product": Mix(numbered("P", 6), lot=(2, 8), skew=0.5)}
    )
    effects: tuple[Effect, ...] = (
        Effect(("product",), spread=3.0),
        Effect(("chamber",), spread=2.0),
        Effect(("chamber",), spread=1.0, wander=0.15, wear=0.1, wear_spread=0.04, renewed=True),
        Effect(wander=0.03),
    )


class EtchCluster(FourChambers):
    """The same cluster, where most of the error in the resist's CD carries over into the etch."""

    feedforward = ("resist_cd",)
    incoming, carry_over = (45.0, 0.5), 0.8
