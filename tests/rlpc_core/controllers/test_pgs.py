"""Algorithm 2."""

import json

import numpy as np
import pytest

from rlpc_core import Input, Output, Place, SettingError, create
from rlpc_core.controllers.pgs import register_distribution
from rlpc_core.process import distributions
from sim_broker import make_process
from tests.support.loops import (
    GAIN,
    NO_FEEDFORWARD,
    TARGET,
    control,
    disturbance,
    gain_of,
    play,
    show_history,
    single,
)
from tests.support.needs import in_soak

HERE = Place(10**6, 10**6, 1, "", NO_FEEDFORWARD)


def taught(name, paths=30, *, feedback=None, settings=None, **history):
    process = make_process(name, seed=1)
    signals = process.inputs, process.outputs
    controller = create("pgs", *signals, **(settings or {}))
    logger = (
        None if feedback is None else create("ewma", *signals, gain=gain_of(process), **feedback)
    )
    show_history(controller, process, paths, feedback=logger, **history)
    return controller


def floor_on_these_draws(name, paths):
    """The MSE of the best controller, on the draws of seed 2."""
    process = make_process(name, seed=2)
    if name == "drie":
        best = create("ghr", process.inputs, process.outputs, gain=gain_of(process))
        show_history(best, make_process(name, seed=1), 10)
        return control(best, process, paths)[0]
    changes = []
    for _ in range(paths):
        levels = [process.step(np.zeros(1)).item() for _ in range(process.path_length)]
        changes += np.diff(levels, prepend=90).tolist()
        process.new_path()
    return np.var(changes)


@pytest.mark.parametrize(
    ("name", "history"),
    [
        in_soak("drie", {}),
        in_soak("drie", {"feedback": {}}),
        in_soak("wiener", {"size": 0.005}),
        ("wiener", {"size": 0.45, "marked": False}),
        in_soak("gamma", {}),
        in_soak("gamma", {"feedback": {"weight": 0.6, "restart": True}, "marked": False}),
    ],
)
def test_near_the_floor_from_30_paths(name, history):
    controller = taught(name, **history)
    control(controller, make_process(name, seed=3), paths=1)
    mse, covered = control(controller, make_process(name, seed=2), paths=10)
    assert mse < 1.05 * floor_on_these_draws(name, 10)
    assert 0.93 < covered < 0.97


def test_noise_is_not_chased_on_a_noisy_drifting_tool():
    controller, process = taught("cmp-linear", 10), make_process("cmp-linear", seed=2)
    assert control(controller, process, paths=15)[0] < 1.3 * process.floor


