"""Profiles, and misses that no recipe removes."""

import numpy as np
import pytest

from rlpc_core import Constraint, Input, Output, create

SITES, ONSET = 12, 40
SLOPES = np.column_stack([np.full(SITES, 2.0), np.linspace(-2, 2, SITES)])
RIPPLE = 15 * (-1.0) ** np.arange(SITES)
"""Far more than the budget, and beyond the reach of any recipe."""
INPUTS = [Input("level", -99, 99, 0), Input("tilt", -99, 99, 0)]


def polisher(notebook, shift=0.0, **keys):
    gain = {"y": {"level": SLOPES[:, 0].tolist(), "tilt": SLOPES[:, 1].tolist()}}
    controller = create("adaptive", INPUTS, [Output("y", 100, sites=SITES)], gain=gain, **keys)

    def wafer(run, inputs, known):
        return 100 + SLOPES @ inputs + RIPPLE + shift * (run >= ONSET)

    loop = notebook(controller, wafer)
    for _ in range(ONSET):
        loop.run()
    return loop


def inputs_of(loop, runs):
    return np.array([[*recipe.inputs.values()] for recipe in loop.recipes[runs]])


def test_a_shift_is_followed_as_far_as_the_constraints_allow_with_no_hold(notebook):
    level = Constraint({"level": 1}, min=-8)
    loop = polisher(notebook, 30 + 10 * SLOPES[:, 1], constraints=[level])
    assert not loop.alarms
    for _ in range(25):
        loop.run()
    assert not loop.held
    assert not any(recipe.bounded for recipe in loop.recipes[ONSET + 10 :])
    best = -10 - RIPPLE @ SLOPES[:, 1] / (SLOPES[:, 1] @ SLOPES[:, 1])
    assert np.abs(inputs_of(loop, slice(-10, None)) - [-8, best]).max() < 1


@pytest.mark.parametrize("bad", [lambda y: y + 60, lambda y: 85.0], ids=["far off", "frozen"])
def test_one_bad_site_is_set_aside_and_the_wafer_counts(notebook, bad):
    loop = polisher(notebook, shift=3.0)
    before = inputs_of(loop, slice(-10, None)).mean(0)
    for _ in range(20):
        loop.run(misread=lambda y: [*y[:-1], bad(y[-1])])
    assert "at site 12." in "".join(loop.details("outlier")).replace(",", ".")
    assert len(loop.details("outlier")) <= 3
    assert not loop.held
    assert np.abs(inputs_of(loop, slice(-5, None)) - before - [-1.5, 0]).max() < 0.6


@pytest.mark.parametrize(
    ("fault", "alarm"),
    [
        (lambda y, random: 100 + RIPPLE, "stuck_gauge"),
        (lambda y, random: 10 * y, "diverging"),
        (lambda y, random: 100 + RIPPLE + 10 * SLOPES[:, 1] + random(SITES), "no_response"),
    ],
    ids=["stuck", "units", "a false tilt"],
)
def test_a_profile_s_gauge_that_fails_is_caught(notebook, fault, alarm):
    loop = polisher(notebook)
    before = inputs_of(loop, slice(-1, None))
    for _ in range(20):
        loop.run(misread=lambda y: fault(y, loop.random.standard_normal))
    assert loop.details(alarm)
    assert np.abs((inputs_of(loop, slice(ONSET, None)) - before) @ SLOPES.T).max() < 20


def one_sided(notebook, shift, penalty=0.0, goal="at_most"):
    inputs = [Input("u", -999, 999, 0, move_penalty=penalty)]
    controller = create("adaptive", inputs, [Output("y", 100, goal=goal)], gain={"y": {"u": 2}})
    return notebook(controller, lambda run, u, known: 95 + 2 * u[0] + shift * (run >= ONSET))


def test_a_shift_to_the_free_side_of_a_goal_moves_nothing(notebook):
    loop = one_sided(notebook, -40)
    for _ in range(80):
        loop.run()
    assert {recipe.inputs["u"] for recipe in loop.recipes} == {0}
    assert not any(recipe.bounded for recipe in loop.recipes)


@pytest.mark.parametrize("keys", [{}, {"goal": "target", "penalty": 20}], ids=str)
def test_a_goal_or_a_move_penalty_excuses_a_real_shift_but_no_dead_gauge(notebook, keys):
    real, dead = one_sided(notebook, 30, **keys), one_sided(notebook, 0, **keys)
    for run in range(ONSET + 30):
        real.run()
        dead.run(misread=(lambda y: 110 + dead.random.standard_normal()) if run >= ONSET else None)
    assert not real.held
    assert real.mse(slice(-5, None)) < 4
    assert dead.details("no_response")
    assert dead.worst(slice(ONSET, None)) < 25
