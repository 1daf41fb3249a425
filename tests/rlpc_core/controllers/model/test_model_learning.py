"""From no knowledge to the floor."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rlpc_core import Input, Output, Place, Run, SettingError, create
from sim_broker.processes.paper import CmpLinear, CmpQuadratic
from sim_broker.processes.rescaled import RescaledLinear, RescaledQuadratic
from tests.support.needs import in_soak

NEXT = Place(10**6, 10**6, 1, "", np.zeros(0))


@pytest.mark.parametrize(
    "limits",
    [in_soak({}), in_soak({"initial": 0}), {"initial": 0, "explore": None}, {"max_step": 50}],
    ids=str,
)
def test_linear_reaches_the_floor_from_near_or_far(rig, limits):
    loops = [rig(limits=limits, seed=seed) for seed in range(5)]
    for loop in loops:
        loop.play(12)
        assert loop.statuses.count("exploring") <= 11
    assert np.mean([loop.ratio(18) for loop in loops]) < 2
    assert np.mean([loop.ratio(120) for loop in loops]) < 1.1


def test_linear_reaches_the_floor_from_a_corner_of_the_range(rig):
    """It takes longer, since the limits push the recipe where it has not been."""
    loop = rig(limits={"initial": 200})
    loop.play(270)
    assert loop.statuses.count("exploring") <= 11
    assert loop.ratio(330) < 1.03


@pytest.mark.parametrize(
    "process",
    [in_soak(CmpLinear), in_soak(RescaledLinear), in_soak(CmpQuadratic), RescaledQuadratic],
)
def test_settles_at_the_floor_with_honest_intervals(rig, process):
    loop = rig(process())
    loop.play(270)
    assert loop.ratio(900) < 1.03
    assert 0.93 < np.mean(loop.covered) < 0.97


@pytest.mark.parametrize("limits", [{"initial": 1.5}, in_soak({"max_step": 0.3})], ids=str)
def test_quadratic_gets_past_its_local_minima(rig, limits):
    loops = [rig(CmpQuadratic(), limits, seed=seed) for seed in range(4)]
    for loop in loops:
        loop.play(90)
    assert np.mean([loop.ratio(60) for loop in loops]) < 1.15  # a local minimum costs 10 and more


def test_the_first_experiment_stays_within_explore_and_on_the_grid(rig):
    loop = rig(limits={"resolution": 4, "initial": 40})
    loop.play(8)
    assert {v for recipe in loop.recipes for v in recipe.inputs.values()} > {40}
    assert all(v in range(32, 49, 4) for recipe in loop.recipes for v in recipe.inputs.values())


@pytest.mark.parametrize("process", [CmpLinear, CmpQuadratic])
def test_is_exact_without_noise(rig, process):
    loop = rig(process(), noisy=False)
    loop.play(20)
    assert np.abs(loop.play(100)).max() < 0.01
    assert loop.statuses[-1] == "converged"


def test_an_input_without_effect_is_left_nearly_alone(rig):
    process = CmpLinear()
    process.gain = process.gain * [1, 1, 1, 0]
    loop = rig(process)
    loop.play(30)
    assert loop.ratio(120) < 1.1
    *others, idle = np.ptp([list(recipe.inputs.values()) for recipe in loop.recipes[30:]], axis=0)
    assert idle < max(others) / 2


def test_fewer_inputs_than_outputs_give_the_weighted_compromise():
    outputs = [Output("a", 2), Output("b", 6, weight=3)]
    controller, random = (
        create("model", [Input("u", -20, 20, 0)], outputs),
        np.random.default_rng(0),
    )
    for _ in range(100):
        inputs = controller.recommend().inputs
        controller.observe(inputs, {y: inputs["u"] + random.normal(0, 0.1) for y in "ab"})
    assert controller.recommend().inputs["u"] == pytest.approx(5, abs=0.15)


@pytest.mark.parametrize(("delay", "every"), [(3, 1), (0, 5), (7, 5)])
def test_explores_while_readings_are_late_or_sampled(rig, delay, every):
    loop = rig(delay=delay, every=every)
    loop.play(60 * every)
    assert loop.statuses.count("exploring") <= 12 * every + delay
    assert loop.ratio(60 * every) < 1.15


def test_an_output_that_is_never_measured_does_not_hold_up_the_other(rig):
    loop = rig()
    errors = loop.play(150, misread=lambda _, y: y * [1, np.nan])
    assert np.mean(errors[60:, 0] ** 2) < 0.1
    assert loop.recipes[-1].predicted["non_uniformity"] is None


def test_learns_nothing_false_from_a_tool_that_ignores_the_recipe(rig):
    loop, own = rig(), np.array([10.0, -100, 100, 0])
    loop.play(90, used=lambda *_: own)
    assert set(loop.statuses) == {"exploring"}
    assert loop.controller.describe(own, NEXT).gain["removal_rate"] == {}
    loop.play(30)
    assert loop.ratio(300) < 1.1


def test_a_history_spares_the_experiment(rig):
    loop, random = rig(), np.random.default_rng(1)
    loop.play(90, used=lambda *_: loop.controller.signals.initial + random.uniform(-10, 10, 4))
    assert loop.ratio(30) < 1.3
    assert "exploring" not in loop.statuses[90:]


@pytest.mark.parametrize("when", [0, 4, 9])
@pytest.mark.parametrize("size", [20, 1e4])
def test_a_wild_reading_in_the_first_experiment_leaves_no_trace(rig, when, size):
    loop = rig()
    loop.play(60, misread=lambda run, y: y + (run == when) * size * CmpLinear.noise)
    assert loop.ratio(90) < 1.1
    noise = loop.controller.describe(np.zeros(4), NEXT).noise
    assert list(noise.values()) == pytest.approx(CmpLinear.noise, rel=0.2)


def test_the_estimate_holds_the_truth_within_its_errors(rig):
    loop = rig()
    loop.play(300)
    estimate = loop.controller.describe(np.array(loop.last), NEXT)
    gain, sd = ([list(r.values()) for r in t.values()] for t in (estimate.gain, estimate.gain_sd))
    assert (np.abs(gain - CmpLinear.gain) < 4 * np.array(sd)).all()
    assert np.max(sd) < 0.1 * CmpLinear.gain.max()
    # In closed loop the recipe follows the period, so the drift is only as sure as the gain.
    assert (np.abs(list(estimate.drift.values()) - CmpLinear.drift) < 4 * np.max(sd, axis=1)).all()


@pytest.mark.parametrize("setting", ["epsilon", "eta"])
def test_converged_needs_both_thresholds(rig, setting):
    loop = rig(settings={setting: 1e-9})
    loop.play(150)
    assert set(loop.statuses[20:]) == {"learning"}


def test_a_users_own_terms_may_be_redundant_and_undefined_outside_the_range():
    def terms(inputs):
        return [1.0, math.sqrt(inputs["time"]), 2 * math.sqrt(inputs["time"])]

    controller = create("model", [Input("time", 0, 100, 0)], [Output("oxide", 80)], model=terms)
    random = np.random.default_rng(0)
    for _ in range(80):
        inputs = controller.recommend().inputs
        controller.observe(
            inputs, {"oxide": 10 + 10 * inputs["time"] ** 0.5 + random.normal(0, 0.3)}
        )
    recipe = controller.recommend()
    assert recipe.inputs["time"] == pytest.approx(49, abs=0.5)
    assert recipe.status == "converged"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "quadratc"}, "did you mean 'quadratic'"),
        ({"model": lambda inputs: [inputs["nope"]]}, "KeyError"),
        ({"model": lambda _: 3.0}, "list of finite numbers"),
        ({"eta": 0}, "eta: must be a number above 0"),
    ],
)
def test_a_bad_setting_is_named(rig, settings, message):
    with pytest.raises(SettingError, match=message):
        rig(settings=settings)


@pytest.mark.parametrize("process", [CmpLinear, CmpQuadratic])
def test_what_was_learned_outlasts_new_limits(rig, process):
    loop = rig(process())
    loop.play(90)
    inputs = [replace(i, min=2 * i.min, initial=i.min, explore=None) for i in process.inputs]
    other = create("model", inputs, process.outputs, model=process.controller["model"])
    other.restore(loop.controller.save())
    loop.controller = other
    assert loop.ratio(30) < 1.15


@pytest.mark.parametrize("model", ["linear", "quadratic"])
def test_absurd_readings_leave_a_state_that_restores(model):
    random = np.random.default_rng(0)
    for _ in range(4):
        controller = create(
            "model",
            [Input("a", 0, 1e-3, 0), Input("b", -1e4, 1e4, 0)],
            [Output("y", 1), Output("z", 0)],
            feedforward=["f"],
            context=["c"],
            model=model,
            screen=False,
        )
        for run in range(70):
            odd = random.choice([0, 1e-30, 1e30, -1e30, 1], 5)
            values = np.where(random.random(5) < 0.1, odd, random.choice([0, 1e-3]))
            place = Place(run, run // 20, run % 20 + 1, str(run % 3), values[4:])
            controller.learn(Run(place, values[:2], values[2:4]))
            if run % 10 == 9:
                recipe = controller.plan(place, np.array([1.0, 0]), [0.0, 0.0])
                assert 0 <= recipe.inputs["a"] <= 1e-3
        controller.restore(controller.save())


def test_first_readings_that_fit_exactly_by_chance_do_not_outlaw_the_noise():
    controller = create("model", [Input("u", 0, 30, 10)], [Output("y", 50)])
    for run in range(30):
        u = 5 + run * 7 % 11
        controller.observe({"u": u}, {"y": 2 * u + 30 + (run % 3 - 1) / 5})
    estimate = controller.describe(np.array([10.0]), NEXT)
    assert estimate.noise["y"] == pytest.approx(0.16, rel=0.3)
    assert estimate.gain["y"]["u"] == pytest.approx(2, abs=0.02)
