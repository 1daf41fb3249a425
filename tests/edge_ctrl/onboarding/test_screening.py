"""The screen finds mistakes, and leaves alone what is real however far it stands out."""

import itertools

import numpy as np
import pytest

from edge_ctrl.gains.screening import screen
from edge_ctrl.histories import History
from rlpc_core import Input, Output, Signals

RUNS, SEEDS = 80, range(4)
T = np.arange(RUNS)


def screened(inputs, outputs, contexts=None, periods=None):
    inputs, outputs = (np.reshape(a, (len(a), -1)).astype(float) for a in (inputs, outputs))
    runs = len(inputs)
    periods = np.arange(1, runs + 1) if periods is None else periods
    paths = (np.cumsum(periods == 1) - 1).tolist()
    contexts = [""] * runs if contexts is None else list(map(str, contexts))
    history = History(inputs, outputs, np.zeros((runs, 0)), contexts, paths, periods.tolist(), [])
    signals = Signals(
        [Input(name, 0, 1, 0) for name in "uvw"[: inputs.shape[1]]],
        [Output(name, 0) for name in "yz"[: outputs.shape[1]]],
    )
    return screen(history, signals)


def found(*log):
    return [(suspect.run, suspect.kind) for suspect in screened(*log).suspects]


def plain(random, extra=0.0, step=2):
    inputs = 60.0 + step * random.integers(-2, 3, RUNS)
    return inputs, 20 + 8 * inputs + 2 * random.normal(size=RUNS) + extra


def products(random, declared, shares=(0.45, 0.5, 0.05)):
    which = random.choice(3, RUNS, p=shares)
    inputs = np.array([15, 60, 400])[which] + random.integers(-1, 2, RUNS)
    outputs = np.array([8, 9, 5])[which] * inputs * (1 + 0.004 * random.normal(size=RUNS))
    return inputs, outputs, which if declared else None


def composite(random):
    corners = [*itertools.product((-1, 1), repeat=3), *(1.7 * np.r_[np.eye(3), -np.eye(3)])]
    moves = random.permutation(np.array([*corners, *np.zeros((6, 3))]))
    bends = 30 * moves[:, 0] ** 2 + 20 * moves[:, 0] * moves[:, 1]
    return 50 + 10 * moves, 500 + moves @ [40, 10, 0] + bends + random.normal(size=len(moves))


def one_bold_run(random):
    inputs, outputs = plain(random)
    inputs[30], outputs[30] = 120, 700  # the response has flattened out
    return inputs, outputs


def corrected(random):
    inputs = 60 - 5.0 * (T > 40)
    return inputs, 8 * inputs + 40 * (T >= 40) + random.normal(size=RUNS)


def split_tests(random):
    inputs = 60.0 + (T % 20 == 9) * random.choice([-5, 5], RUNS)
    return inputs, 8 * inputs + np.cumsum(random.normal(size=RUNS))


REAL = {
    "noise": plain,
    "a wander": lambda r: plain(r, 5 * np.cumsum(r.normal(size=RUNS))),
    "a step": lambda r: plain(r, 100 * (r.integers(RUNS) <= T)),
    "a step in the last run": lambda r: plain(r, 100 * (T == RUNS - 1)),
    "a short excursion": lambda r: plain(r, 80 * (abs(T - 30) < 2)),
    "a break-in": lambda r: plain(r, 90 * 0.5 ** (T % 45)),
    "first wafers": lambda r: plain(r, 60 * (T % 20 == 7)),
    "a maintenance": lambda r: (*plain(r, 60 * (T == 50)), None, T % 50 + 1),
    "a step that was corrected at once": corrected,
    "products": lambda r: products(r, True),
    "products that are not declared": lambda r: products(r, False),
    "a slower product": lambda r: (np.where(T % 20 == 3, 120, 60), 500 + r.normal(size=RUNS)),
    "a product that ran once": lambda r: (*plain(r, 4000 * (T == 9)), T == 9),
    "an experiment": composite,
    "one bold run": one_bold_run,
    "split tests": split_tests,
    "a coarse gauge": lambda r: (np.full(RUNS, 60), np.round(50 + 0.25 * r.normal(size=RUNS))),
}


@pytest.mark.parametrize("case", REAL)
def test_what_is_real_is_left_alone(case):
    assert [found(*REAL[case](np.random.default_rng(seed))) for seed in SEEDS] == [[]] * len(SEEDS)


@pytest.mark.parametrize("step", [2, 0], ids=["a recipe that moved", "a fixed recipe"])
@pytest.mark.parametrize(
    ("runs", "factor"),
    [
        ([37], 10),
        ([0], 0.1),
        ([79], 0),
        ([20], -1),
        ([50], 1.2),
        ([11, 12, 13, 60], 10),
        (list(range(30, 45)), 0),
    ],
)
def test_wild_readings_are_found(runs, factor, step):
    for seed in SEEDS:
        inputs, outputs = plain(np.random.default_rng(seed), T / 4, step)
        outputs[runs] *= factor
        assert found(inputs, outputs) == [(run, "reading") for run in runs]


@pytest.mark.parametrize(
    ("runs", "factor", "step"),
    [
        ([16], 10, 2),
        ([16], 10, 0),
        ([16], 2, 0),
        ([79], 0.1, 2),
        ([0], 1.5, 2),
        ([5, 6, 40], 10, 2),
    ],
)
def test_mistyped_recipes_are_found(runs, factor, step):
    for seed in SEEDS:
        inputs, outputs = plain(np.random.default_rng(seed), T / 4, step)
        inputs[runs] *= factor
        assert found(inputs, outputs) == [(run, "recipe") for run in runs]


def test_a_recipe_that_would_suit_another_product_is_found():
    inputs, outputs, which = products(np.random.default_rng(0), True, (0.3, 0.3, 0.4))
    run = int(np.flatnonzero(which == 0)[5])
    inputs[run] = 60
    assert found(inputs, outputs, which) == [(run, "recipe")]


def test_only_the_suspect_values_are_taken_out():
    inputs, outputs = plain(np.random.default_rng(0))
    outputs = np.column_stack([outputs, outputs / 2])
    inputs[3], outputs[9, 1] = 600, 9999
    suspects, history = screened(inputs, outputs)
    assert np.argwhere(np.isnan(history.outputs)).tolist() == [[3, 0], [3, 1], [9, 1]]
    assert np.nanmax(history.inputs) == 64
    assert "'u' is 600" in suspects[0].sentence
    assert "'z' is 9999" in suspects[1].sentence