def test_it_says_what_it_has_learned():
    belief = taught("wiener", 10).describe(np.zeros(1), HERE)
    error = belief.gain_sd["level"]["correction"]
    assert belief.gain["level"]["correction"] == pytest.approx(1.5, abs=4 * error)
    assert error < 0.01
    assert belief.drift["level"] == pytest.approx(0.66, abs=0.15)
    assert belief.noise["level"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("size", [in_soak(0), 1e-9, in_soak(1e-4)])
def test_a_history_that_hides_the_gain_leads_to_exploring(size):
    controller, process = taught("wiener", 5, size=size), make_process("wiener", seed=2)
    recipe = controller.recommend()
    assert recipe.status == "exploring"
    assert abs(recipe.inputs["correction"]) <= 10
    control(controller, process, paths=1)
    assert control(controller, process, paths=3)[0] < 1.25


def test_an_input_without_effect_is_explored_and_then_held():
    controller = single("pgs")
    played = play(controller, disturbance("white", 400) + 20, ratio=0)
    assert np.abs(played.recipes).max() <= 2
    assert np.ptp(played.recipes[-50:]) == 0


def test_exploring_sees_through_metrology_on_every_other_run():
    gauge = lambda run, y: np.nan if run % 2 else y  # noqa: E731
    assert play(single("pgs"), disturbance("white", 150) + 20, gauge=gauge).mse(100) < 2


@pytest.mark.parametrize("ratio", [0.5, 1.7])
def test_a_changed_gain_is_learned(ratio):
    controller = single("pgs")
    played = play(controller, disturbance("walk", 900), ratio=np.repeat([1, ratio], [600, 300]))
    assert played.mse(700) < 1.3
    assert controller.describe(np.zeros(1), HERE).gain["y"]["u"] == pytest.approx(
        ratio * GAIN, 0.25
    )


def test_maintenance_that_moves_nothing_keeps_the_level():
    played = play(single("pgs"), disturbance("walk", 500), path=50)
    assert np.abs(played.errors[200::50]).max() < 5


def test_more_contexts_than_columns_share_the_drift_and_keep_their_offsets():
    controller, random = single("pgs", context=["product"]), np.random.default_rng(0)
    offsets, errors = random.normal(0, 10, 30), []
    for run, level in enumerate(disturbance("drift", 330)):
        context = {"product": str(run % 30)}
        inputs = controller.recommend(context=context).inputs
        errors.append(GAIN * inputs["u"] + level + offsets[run % 30])
        controller.observe(inputs, {"y": TARGET + errors[-1]}, context=context)
    assert np.mean(np.square(errors[240:])) < 4
    controller.restore(json.loads(json.dumps(controller.save())))


@pytest.mark.parametrize(("power", "laws"), [(0, ["constant"]), (0.5, ["growing", "arima"])])
def test_the_variance_law_is_chosen_from_the_data(power, laws):
    steps = np.random.default_rng(0).standard_normal((15, 40)) * np.arange(1, 41) ** power
    controller = single("pgs")
    play(controller, steps.cumsum(axis=1).ravel(), path=40)
    assert controller.describe(np.zeros(1), HERE).notes[0].rstrip(".").split()[-1] in laws


@pytest.mark.parametrize("law", ["growing", "arima"])
def test_a_given_law_widens_the_interval_along_the_path(law):
    controller, process = taught("drie", 3, settings={"variance": law}), make_process("drie")
    widths = []
    for _ in range(60):
        recipe = controller.recommend()
        widths.append(np.ptp(recipe.interval["depth"]))
        controller.observe(recipe.inputs, process.run(recipe.inputs))
    assert widths[-1] > 2.5 * widths[3]


def test_the_printed_gradient_averages_to_the_expected_one():
    controller, recipe, target = taught("wiener", 5), np.array([2.0]), np.array([90.0])
    mean, sd = controller.forecast(recipe, HERE)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    samples = [controller.sample_gradient(recipe, mean + z * sd, HERE, target) for z in nodes]
    average = np.average(np.ravel(samples), weights=weights)
    assert average == pytest.approx(2 * 1.5 * (mean.item() - 90), rel=0.02)


@pytest.mark.parametrize("distribution", ["normal", "student"])
def test_the_printed_gradient_controls_less_well(distribution):
    settings = {"gradient": "sample", "distribution": distribution}
    controller = taught("wiener", 5, settings=settings)
    assert controller.recommend() == controller.recommend()
    assert (
        1.02 * floor_on_these_draws("wiener", 2)
        < control(controller, make_process("wiener", 2), 2)[0]
        < 5
    )


def test_a_distribution_of_ones_own(monkeypatch):
    class Logistic:
        def score(self, z):
            return 1.814 * np.tanh(0.907 * z)

        def draw(self, random):
            return random.logistic(0, 0.5513)

    monkeypatch.setitem(distributions.DISTRIBUTIONS, "logistic", None)
    register_distribution("logistic", Logistic())
    own, normal = (taught("gamma", 3, settings={"distribution": d}) for d in ("logistic", "normal"))
    drifts = [each.describe(np.zeros(1), HERE).drift["level"] for each in (own, normal)]
    assert 0.1 < drifts[0] < drifts[1]  # it discounts the large jumps


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variance": "arma"}, "did you mean 'arima'"),
        ({"distribution": "cauchy"}, "use one of normal, student"),
        ({"step": 0.01}, "only gradient: sample"),
        ({"gradient": "sample", "step": -1}, "above 0"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(SettingError, match=message):
        create("pgs", [Input("u", 0, 1, 0)], [Output("y", 0)], **settings)
