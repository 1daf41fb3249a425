"""Many products, products with recipes of their own, and a rate × time."""

import json

import numpy as np
import pytest

from rlpc_core import Input, Output, Place, Rate, Run, create
from rlpc_core.supervision.supervisor import supervisor_of

SIGNALS = [Input("u", -999, 999, 0)], [Output("y", 100)]
KEYS = {"context": ["product", "layer"], "gain": {"y": {"u": 2.0}}}


def high_mix(notebook, runs):
    """Products and layers differ by more than the budget, and few combinations come twice."""
    effects = np.random.default_rng(1).normal(0, 12, (2, 15))

    def wafer(run, inputs, known):
        product, layer = map(int, known["context"].values())
        return 100 + 2 * inputs[0] + effects[0, product] + effects[1, layer]

    loop = notebook(create("adaptive", *SIGNALS, **KEYS), wafer)
    mixed(loop, runs)
    return loop


def mixed(loop, runs, misread=lambda y, product: y):
    for product, layer in loop.random.integers(15, size=(runs, 2)).tolist():
        context = {"product": str(product), "layer": str(layer)}
        loop.run(context=context, misread=lambda y, product=product: misread(y, product))


def test_new_combinations_start_from_their_effects_and_a_fault_among_them_is_bounded(notebook):
    loop = high_mix(notebook, 150)
    assert not loop.held
    assert loop.mse(slice(100, None)) < 3
    mixed(loop, 25, lambda y, product: 130 + loop.random.standard_normal())
    assert loop.details("no_response")
    assert loop.worst(slice(150, None)) < 20


def test_what_is_kept_of_contexts_stops_growing():
    controller = create("adaptive", *SIGNALS, supervise=False, **KEYS)
    random, sizes = np.random.default_rng(0), []
    for run, noise in enumerate(random.standard_normal(340)):
        place = Place(run, 0, run + 1, f"{run % 29}/{run % 31}", np.zeros(0))
        controller.learn(Run(place, np.zeros(1), np.array([100 + noise])))
        if run in (269, 339):
            state = supervisor_of(controller).save()
            sizes.append(len(json.dumps(state)))
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.parametrize("first", [2, 40], ids=["during the first trial", "later"])
def test_a_product_starts_from_its_own_initial_and_is_corrected_by_its_own_gain(notebook, first):
    own = {"inputs": {"u": {"initial": 500}}, "gain": {"y": {"u": 0.5}}}
    keys = KEYS | {"context": ["product"], "by_context": {"far": own}}

    def wafer(run, inputs, known):
        far = known["context"]["product"] == "far"
        return 112 + (0.5 * (inputs[0] - 500) if far else 2 * inputs[0] - 24)

    loop = notebook(create("adaptive", *SIGNALS, **keys), wafer)
    for product in ["near"] * first + ["far", "near"] * 12:
        loop.run(context={"product": product})
    assert loop.recipes[first].inputs == {"u": 500}
    assert loop.worst(slice(first, None)) < 16
    assert loop.mse(slice(-12, None)) < 2.5


def test_a_rate_answers_its_incoming_thickness_while_a_dead_gauge_is_on_trial(notebook):
    output = Output("y", 1000, rate=Rate("time", removes_from="incoming"))
    controller = create(
        "adaptive", [Input("time", 1, 400, 100)], [output], feedforward=["incoming"]
    )
    loop = notebook(controller, lambda run, u, known: known["feedforward"]["incoming"] - 10 * u[0])
    for run, incoming in enumerate(loop.random.normal(2000, 60, 80).tolist()):
        dead = (lambda y: 1020 + loop.random.standard_normal()) if run >= 60 else None
        loop.run(feedforward={"incoming": incoming}, misread=dead)
    assert loop.mse(slice(2, 60)) < 2.5
    assert loop.details("no_response")
    assert loop.worst(slice(60, loop.held[0])) < 20
