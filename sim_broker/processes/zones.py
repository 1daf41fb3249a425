"""A furnace with two heated zones. Its numbers are invented."""

from types import MappingProxyType

import numpy as np

from rlpc_core import Input, Output
from rlpc_core.signals import Array
from sim_broker.processes.paper import Drifting


class TwoZone(Drifting):
    """Each heater thickens the film in its own zone, and less so in the other. Both drift."""

    inputs = (
        Input("centre_heater", 0, 400, initial=200, explore=2),
        Input("edge_heater", 0, 400, initial=200, explore=2),
    )
    outputs = (Output("centre", 1000), Output("edge", 980))
    path_length = 400
    controller = MappingProxyType(
        {
            "kind": "adaptive",
            "gain": {
                "centre": {"centre_heater": 4.0, "edge_heater": 1.0},
                "edge": {"centre_heater": 1.0, "edge_heater": 4.0},
            },
        }
    )
    at_initial: Array = np.array([1004.0, 977.0])
    gain: Array = np.array([[5.0, 1.5], [1.0, 4.5]])
    drift, noise = np.array([0.1, -0.06]), np.array([2.0, 2.0])
    floor = float(noise @ noise)

    def response(self, inputs: Array) -> Array:
        return np.add(self.at_initial, self.gain @ (inputs - self.signals.initial))
