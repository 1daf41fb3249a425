import json

import numpy as np
import pytest

from rlpc_core import Input, Output, SensingController, SettingError, SignalError, create

SIGNALS = [Input("u", -100, 100, initial=0)], [Output("y", 0)]
GAIN = {"y": {"u": 1.0}}


def made():
    return SensingController(create("adaptive", *SIGNALS, sensors="auto", gain=GAIN))


def play(controller, levels, first=0):
    """One run in four is measured. Gives the misses, less the noise."""
    misses = []
    for run, level in enumerate(levels, first):
        noise = np.random.default_rng(run).normal(size=4)
        inputs = controller.recommend().inputs
        misses.append(inputs["u"] + level)
        controller.predict(inputs, {"current": level + 0.1 * noise[1:], "idle": None, "valve": 1})
        controller.observe(inputs, {} if run % 4 else {"y": misses[-1] + 0.3 * noise[0]})
    return misses


def test_it_follows_the_sensors_between_readings_and_goes_on_exactly_from_a_saved_state():
    levels, controller, twin = np.random.default_rng(0).normal(size=230).cumsum(), made(), made()
    misses = play(controller, levels[:202])
    assert np.mean(np.square(misses[100:])) < 1.7  # without sensors it is at least 2.5
    twin.restore(json.loads(json.dumps(controller.save(), allow_nan=False)))
    assert play(twin, levels[202:], 202) == play(controller, levels[202:], 202)


def test_mistakes_are_named():
    with pytest.raises(SettingError, match="cannot honour sensors"):
        create("ewma", *SIGNALS, sensors="auto", gain=GAIN)
    with pytest.raises(SettingError, match="needs `sensors`"):
        SensingController(create("adaptive", *SIGNALS))
    with pytest.raises(SignalError, match="'state' must be a number"):
        made().predict({"u": 0}, {"state": "open"})
