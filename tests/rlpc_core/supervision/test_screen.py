"""The screen, the control chart, and loops that diverge or only seem to."""

import json

import numpy as np
import pytest

from rlpc_core import Input, Output, create
from tests.support.loops import GAIN, TARGET, disturbance, play, single

LEARNERS = ["pgs", "model", "adaptive"]
RUNS = np.arange(200)


def wild(errors):
    return lambda run, y: y + errors.get(run, 0)


@pytest.mark.parametrize("kind", ["ewma", "ghr", *LEARNERS])
def test_a_wild_reading_is_set_aside_and_a_shift_is_followed(kind):
    series = disturbance("white", 200) + 25 * (RUNS >= 140)
    played = play(single(kind), series, gauge=wild({80: 20}))
    assert played.runs("outlier") == [80, 140]
    assert played.runs("out_of_control") == [141]
    assert np.abs(played.errors[80:90]).max() < 5
    assert np.abs(played.errors[148 if kind == "ewma" else 146 :]).max() < 5


def test_a_confirmed_shift_loses_no_reading():
    series = disturbance("white", 200) + 25 * (RUNS >= 100)
    screened, plain = (
        play(single("dewma", screen=on, supervise=False), series) for on in (True, False)
    )
    assert screened.recipes[101] != pytest.approx(plain.recipes[101])
    assert screened.recipes[102:] == pytest.approx(plain.recipes[102:])
    assert not plain.runs("outlier")


@pytest.mark.parametrize(
    "errors",
    [
        {0: 1e20},
        {1: -1e4},
        {60: 20, 61: -20},
        {60: 20, 61: 200},
        {60: 1e20, 61: 1e20, 62: 1e20},
        {40: 20, 50: 20, 60: 20, 61: 20},
    ],
)
def test_wild_readings_at_the_start_or_in_a_row(errors):
    played = play(single("ghr"), disturbance("white", 100), gauge=wild(errors))
    assert np.abs(played.errors).max() < 6


@pytest.mark.parametrize(
    ("kind", "name"), [("pgs", "walk"), ("ewma", "ima"), ("adaptive", "drift")]
)
@pytest.mark.parametrize("size", [10, 20])
@pytest.mark.soak
def test_two_percent_of_wild_readings_cost_little(kind, name, size):
    series, random = disturbance(name, 700), np.random.default_rng(1)
    errors = {run: size * random.choice([-1, 1]) for run in range(700) if random.random() < 0.02}
    clean, dirty = (play(single(kind), series, gauge=g).mse(50) for g in (None, wild(errors)))
    assert dirty < 1.10 * clean


def test_a_pair_that_agreed_by_chance_earns_no_trust():
    played = play(single("ghr"), disturbance("walk", 120), gauge=wild({60: 13, 61: 13, 100: 13}))
    assert played.runs("outlier") == [60, 100]


def test_real_jumps_earn_trust_for_large_ones_but_a_single_one_does_not():
    noise, steps = disturbance("white", 400), np.arange(400) // 60
    assert play(single("adaptive"), noise + 20 * steps).runs("outlier") == [60, 120]
    played = play(single("adaptive"), noise + 16 * (steps > 0), gauge=wild({150: 22}))
    assert played.runs("outlier") == [60, 150]


