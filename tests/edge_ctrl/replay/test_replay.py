"""A replay against the truth, which a simulator knows."""

from dataclasses import replace

import numpy as np
import pytest

from edge_ctrl.config import ToolConfig
from edge_ctrl.histories import History
from edge_ctrl.messages.alarms import FAULTS
from edge_ctrl.replay.response import Response, assume_response
from edge_ctrl.replay.scores import figure
from edge_ctrl.replay.study import replay
from edge_ctrl.replay.trial import Entrant, run_trial
from sim_broker.bench.closed_loop import open_loop, play
from sim_broker.gauge import Gauge
from sim_broker.processes import make_process
from sim_broker.tool.config import tool_config
from tests.edge_ctrl.loop.plant import Plant
from tests.support.needs import in_soak
from tests.support.tools import tool

CHAMBER = Response("given", np.array([[12.5]]), np.array([200.0]))
GAIN = {"thickness": {"dep_time": 12.5}}
ROUGH_GAIN = {"thickness": {"dep_time": 10.0}}
SETTINGS = {kind: {"gain": GAIN} for kind in ("adaptive", "ewma", "dewma", "vewma", "ghr")}


def logged(name, runs, seed=0):
    """The process under random recipes. Its disturbance depends on the seed alone."""
    past = list(open_loop(make_process(name, seed), runs, seed + 100))
    _, paths, periods, contexts, feedforward = map(list, zip(*(r.place for r in past), strict=True))
    inputs, outputs = np.array([r.inputs for r in past]), np.array([r.outputs for r in past])
    return History(inputs, outputs, np.array(feedforward), contexts, paths, periods, [])


def tool_for(name, **controller):
    return ToolConfig.model_validate(tool_config(make_process(name), **controller))


@pytest.mark.parametrize("kind", [*SETTINGS, "model", "pgs"])
@pytest.mark.parametrize(
    ("name", "delay"), [("maintenance", 0), ("products", 3), ("feedforward", 1)]
)
def test_a_replay_is_the_daemons_loop(kind, name, delay):
    history, settings = logged(name, 70), SETTINGS.get(kind, {})
    earlier = logged(name, 60, seed=1) if kind == "pgs" else None
    recipes = run_trial(tool_for(name), Entrant(kind, settings, earlier), history, CHAMBER, delay)
    misses = history.outputs + 12.5 * (recipes.inputs - history.inputs) - 2500
    real = play(
        make_process(name), {"kind": kind, **settings}, 70, Gauge(delay=delay), earlier or ()
    )
    np.testing.assert_allclose(misses, real.misses, atol=1e-4)


def test_a_diverging_loop_is_held_as_the_daemon_holds_it():
    history, wrong = logged("ima", 120), {"gain": {"thickness": {"dep_time": -12.5}}}
    outcome = run_trial(tool_for("ima"), Entrant("ewma", wrong), history, CHAMBER, 0)
    real = play(make_process("ima"), {"kind": "ewma", **wrong}, 120)
    assert "diverging" in real.alarms
    assert np.ptp(outcome.inputs[outcome.held_from :]) == 0
    misses = history.outputs + 12.5 * (outcome.inputs - history.inputs) - 2500
    np.testing.assert_allclose(misses, real.misses, atol=1e-4)


def against_the_loop(spec, slope, products, delay, shifts):
    """A replay under an assumed slope, and the daemon's loop on a tool that has it."""
    plant = Plant(spec, products, delay)
    plant.process = lambda u: 20 + slope * (u - 10)
    for plant.shift in shifts:
        plant.run()
    runs, inputs = len(shifts), np.array(plant.inputs)[:, None]
    outputs = np.array(plant.wafers)[:, None]
    contexts = [message["context"]["product"] for message in plant.messages]
    history = History(
        inputs, outputs, np.empty((runs, 0)), contexts, [0] * runs, [*range(1, runs + 1)], []
    )
    config, response = ToolConfig.model_validate(spec), Response("given", np.array([[slope]]), 10)
    entrant = Entrant(config.controller.kind, config.controller.settings)
    outcome = run_trial(config, entrant, history, response, delay)
    assert plant.alarms(*FAULTS) == [outcome.held_for]
    np.testing.assert_allclose(outcome.inputs, inputs, atol=1e-6)
    return outcome, history


@pytest.mark.parametrize("delay", [0, 2])
def test_each_context_is_held_as_the_daemon_holds_it(delay):
    """The tool hardly answers its recipe, which shows between products or once it has shifted."""
    spec = tool(y={"targets": {"B": 44}}, context=["product"])
    spec["controller"]["weight"] = 0.05
    outcome, _ = against_the_loop(spec, 0.05, "AB", delay, [0] * 30 + [-10] * 70)
    assert outcome.held_for == "no_response"
    assert outcome.held_from > 8


