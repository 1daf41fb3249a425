"""The parts that the predictor is made of, each against what it should come to."""

import numpy as np
import pytest

from rlpc_core.estimation.boosting import boost
from rlpc_core.estimation.calibration import Calibration
from rlpc_core.estimation.gaussian_process import GaussianProcess
from rlpc_core.estimation.stacking import Stack


def test_a_process_that_grew_agrees_with_the_textbook():
    random = np.random.default_rng(0)
    root, values = random.normal(size=(121, 200)), random.normal(size=120)
    k = root @ root.T
    process = GaussianProcess(k[:110, :110], values[:110])
    for at in range(110, 120):
        process.add(k[at, :at], k[at, at], values[at])
    solved = np.linalg.solve(k[:120, :120], k[120, :120])
    expected = solved @ values, k[120, 120] - solved @ k[120, :120]
    assert process.predict(k[120, :120], k[120, 120]) == pytest.approx(expected)
    assert process.weights() == pytest.approx(process.precision() @ values)


def test_trees_find_an_interaction_among_many_columns_and_say_whose_it_is():
    rows = np.random.default_rng(0).normal(size=(700, 40))
    targets = 10.0 * (rows[:, 7] > 0) * (rows[:, 30] > 0)
    forest = boost(rows[:600], targets[:600], seed=1)
    errors = [forest.predict(row) for row in rows[600:]] - targets[600:]
    assert np.mean(errors**2) < 0.1 * targets.var()
    assert set(np.argsort(forest.contributions(np.ones(40)))[-2:]) == {7, 30}


def test_a_stack_blends_independent_errors_and_changes_its_mind():
    stack, errors = Stack(3), np.random.default_rng(0).normal(size=(400, 3))
    for each in errors[:300] * [1, 1, 5]:
        stack.learn(each, 1.0)
    assert stack.weights(np.zeros(3)) == pytest.approx([0.5, 0.5, 0], abs=0.12)
    for each in errors[300:] * [5, 5, 1]:
        stack.learn(each, 1.0)
    assert stack.weights(np.zeros(3))[2] > 0.8


@pytest.mark.parametrize("claimed", [0.1, 10])
@pytest.mark.parametrize("freedom", [2, 100])
def test_intervals_cover_whatever_was_claimed(claimed, freedom):
    calibration, covered = Calibration(), []
    for error in np.random.default_rng(0).standard_t(freedom, 900) / claimed:
        covered.append(abs(error) < calibration.spread()[1])
        calibration.learn(error)
    assert 0.93 < np.mean(covered[100:]) < 0.97
    assert calibration.chance_above(1.0) == pytest.approx(0.025, abs=0.01)


def test_intervals_widen_in_rough_times():
    calibration, errors = Calibration(), np.random.default_rng(0).normal(size=308)
    for error in errors[:300]:
        calibration.learn(error)
    calm = calibration.spread()[1]
    for error in 4 * np.sign(errors[300:]):
        calibration.learn(error)
    assert calibration.spread()[1] > 1.5 * calm