def test_wild_readings_do_not_delay_real_jumps_of_another_size():
    series = disturbance("white", 300) + 7 * (np.arange(300) // 60)
    errors = dict.fromkeys(range(90, 300, 60), 25) | {100: -25, 160: -25}
    assert play(single("ewma"), series, gauge=wild(errors)).runs("outlier") == sorted(errors)


def test_the_end_of_an_excursion_is_followed_at_once():
    series = disturbance("white", 200) + 20 * ((RUNS >= 100) & (RUNS < 106))
    played = play(single("adaptive", supervise=False), series)
    assert played.runs("outlier") == [100]
    assert np.abs(played.errors[107:]).max() < 5


def test_a_jump_like_the_past_wild_readings_is_followed_in_steps():
    series = disturbance("white", 200) + 20 * (RUNS >= 150)
    played = play(single("adaptive"), series, gauge=wild(dict.fromkeys(range(40, 140, 20), 20)))
    assert 10 < played.errors[153] < 18
    assert np.abs(played.errors[155:]).max() < 5


def test_a_wild_first_run_does_not_blind_the_screen_to_the_next():
    gauge = wild({40: 20, 200: 20})
    assert play(single("ewma"), disturbance("white", 220), path=20, gauge=gauge).runs(
        "outlier"
    ) == [200]


@pytest.mark.soak
def test_the_real_jumps_of_wear_are_not_delayed():
    series = disturbance("gamma", 1500)
    screened, plain = (play(single("ghr", screen=s), series) for s in (True, False))
    assert screened.mse() < 1.03 * plain.mse()


def test_readings_that_never_agree_are_not_locked_out():
    series = disturbance("white", 200) * np.where(RUNS < 100, 1, 50)
    played = play(single("ewma"), series)
    assert not [run for run in played.runs("outlier") if run > 130]


def test_a_shift_of_one_context_is_let_in():
    controller, noise = single("ewma", context=["product"]), disturbance("white", 200)
    for run in RUNS:
        context = {"product": "ab"[run % 2] if run < 190 else "new"}
        inputs = controller.recommend(context=context).inputs
        offset = 30 * (run >= 100 and context["product"] == "a") + 90 * (run >= 190)
        y = TARGET + GAIN * inputs["u"] + noise[run] + offset
        alarms = controller.observe(inputs, {"y": y}, context=context).alarms
        assert ("outlier" in [alarm.type for alarm in alarms]) == (run == 100)
    assert controller.recommend(context={"product": "a"}).inputs["u"] == pytest.approx(-15, abs=1)


def test_the_other_outputs_of_a_wild_run_count():
    outputs = [Output("a", 50), Output("b", 50)]
    inputs = [Input("u", -9, 9, 0), Input("v", -9, 9, 0)]
    controller = create("ewma", inputs, outputs, gain={"a": {"u": 1}, "b": {"v": 1}}, weight=1)
    for a, b in 50 + np.random.default_rng(0).standard_normal((40, 2)):
        controller.observe({"u": 0, "v": 0}, {"a": a, "b": b})
    (alarm,) = controller.observe({"u": 0, "v": 0}, {"a": 500, "b": 52}).alarms
    assert alarm.detail.startswith("a read 500")
    assert controller.recommend().inputs == pytest.approx({"u": 50 - a, "v": -2})


@pytest.mark.parametrize("kind", ["ewma", "dewma", "pgs"])
@pytest.mark.parametrize(
    ("series", "options"),
    [
        (np.full(200, 5.0), {}),
        (0.3 * RUNS, {}),
        (np.full(200, 5.0), {"targets": 20 * (RUNS > 100), "ratio": 1.3}),
        (0.03 * RUNS + 0.2 * disturbance("white", 200), {"gauge": lambda _, y: 4 * round(y / 4)}),
        (disturbance("white", 200) + RUNS % 60, {"path": 60}),
    ],
    ids=["noise-free", "ramp", "target", "quantised", "maintenance"],
)
def test_the_screen_does_not_misfire(kind, series, options):
    assert not play(single(kind), series, **options).runs("outlier")


@pytest.mark.parametrize("kind", ["ewma", "pgs"])
@pytest.mark.parametrize("name", ["white", "drift", "walk", "gamma"])
@pytest.mark.soak
def test_a_healthy_tool_raises_few_alarms(kind, name):
    played = play(single(kind), disturbance(name, 1200))
    assert played.fallback is None
    assert len(played.alarms) < 1200 / 200


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda noise: noise + 0.8 * np.maximum(RUNS - 120, 0), "above its forecast"),
        (lambda noise: noise * np.where(RUNS < 120, 1, 3.5), "scatters"),
    ],
)
def test_the_chart_alarms_once_when_the_errors_change(change, words):
    played = play(single("ewma"), change(disturbance("white", 200)))
    ((run, alarm),) = [pair for pair in played.alarms if pair[1].type == "out_of_control"]
    assert 120 < run < 145
    assert words in alarm.detail


@pytest.mark.parametrize("kind", ["ewma", "dewma", "ghr"])
@pytest.mark.parametrize(("ratio", "words"), [(-1, "wrong sign"), (9, "far too small")])
@pytest.mark.parametrize(
    ("limit", "offset", "delay"), [(1000, 3, 0), (1000, 3, 3), (25, 3, 3), (40, 60, 0)]
)
def test_a_diverging_loop_falls_back(kind, ratio, words, limit, offset, delay):
    played = play(single(kind, limit), disturbance("white", 50) + offset, ratio=ratio, delay=delay)
    assert played.fallback == 0
    alarm = played.alarms[-1][1]
    assert alarm.type == "diverging"
    assert words in alarm.detail


def test_the_fallback_is_the_recipe_from_before_the_trouble():
    series = disturbance("white", 200) + 40
    gauge = lambda run, y: y if run < 100 else 2 * TARGET - y  # noqa: E731
    played = play(single("ewma"), series, gauge=gauge)
    assert played.fallback == pytest.approx(-20, abs=3)
    assert len(played.errors) < 130


def test_a_hold_that_nobody_ends_is_tried_again_and_survives_restarts():
    controller, noise, fallbacks = single("ewma"), disturbance("white", 150), []
    for run in range(150):
        inputs = controller.recommend().inputs
        review = controller.observe(inputs, {"y": TARGET + 3 - GAIN * inputs["u"] + noise[run]})
        if review.fallback is not None:
            fallbacks.append(review.fallback.item())
        state, controller = json.dumps(controller.save()), single("ewma")
        controller.restore(json.loads(state))
    assert len(fallbacks) >= 3
    assert np.abs(fallbacks).max() < 3


@pytest.mark.parametrize("kind", ["ewma", "ghr", "adaptive"])
def test_a_loop_that_chases_two_chambers_by_turns_stays_bounded_or_holds_their_middle(kind):
    played = play(single(kind), 15 * (-1.0) ** RUNS * (RUNS >= 60) + disturbance("white", 200))
    assert np.abs(played.errors).max() < 40
    assert abs(played.fallback or 0) < 5


HARD_TIMES = {
    "steep ramp": np.clip(RUNS - 60, 0, 12) * 15.0,
    "quickening wear": 0.2 * np.maximum(RUNS - 60, 0) ** 2,
    "two shifts": 40.0 * (RUNS >= 60) + 80 * (RUNS >= 63),
    "slow wave": 60 * (1 - np.cos(np.maximum(RUNS - 60, 0) / 8)),
    "far from the start": np.full(200, 90.0),
}


@pytest.mark.parametrize("kind", ["ewma", "dewma", "ghr", "pgs"])
@pytest.mark.parametrize("name", HARD_TIMES)
def test_a_healthy_loop_is_never_held(kind, name):
    for seed, (limit, delay) in enumerate([(1e4, 0), (30, 0), (30, 3)]):
        series = (HARD_TIMES[name] + disturbance("white", 200, seed))[:110]
        assert play(single(kind, limit), series, delay=delay).fallback is None
