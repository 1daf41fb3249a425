"""A tool that does what the model does not say."""

import copy
import json

import numpy as np
import pytest

from rlpc_core import Input, Output, Place, create
from sim_broker.processes.paper import CmpLinear, CmpQuadratic
from tests.support.needs import in_soak

NOISE = CmpLinear.noise
WIDE = {"min": -600, "max": 600}


def test_follows_a_random_walk_nearly_as_well_as_its_kalman_filter(rig):
    walk = np.cumsum(np.random.default_rng(1).standard_normal((900, 2)), axis=0) * NOISE
    loop = rig(limits=WIDE)
    loop.play(150, extra=lambda run, _: walk[run])
    assert loop.ratio(750, extra=lambda run, _: walk[run]) < 1.15 * (3 + 5**0.5) / 2
    assert 0.93 < np.mean(loop.covered) < 0.97


@pytest.mark.parametrize("size", [in_soak(4), 10, in_soak(50)])
def test_follows_a_shift_within_a_few_runs(rig, size):
    loops = [rig(seed=seed) for seed in range(4)]
    for loop in loops:
        loop.play(108, extra=lambda run, _: (run >= 100) * size * NOISE)
    assert np.mean([loop.ratio(40, extra=lambda *_: size * NOISE) for loop in loops]) < 1.6


def test_learns_that_each_maintenance_brings_a_new_offset(rig):
    offsets = 8 * np.random.default_rng(1).standard_normal((20, 2)) * NOISE
    errors = rig().play(600, extra=lambda run, _: offsets[run // 30]).reshape(20, 30, 2)
    assert np.mean(errors[8:, 2:] ** 2) < 0.3


@pytest.mark.soak
def test_relearns_a_gain_that_changes_after_long_steady_running(rig):
    process = CmpLinear()
    process.drift = np.zeros(2)
    steady = rig(process, path_length=10**9)
    steady.play(1500)
    pivot, state = np.array(steady.last) - [5, 5, 20, 5], steady.controller.save()
    for factor in (0.5, 1.3, 2.5, -1):

        def change(_, inputs, factor=factor):
            return (factor - 1) * process.gain @ (inputs - pivot)

        ratios = []
        for seed in range(4):
            loop = rig(process, seed=seed, path_length=10**9, last=steady.last)
            loop.recipes += steady.recipes
            loop.controller.restore(state)
            loop.play(50, extra=change)
            ratios.append(loop.ratio(50, extra=change))
        assert np.mean(ratios) < 1.25


def test_an_unreachable_target_winds_nothing_up(rig):
    loop = rig()
    loop.play(65)  # not at a maintenance, which would then be suspected of such jumps
    loop.play(100, extra=lambda *_: [-4000, 0])
    assert loop.recipes[-1].limited
    loop.play(8)  # four readings must agree on so large a jump, and each move must be answered
    assert loop.ratio(40) < 1.6


def test_a_coarse_gauge_does_not_restart_the_experiment():
    controller = create("model", [Input("u", 0, 100, 40)], [Output("y", 500)])
    random, errors = np.random.default_rng(0), []
    for _ in range(400):
        inputs = controller.recommend().inputs
        errors.append(9 * inputs["u"] - 400)
        controller.observe(inputs, {"y": round(500 + errors[-1] + random.normal(0, 0.25))})
    assert np.abs(errors[20:]).max() < 2


def products(count, lot=1):
    random = np.random.default_rng(2)
    offsets = random.standard_normal((count, 2)) * [150, 80]
    order = np.repeat(random.integers(count, size=2000), lot)
    hooks = {"context": lambda run: str(order[run]), "extra": lambda run, _: offsets[order[run]]}
    return offsets, order, hooks


def test_contexts_share_the_gain_and_keep_their_offsets(rig):
    loop, (*_, hooks) = rig(settings={"context": ["product"]}), products(6)
    loop.play(150, **hooks)
    assert loop.statuses.count("exploring") < 18
    assert loop.ratio(300, **hooks) < 1.1


def test_an_idle_context_follows_the_tool_and_a_new_one_starts_from_the_others(rig):
    loop, (offsets, order, hooks) = rig(settings={"context": ["product"]}), products(4)
    order[200:400], order[400] = 0, 1
    loop.play(250, **hooks)
    offsets += 12 * NOISE
    loop.play(150, **hooks)
    assert np.abs(loop.play(1, **hooks)).max() < 2
    new = loop.play(1, context=lambda _: "new", extra=lambda *_: offsets.mean(axis=0))
    assert np.abs(new).max() < 2


def test_a_jump_in_one_context_does_not_stay_with_the_others(rig):
    loop, (offsets, order, hooks) = rig(settings={"context": ["product"]}), products(3)
    order[190:205] = 0
    loop.play(195, **hooks)
    offsets[0] += 15 * NOISE
    loop.play(25, **hooks)
    assert loop.ratio(100, **hooks) < 1.3


@pytest.mark.parametrize("given", [None, {"removal_rate": {"incoming": 4e4}}])
def test_feedforward_is_given_or_learned(rig, given):
    incoming = np.random.default_rng(3).normal(1, 2e-3, 300)
    loop = rig(settings={"feedforward": ["incoming"], "feedforward_gain": given})
    hooks = {
        "feedforward": lambda run: [incoming[run]],
        "extra": lambda run, _: (incoming[run] - 1) * np.array([4e4, -5e3]),
    }
    loop.play(90, **hooks)
    assert loop.ratio(210, **hooks) < 1.08
    place = Place(300, 10, 1, "", np.ones(1))
    learned = loop.controller.describe(np.array(loop.last), place).feedforward
    assert learned["removal_rate"]["incoming"] == pytest.approx(4e4, rel=0 if given else 0.1)
    assert learned["non_uniformity"]["incoming"] == pytest.approx(-5e3, rel=0.1)


@pytest.mark.parametrize("process", [in_soak(CmpLinear), CmpQuadratic])
def test_a_restart_at_every_run_changes_no_bit(rig, process):
    settings = {"context": ["product"], "feedforward": ["incoming"]}
    steady, restarted = rig(process(), settings=settings), rig(process(), settings=settings)
    hooks = {
        "context": lambda run: "ba"[run // 7 % 2],
        "feedforward": lambda run: [np.sin(run)],
        "extra": lambda run, _: (run > 72) * 10 * process.noise,
        "misread": lambda run, y: y + np.array([1e4 * (run == 3), np.nan if run % 9 == 5 else 0]),
    }
    blank = copy.deepcopy(restarted.controller.save())
    steady.play(140, **hooks)
    for _ in range(140):
        restarted.play(1, **hooks)
        state = json.dumps(restarted.controller.save(), allow_nan=False, sort_keys=True)
        restarted.controller.restore(blank)
        restarted.controller.restore(json.loads(state))
    assert restarted.recipes == steady.recipes


@pytest.mark.parametrize("dead", [range(160), range(60, 160)], ids=["from the start", "later"])
def test_a_tool_that_was_dead_is_explored_again_when_it_responds(dead):
    for seed in range(3):
        controller = create("model", [Input("u", 0, 100, 40)], [Output("y", 500)])
        random = np.random.default_rng(seed)
        for run in range(200):
            inputs = controller.recommend().inputs
            true = 300 if run in dead else 100 + 9 * inputs["u"]
            controller.observe(inputs, {"y": true + random.normal(0, 2)})
        assert true == pytest.approx(500, abs=4)
