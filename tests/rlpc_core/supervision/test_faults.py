"""Bounded harm, on the benchmark's cases and the daemon's loop in memory."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sim_broker.bench.faults import CASES, play_case
from sim_broker.tool.scenario import Fault
from tests.support.needs import in_soak

LEARNERS = ("adaptive", "model")
SEEDS = range(40, 42)
CAUSES = {
    "frozen": "frozen",
    "zeros": "default value",
    "one-stuck": "edge has read exactly",
    "unrelated-2": "measures something else",
    "unrelated-30": "measures something else",
    "units-x10": "units",
    "ignored": "does not apply its recipe",
    "wrong-sign": "wrong sign",
    "crossed": "Likely causes",
    "one-unrelated": "edge did not answer",
}


@pytest.mark.parametrize("kind", ["adaptive", in_soak("model")])
@pytest.mark.parametrize("case", CAUSES)
def test_a_fault_is_bounded_named_and_forgotten(case, kind):
    traces = [play_case(case, kind, seed=seed) for seed in SEEDS]
    for trace in traces:
        assert trace.worst < 20
        assert trace.runs_to_alarm <= 15 or not trace.out_of_spec
        assert any(CAUSES[case] in alarm.detail for alarm in trace.alarms)
    assert np.mean([trace.mse(trace.resumed + 10) for trace in traces]) < 1.6


@pytest.mark.parametrize("kind", ["pgs", "ewma", "dewma", "vewma", "ghr"])
@pytest.mark.parametrize("case", ["stuck-3", "unrelated-5"])
def test_every_kind_is_supervised(case, kind):
    trace = play_case(replace(CASES[case], guess=None if kind == "pgs" else 0.8), kind)
    assert trace.worst < (35 if kind == "ghr" else 20)  # its own errors are twice the noise
    assert math.isfinite(trace.runs_to_hold)


@pytest.mark.soak
def test_a_noisy_gauge_that_measures_something_else_seldom_answers_by_chance():
    worst = sorted(play_case("unrelated-wide", seed=seed).worst for seed in range(30))
    assert worst[-2] < 20  # at five times the usual noise, it still does so about once in 40
    assert worst[-1] < 30


@pytest.mark.parametrize("gauge", [{"delay": 3}, {"sample": 3}, {"loop": "simple"}], ids=str)
def test_late_or_sparse_readings_do_not_widen_the_harm(gauge):
    assert play_case("unrelated-30", **gauge).worst < 20


@pytest.mark.parametrize("case", ["three-x10", "four-zeros"])
def test_a_few_absurd_readings_move_nothing(case):
    trace = play_case(case)
    assert trace.worst < 4
    assert trace.runs_to_hold == math.inf


def test_a_gauge_with_a_slight_bias_cannot_wind_the_recipe_up_for_ever():
    fault = CASES["unrelated-2"].faults[0].model_copy(update={"size": 0.5, "runs": 400})
    case = replace(CASES["unrelated-2"], faults=(fault,), runs=400, repair=None)
    assert max(play_case(case, seed=seed).worst for seed in range(3)) < 50


def test_a_gauge_that_mends_itself_leaves_nothing_behind():
    case = CASES["unrelated-30"]
    case = replace(case, faults=(case.faults[0].model_copy(update={"runs": 4}),), repair=None)
    trace = play_case(case)
    assert trace.runs_to_hold == math.inf
    assert trace.mse(case.onset + 5) < 1.6
    assert np.abs(trace.errors[case.onset + 4 :]).max() < 4


@pytest.mark.parametrize("kind", LEARNERS)
@pytest.mark.parametrize("case", ["shift-30", "ramp"])
def test_a_real_change_is_followed_with_nobody_s_help(case, kind):
    for trace in (play_case(case, kind, seed=seed) for seed in SEEDS):
        assert trace.runs_to_hold == math.inf
        assert trace.mse(trace.onset + 15) < 2


def test_a_wrong_sign_is_found_among_products():
    for trace in (play_case("products-sign", seed=seed) for seed in SEEDS):
        assert trace.worst < 30
        assert "diverging" in [alarm.type for alarm in trace.alarms]


@pytest.mark.parametrize("kind", [*LEARNERS, "dewma"])
def test_a_trend_is_not_followed_far_without_readings(kind):
    trace = play_case("ramp-lost", kind)
    assert trace.worst < 20
    assert "stale" in [alarm.type for alarm in trace.alarms]


@pytest.mark.parametrize("kind", LEARNERS)
def test_a_start_with_no_gain_stays_in_spec(kind):
    traces = [play_case("no-gain", kind, seed=seed) for seed in range(40, 44)]
    assert np.mean([trace.out_of_spec for trace in traces]) <= 1
    assert np.mean([trace.mse(60) for trace in traces]) < 1.5


@pytest.mark.soak
def test_exploring_is_never_taken_for_a_fault():
    healthy = replace(CASES["crossed"], faults=(), repair=None, runs=60, onset=1)
    assert all(play_case(healthy, "model", seed=s).runs_to_hold == math.inf for s in range(12))


@pytest.mark.parametrize("guess", [0.3, 0.8, 2.5])
def test_caution_is_not_sloth(guess):
    assert play_case(replace(CASES["far-start"], guess=guess)).runs_to_target(1) <= 30


def test_a_guess_that_is_far_too_small_does_not_overshoot_by_all_of_it():
    start = (Fault(run=1, type="shift", size=10),)
    case = replace(CASES["far-start"], guess=0.2, faults=start)
    assert play_case(case).worst < 20  # a whole correction would land 53σ off


@pytest.mark.soak
def test_one_output_s_answer_widens_nothing_while_another_has_none():
    assert max(play_case("crossed", seed=seed).worst for seed in range(18, 30)) < 20