@pytest.mark.parametrize("delay", [0, 2])
def test_readings_outside_valid_end_in_the_daemon_s_hold_and_the_notes_say_so(delay):
    spec = tool(y={"target": 56, "valid": [40, 70]}, context=["product"])
    outcome, history = against_the_loop(spec, 20.0, "A", delay, [0] * 30)
    assert outcome.held_for == "invalid_readings"
    config = ToolConfig.model_validate(spec)
    summary = replay(config, history, kinds=["ewma"], gain=["y:u=20"], delay=delay).summary
    assert summary["controllers"]["ewma"]["held_for"] == "invalid_readings"
    assert any("outside 'valid' (invalid_readings)" in note for note in summary["notes"])


@pytest.mark.parametrize(
    ("name", "controller"),
    [
        ("ima", {"kind": "adaptive", "gain": ROUGH_GAIN}),
        ("products", {"kind": "dewma", "gain": ROUGH_GAIN}),
        in_soak("drift", {"kind": "model"}),
        in_soak("cmp-linear", {"kind": "model"}),
    ],
)
def test_with_an_estimated_gain_the_mse_is_within_a_tenth_of_the_truth(name, controller):
    tool, kind = tool_for(name, **controller), controller["kind"]
    summary = replay(tool, logged(name, 300), kinds=[kind]).summary
    real = play(make_process(name), controller, 300)
    assert summary["controllers"][kind]["mse"] == pytest.approx(real.mse(), rel=0.1)


@pytest.mark.parametrize("seed", [0, in_soak(1), in_soak(2)])
def test_with_an_estimated_curve_that_holds_once_the_experiment_is_over(seed):
    """The experiment's runs are far off target, and one other choice among them tips the whole."""
    name, settings = "cmp-quadratic", {"model": "quadratic"}
    tool, history = tool_for(name, kind="model", **settings), logged(name, 300, seed)
    response, _ = assume_response(tool, history, None, [])
    inputs = run_trial(tool, Entrant("model", settings), history, response, 0).inputs
    moved = history.outputs + response.effect(inputs) - response.effect(history.inputs)
    replayed = np.mean((moved - tool.signals.targets)[30:] ** 2)
    real = play(make_process(name, seed), {"kind": "model", **settings}, 300)
    assert replayed == pytest.approx(np.mean(real.misses[30:] ** 2), rel=0.1)


@pytest.mark.parametrize("kind", [*SETTINGS, "model", "pgs"])
def test_no_recipe_depends_on_what_came_later(kind):
    history, delay = logged("ima", 90), 2
    later = history.outputs + 6 * (np.arange(90) >= 60)[:, None]
    entrant = Entrant(kind, SETTINGS.get(kind, {}))
    one, other = (
        run_trial(tool_for("ima"), entrant, past, CHAMBER, delay).inputs
        for past in (history, replace(history, outputs=later))
    )
    assert np.flatnonzero(one != other)[0] == 60 + 1 + delay


def steady(outputs):
    runs = len(outputs)
    inputs, periods = np.full((runs, 1), 200.0), list(range(1, runs + 1))
    nothing = np.zeros((runs, 0))
    return History(inputs, 2500 + outputs[:, None], nothing, [""] * runs, [0] * runs, periods, [])


def verdict(outputs, kinds=("ewma", "adaptive")):
    return replay(tool_for("ima", gain=GAIN), steady(outputs), kinds=kinds).summary["verdict"]


@pytest.mark.parametrize("seed", range(4))
def test_on_white_noise_no_gain_is_claimed(seed):
    found = verdict(np.random.default_rng(seed).normal(size=100), kinds=())
    assert not found["helps"]
    assert "would not help" in found["text"]


def test_an_offset_calls_for_a_retune_and_a_drift_for_control():
    noise = np.random.default_rng(0).normal(size=150)
    assert verdict(noise + 4)["outcome"] == "retune"
    assert verdict(noise + np.arange(150) / 10)["outcome"] == "helps"
    assert verdict((noise + np.arange(150))[:15])["outcome"] == "unclear"


def test_a_costly_start_is_named_and_does_not_hide_a_gain():
    summary = replay(tool_for("cmp-linear"), logged("cmp-linear", 150), kinds=["model"]).summary
    assert summary["verdict"]["helps"]
    assert any("falls in the first 15 runs" in note for note in summary["notes"])


def test_intervals_allow_for_autocorrelation():
    shocks = np.random.default_rng(0).normal(size=(200, 1019))
    series = [np.convolve(row, np.ones(20), "valid") for row in shocks]
    intervals = [figure(np.mean, values).interval for values in series]
    assert 0.9 <= np.mean([low < 0 < high for low, high in intervals]) <= 0.99
