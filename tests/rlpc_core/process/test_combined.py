"""Rates, sites and gains by context, and all the keys at once."""

import json

import numpy as np
import pytest

from rlpc_core import Input, Output, Place, Rate, create

TIME = Input("time", 5, 400, 80)
SHAPES = np.array([[1.0, 0.7, 0.3, 0.0, 0.0], [0.0, 0.0, 0.3, 0.7, 1.0]]).T


@pytest.mark.parametrize("kind", ["adaptive", "model"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_rate_needs_no_gain_and_answers_the_incoming_thickness(kind, sign):
    rate = Rate("time", **{"adds_to" if sign > 0 else "removes_from": "incoming"})
    outputs, random = [Output("y", 9000 + sign * 4000, rate=rate)], np.random.default_rng(0)
    controller, misses = create(kind, [TIME], outputs, feedforward=["incoming"]), []
    for run in range(80):
        known = {"incoming": random.normal(9000, 800)}
        recipe = controller.recommend(feedforward=known)
        y = known["incoming"] + sign * (52 - 0.03 * run) * recipe.inputs["time"]
        controller.observe(recipe.inputs, {"y": y + random.normal(0, 10)}, feedforward=known)
        misses.append(y - outputs[0].target)
        assert recipe.status != "exploring"
    assert np.mean(np.square(misses[30:])) < 10**2
    estimate = controller.describe(np.array([80.0]), Place(80, 0, 81, "", np.array([9000.0])))
    assert estimate.gain["y"]["time"] == pytest.approx(sign * 49.6, rel=0.02)
    assert estimate.feedforward["y"]["incoming"] == 1


def test_a_reading_that_gives_no_rate_is_not_learned_and_says_so():
    controller = create("adaptive", [TIME], [Output("y", 500, rate=Rate("time"))])
    [alarm] = controller.observe({"time": 80}, {"y": -3}).alarms
    assert "gives no rate" in alarm.detail
    assert controller.recommend().inputs == {"time": 80}


@pytest.mark.parametrize("gain", [None, {"y": {"a": 4 * SHAPES[:, 0], "b": 6 * SHAPES[:, 1]}}])
def test_a_profile_is_levelled_though_sites_fail(gain):
    inputs, random = [Input(name, -9, 9, 0, explore=1) for name in "ab"], np.random.default_rng(0)
    controller = create("adaptive", inputs, [Output("y", 0, sites=5)], gain=gain)
    rest, misses = np.array([2.0, -4.0, 2.0, 0.0, 0.0]), []
    rest -= SHAPES @ np.linalg.lstsq(SHAPES, rest)[0]  # no recipe can mend this
    for run in range(120):
        recipe = controller.recommend()
        miss = SHAPES @ (5 * np.array([*recipe.inputs.values()]) + [8 + 0.1 * run, -6])
        sites = [None if random.random() < 0.1 else y + random.normal() for y in miss + rest]
        controller.observe(recipe.inputs, {"y": sites})
        misses.append(np.mean(miss**2))
    assert np.mean(misses[60:]) < 0.15
    assert recipe.profile["y"] == pytest.approx(rest, abs=1)


@pytest.mark.parametrize("products", [2, 14])
def test_each_context_moves_by_its_own_gain(products):
    """Beyond a few patterns, the gains keep their configured ratios."""
    gains = {str(product): (-2.0) ** (product % 4) + product / 20 for product in range(products)}
    own = {product: {"gain": {"y": {"u": 1.2 * gain}}} for product, gain in gains.items()}
    signals, random = ([Input("u", -99, 99, 0)], [Output("y", 0)]), np.random.default_rng(0)
    controller, misses = create("adaptive", *signals, context=["p"], by_context=own), []
    for run in range(200):
        context = {"p": str(run % products)}
        inputs = controller.recommend(context=context).inputs
        misses.append(gains[context["p"]] * inputs["u"] + 0.1 * run)
        controller.observe(inputs, {"y": misses[-1] + random.normal()}, context=context)
    assert np.mean(np.square(misses[100:])) < 0.5


@pytest.mark.parametrize("kind", ["adaptive", "model"])
def test_with_every_key_a_restart_changes_nothing(kind):
    keys = {
        "inputs": [TIME, Input("tilt", -5, 5, 0, explore=1)],
        "outputs": [Output("y", 4000, sites=3, rate=Rate("time", removes_from="incoming"))],
        "context": ["chamber", "product"],
        "hardware": ["chamber"],
        "feedforward": ["incoming"],
        "reference_gauge": "A",
        "by_context": {"*/1": {"inputs": {"time": {"initial": 70}}}},
    }
    steady, restarted, random = create(kind, **keys), create(kind, **keys), np.random.default_rng(0)
    misses = []
    for run in range(90):
        context = {"chamber": random.integers(2), "product": random.integers(2)}
        known = {"context": context, "feedforward": {"incoming": random.normal(8000, 100)}}
        if run % 9 == 0:
            state, restarted = json.dumps(restarted.save(), allow_nan=False), create(kind, **keys)
            restarted.restore(json.loads(state))
        recipe = steady.recommend(**known)
        assert restarted.recommend(**known) == recipe
        time, tilt = recipe.inputs.values()
        rates = 50 + 7 * context["product"] + context["chamber"] + (tilt - 1) * np.array([-1, 0, 1])
        y = known["feedforward"]["incoming"] - rates * time
        misses.append(np.mean((y - 4000) ** 2))
        gauge = "AB"[run // 7 % 2]
        reading = {"y": y + random.normal(0, 10, 3) + 30 * (gauge == "B")}
        for controller in (steady, restarted):
            controller.observe(recipe.inputs, reading, gauge=gauge, **known)
            if run == 50:
                controller.new_path(context={"chamber": 1})
    assert np.mean(misses[60:]) < 10**2


def test_exploring_stays_near_the_initial_recipe_when_many_recipes_would_do():
    inputs = [Input("time", 1, 100, 10, explore=1), Input("idle", 0, 100, 50, explore=1)]
    outputs = [Output("y", 19, sites=3, goal="at_least", rate=Rate("time"))]
    controller, random = create("adaptive", inputs, outputs), np.random.default_rng(0)
    for _ in range(40):
        recipe = controller.recommend()
        assert recipe.status != "converged"
        assert recipe.inputs == pytest.approx({"time": 10, "idle": 50}, abs=1.5)
        controller.observe(recipe.inputs, {"y": random.normal(2 * recipe.inputs["time"], 0.3, 3)})
