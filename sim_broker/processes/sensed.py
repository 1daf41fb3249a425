"""Tools that come with sensors, and are seldom measured. The numbers are invented."""

from types import MappingProxyType

import numpy as np

from rlpc_core import Input, Output
from sim_broker.processes.effects import Effect
from sim_broker.processes.plant import Plant
from sim_broker.processes.polishing import CmpTime

WANDER = 0.8
"""The standard deviation of a step of the random walk, in σ of the noise."""


class Wandering(Plant):
    """A chamber on a random walk between cleans. One run in ten is measured, three runs late."""

    inputs = (Input("dep_time", 100, 300, initial=200, explore=1),)
    outputs = (Output("thickness", 2500),)
    controller = MappingProxyType({"kind": "adaptive", "gain": {"thickness": {"dep_time": 12.5}}})
    metrology = MappingProxyType({"sample": 10, "delay": 3})
    sensors = MappingProxyType({})
    path_length, noise = 400, np.array([2.0])
    effects: tuple[Effect, ...] = (Effect(spread=3.0, wander=WANDER, renewed=True),)


class CmpSensors(CmpTime):
    """The polisher by time, with raw samples. Its gauge has time for one run in five."""

    metrology = MappingProxyType({"sample": 5, "delay": 2})
    sensors = MappingProxyType({"follow_context": 1.0, "counters": 2, "samples": 40})
    sampling = 0.2
