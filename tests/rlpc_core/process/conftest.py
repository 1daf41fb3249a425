import json

import numpy as np
import pytest

from rlpc_core import Input, Output, create


class Line:
    """y = 2u + whatever a test adds + N(0, 1), under a controller with the given description."""

    def __init__(self, kind="adaptive", seed=0, **keys):
        self.kind, self.random, self.alarms = kind, np.random.default_rng(seed), []
        self.keys = {"gain": {"y": {"u": 2}}} if kind == "adaptive" else {}
        self.keys |= {"inputs": [Input("u", -99, 99, 0, explore=2)], "outputs": [Output("y", 0)]}
        self.keys |= keys
        self.controller = create(kind, **self.keys)

    def run(self, extra=0.0, *, gauge=None, bias=0.0, **context):
        """One run, whose miss without the noise it gives. `bias` is in the reading alone."""
        inputs = self.controller.recommend(context=context).inputs
        miss = 2 * inputs["u"] + extra
        reading = {"y": miss + bias + self.random.normal()}
        self.alarms += self.controller.observe(inputs, reading, context=context, gauge=gauge).alarms
        return miss

    def restart(self):
        """Carry on from the saved state."""
        state, self.controller = self.controller.save(), create(self.kind, **self.keys)
        self.controller.restore(json.loads(json.dumps(state, allow_nan=False)))


@pytest.fixture
def line():
    return Line
