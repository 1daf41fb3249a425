"""Signals, the limits of an input, and rounding to resolutions."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rlpc_core import Input, Output, SignalError, Signals, create
from rlpc_core.limits.window import confine, window

DEPTH = Output("depth", 90)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    grid=st.sampled_from([None, 0.1, 0.25, 3.0, 1e-7]),
    step=st.none() | st.floats(3, 50),
    low=st.floats(-100, 0),
    high=st.floats(1, 100),
    last=st.floats(-200, 200),
    wanted=st.floats(-1e30, 1e30) | st.floats(-100, 100),
)
def test_a_confined_value_keeps_every_limit(grid, step, low, high, last, wanted):
    signal = Input("time", low, high, initial=0, max_step=step, resolution=grid)
    value = confine(signal, wanted, *window(signal, last))
    assert low <= value <= high
    if grid:
        assert abs(math.remainder(value / grid, 1)) < 1e-6
    if step and low <= last <= high:
        assert abs(value - last) <= step + (1e-8 * grid if grid else 0)


def test_the_range_wins_over_max_step():
    assert window(Input("time", 0, 10, initial=5, max_step=1), last=50) == (10, 10)


def test_limits_off_the_grid_move_inwards():
    assert window(Input("time", 0.05, 0.95, initial=0.5, resolution=0.1), last=0.5) == (0.1, 0.9)


def test_a_multiple_is_a_round_decimal():
    assert confine(Input("time", 0, 1, initial=0, resolution=0.1), 0.31, 0, 1) == 0.3


def test_a_fine_input_makes_up_for_rounding_a_coarse_one():
    inputs = [Input("cycles", 0, 100, 10, resolution=1), Input("trim", -10, 10, 0, resolution=0.01)]
    controller = create("ewma", inputs, [DEPTH], gain={"depth": {"cycles": 9, "trim": 1}}, weight=1)
    controller.observe({"cycles": 10, "trim": 0}, {"depth": 77})
    recipe = controller.recommend()
    assert recipe.inputs["cycles"] == 11
    assert recipe.predicted["depth"] == pytest.approx(90, abs=0.01)


@pytest.mark.parametrize(
    ("signal", "key"),
    [
        (Input("time", 5, 1, 2), "max"),
        (Input("time", 0, 1, 2), "initial"),
        (Input("time", 0, math.inf, 0), "max"),
        (Input("time", 0, 1, 0, max_step=0), "max_step"),
        (Input("time", 0, 1, 0.25, resolution=0.1), "initial"),
        (Input("time", 0, 1, 0, max_step=0.05, resolution=0.1), "max_step"),
        (Input("time", 0, 1, 0, explore=-1), "explore"),
    ],
)
def test_a_mistake_in_an_input_is_named(signal, key):
    with pytest.raises(SignalError, match=f"'time': {key} "):
        Signals([signal], [DEPTH])


def test_signals_need_names_of_their_own():
    with pytest.raises(SignalError, match="'depth' names 2"):
        Signals([Input("time", 0, 1, 0)], [DEPTH], feedforward=["depth"])


def test_arrays_follow_the_signals_order():
    signals = Signals([Input("b", 0, 9, 0), Input("a", 0, 9, 0)], [DEPTH, Output("width", 1)])
    assert signals.input_array({"a": 1, "b": 2}).tolist() == [2, 1]
    np.testing.assert_equal(signals.output_array({"width": 3}), [math.nan, 3])


def test_different_contexts_have_different_keys():
    signals = Signals([Input("time", 0, 1, 0)], [DEPTH], context=["product", "layer"])
    assert signals.context_key({"product": "a/b", "layer": "c"}) == "a%2Fb/c"
    assert signals.context_key({"layer": "b/c", "product": "a"}) == "a/b%2Fc"
