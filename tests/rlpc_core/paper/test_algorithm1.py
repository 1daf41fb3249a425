import json
import math
from itertools import pairwise

import numpy as np
import pytest

from rlpc_core import Input, Output, SettingError, SignalError, Signals, StateError
from rlpc_core.printed import Algorithm1, EstimateThenOptimise, NoControl, quadratic
from sim_broker.paper import Repeatable

ETCHER = Signals([Input("time", 0, 100, initial=40, explore=10)], [Output("depth", 90)])
LOOSE = {"epsilon": 0.05, "eta": 0.05}


def etcher(mean, sd=0.1):
    """A simulator whose depth is `mean(time, past)` plus noise."""
    random = np.random.default_rng(0)
    return lambda inputs, past: {"depth": mean(inputs["time"], past) + random.normal(0, sd)}


def drifting(time, past):
    return 10 + 1.5 * time - 0.4 * past.period


def errors(path):
    return np.array([period.outputs["depth"] - 90 for period in path])


def step_through(controller, process, periods):
    """One path without the inner loop. Returns its MSE."""
    squares = 0
    for _ in range(periods):
        inputs = controller.recommend().inputs
        outputs = process.run(inputs)
        controller.observe(inputs, outputs)
        squares += sum((outputs[o.name] - o.target) ** 2 for o in process.outputs)
    controller.new_path()
    process.new_path()
    return squares / periods


def test_the_inner_loop_repeats_each_period_until_both_thresholds_are_met():
    calls, simulate = [], etcher(drifting)

    def spy(inputs, past):
        calls.append((past.period, inputs["time"]))
        return simulate(inputs, past)

    controller = Algorithm1(ETCHER)
    path = controller.run_path(spy, 10, **LOOSE)
    assert all(period.settled for period in path)
    assert abs(errors(path)).max() < 0.4
    assert calls[0] == (1, 40)
    for t, period in enumerate(path, 1):
        times = [time for when, time in calls if when == t]
        assert len(times) == period.trials >= 2
        assert times[-1] == period.inputs["time"] == pytest.approx(times[-2], abs=0.05)
        assert t == 1 or times[0] == path[t - 2].inputs["time"]  # u⁰ of the next period
    assert controller.parameters()["depth.time"] == pytest.approx(1.5, abs=0.03)
    assert controller.parameters()["depth.(period)"] == pytest.approx(-0.4, abs=0.03)


@pytest.mark.parametrize("tight", ["epsilon", "eta"])
def test_a_threshold_that_is_never_met_ends_at_max_trials(tight):
    thresholds = LOOSE | {tight: 1e-12}
    path = Algorithm1(ETCHER).run_path(etcher(drifting, sd=1), 2, **thresholds, max_trials=15)
    assert [(period.trials, period.settled) for period in path] == [(15, False)] * 2


def test_a_model_for_each_period_follows_a_gain_that_a_pooled_one_cannot():
    def ragged(time, past):
        return (1.5, 2.5, 1.1)[past.period - 1] * time

    each, pooled = Algorithm1(ETCHER, per_period=True), Algorithm1(ETCHER)
    for controller in (each, pooled):
        simulate = etcher(ragged)
        paths = [controller.run_path(simulate, 3, **LOOSE, max_trials=12) for _ in range(2)]
        assert (abs(errors(paths[-1])).max() < 0.5) == (controller is each)
    gains = [each.parameters(period)["depth.time"] for period in (1, 2, 3)]
    assert gains == pytest.approx([1.5, 2.5, 1.1], abs=0.03)
    with pytest.raises(StateError, match="period 4"):
        each.parameters(4)


def test_features_may_hold_past_outputs_and_inputs():
    def features(inputs, past):
        return {"one": 1, **inputs, "y1": past.value("depth"), "u2": past.value("time", lag=2)}

    def echoing(time, past):
        return time + 0.7 * past.runs[-1]["depth"] - 0.4 * past.value("time", 2) - 5

    controller = Algorithm1(ETCHER, features=features)
    path = controller.run_path(etcher(echoing, sd=0.5), 60, **LOOSE, max_trials=10)
    assert errors(path)[30:].std() < 0.65
    assert controller.parameters()["depth.y1"] == pytest.approx(0.7, abs=0.15)
    assert controller.parameters()["depth.u2"] == pytest.approx(-0.4, abs=0.06)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_a_model_that_is_not_linear_in_its_parameters(unit):
    def saturating(inputs, past, p):
        return {"depth": p["limit"] * (1 - math.exp(-inputs["time"] / p["tau"]))}

    signals = Signals(ETCHER.inputs, [Output("depth", 90 * unit)])
    controller = Algorithm1(signals, function=saturating, guess={"limit": 200 * unit, "tau": 20})
    simulate = etcher(lambda time, past: 120 * unit * (1 - math.exp(-time / 45)), sd=0.05 * unit)
    path = controller.run_path(simulate, 4, epsilon=0.1 * max(unit, 1), eta=0.05, max_trials=20)
    assert path[-1].inputs["time"] == pytest.approx(45 * math.log(4), abs=0.2)
    assert controller.parameters() == pytest.approx({"limit": 120 * unit, "tau": 45}, rel=0.02)


def test_every_trial_keeps_to_the_limits():
    limited = Input("time", 0, 50, initial=40, max_step=3, resolution=0.5, explore=30)
    simulate, steps = etcher(drifting), []

    def spy(inputs, past):
        steps.append(abs(inputs["time"] - past.value("time")))
        assert 0 <= inputs["time"] <= 50
        assert inputs["time"] % 0.5 == 0
        return simulate(inputs, past)

    path = Algorithm1(Signals([limited], ETCHER.outputs)).run_path(spy, 6, **LOOSE)
    assert max(steps) == 3
    assert [period.inputs["time"] for period in path] == [43, 46, 49, 50, 50, 50]


def test_the_quadratic_polisher_is_brought_to_its_floor():
    process = Repeatable("cmp-quadratic").process
    controller = Algorithm1(process.signals, features=quadratic)
    costs = [step_through(controller, process, 30) for _ in range(10)]
    assert np.mean(costs[4:]) < 1.3 * process.floor


def test_a_saved_state_carries_on_exactly():
    first, second = Algorithm1(ETCHER, per_period=True), Algorithm1(ETCHER, per_period=True)
    first.run_path(etcher(drifting), 3, **LOOSE)
    second.restore(json.loads(json.dumps(first.save())))
    paths = [each.run_path(etcher(drifting), 4, **LOOSE) for each in (first, second)]
    assert paths[0] == paths[1]


@pytest.mark.parametrize(
    ("reply", "words"),
    [({"depth": math.nan}, "'depth'"), ({"dept": 1}, "'dept'"), ([90], "by name .depth")],
)
def test_a_bad_reply_is_named_and_undoes_the_path(reply, words):
    controller, simulate = Algorithm1(ETCHER), etcher(drifting)
    controller.run_path(simulate, 2, **LOOSE)
    before = controller.save(), controller.parameters()
    with pytest.raises(SignalError, match=words):
        controller.run_path(lambda u, p: reply if p.period == 3 else simulate(u, p), 5, **LOOSE)
    assert (controller.save(), controller.parameters()) == before


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"features": lambda u, p: {"x": math.inf if u["time"] > 50 else 1}}, "feature 'x'"),
        ({"function": lambda u, p, theta: {"dpth": 1}, "guess": {"a": 1}}, "'dpth'"),
        ({"function": lambda u, p, theta: {"depth": p.value("tim")}, "guess": {"a": 1}}, "'tim'"),
    ],
)
def test_a_bad_model_is_named_and_changes_nothing(settings, words):
    controller = Algorithm1(ETCHER, **settings)
    before = controller.save()
    with pytest.raises(SignalError, match=words):
        controller.observe({"time": 60}, {"depth": 80})
    assert controller.save() == before


@pytest.mark.parametrize(
    ("key", "call"),
    [
        ("guess", lambda: Algorithm1(ETCHER, function=max)),
        ("guess.a", lambda: Algorithm1(ETCHER, function=max, guess={"a": math.nan})),
        ("features", lambda: Algorithm1(ETCHER, features="linear")),
        ("eta", lambda: Algorithm1(ETCHER).run_path(etcher(drifting), 1, epsilon=1, eta=0)),
        ("periods", lambda: Algorithm1(ETCHER).run_path(etcher(drifting), 0, **LOOSE)),
    ],
)
def test_a_bad_setting_is_named(key, call):
    with pytest.raises(SettingError, match=f"^{key}:"):
        call()


def test_oape_experiments_then_keeps_its_fit():
    process = Repeatable("cmp-linear").process
    controller = EstimateThenOptimise(process.signals)
    with pytest.raises(StateError, match="too few runs"):
        controller.stop_learning()
    assert min(step_through(controller, process, 30) for _ in range(20)) > 10 * process.floor
    controller.stop_learning()
    fitted = controller.parameters()
    assert np.mean([step_through(controller, process, 30) for _ in range(5)]) < 2 * process.floor
    assert controller.parameters() == fitted
    copy = EstimateThenOptimise(process.signals)
    copy.restore(controller.save())
    assert copy.recommend() == controller.recommend()


def test_no_control_never_moves():
    controller = NoControl(ETCHER)
    controller.observe({"time": 45}, {"depth": 10})
    assert controller.recommend().inputs == {"time": 40}


def test_a_repeated_period_is_drawn_afresh_from_the_same_past():
    wiener, trials = Repeatable("wiener"), {}

    def spy(inputs, past):
        outputs = wiener({"correction": 0}, past)
        trials.setdefault(past.period, []).append(outputs["level"])
        return outputs

    Algorithm1(wiener.process.signals).run_path(spy, 30, epsilon=1e-9, eta=1e-9, max_trials=4)
    steps = np.array([np.subtract(now, before[-1]) for before, now in pairwise(trials.values())])
    assert steps.mean() == pytest.approx(0.66, abs=0.3)
    assert steps.var(axis=1, ddof=1).mean() == pytest.approx(1, abs=0.45)
    assert steps.std() == pytest.approx(1, abs=0.2)
