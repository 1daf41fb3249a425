"""Each recursion against its batch answer."""

import numpy as np
import pytest
from scipy.signal import lfilter

from rlpc_core.estimation.change import Cusum, ResidualMonitor
from rlpc_core.estimation.kalman import FilterBank, StateSpace
from rlpc_core.estimation.offsets import OffsetFilter
from rlpc_core.estimation.outliers import find_outliers
from rlpc_core.estimation.regression import regress

PHI, SHOCK, NOISE = np.array([0.7, 1.0]), np.array([0.5, 0.1]), np.array([1.0, 2.0])
TIMES = np.cumsum(np.random.default_rng(0).integers(1, 6, 40))


def filtered(rows):
    """Two members, AR(1) and a random walk, each from a state of exactly 0 at time 0."""
    transition, spread, initial = np.array([PHI, SHOCK, [0.0, 0.0]])[:, None, None]
    bank = FilterBank.blank(StateSpace(transition, spread, np.ones(1), NOISE, initial), 3)
    for gap, row in zip(np.diff(TIMES, prepend=0).tolist(), rows, strict=True):
        bank = bank.ahead(gap)
        bank = bank.updated(row, bank.expect())
    return bank


@pytest.mark.parametrize("member", [0, 1])
def test_a_filter_with_its_regression_is_generalised_least_squares(member):
    rows = np.random.default_rng(1).standard_normal((len(TIMES), 3)) * [1, 1e-4, 1e5]
    ages = TIMES[:, None] - np.arange(1, TIMES[-1] + 1)
    shocks = (ages >= 0) * PHI[member] ** np.abs(ages)
    signal = SHOCK[member] * shocks @ shocks.T
    weights = np.linalg.inv(signal + NOISE[member] * np.eye(len(TIMES)))
    bank, products = filtered(rows), rows.T @ weights @ rows
    assert bank.products()[:, :, member] == pytest.approx(products, rel=1e-7)
    assert bank.rows(0)[:, member] == pytest.approx(signal[-1] @ weights @ rows, rel=1e-7)
    batch = np.linalg.solve(products[1:, 1:], products[1:, 0])
    assert regress(bank.products(), np.zeros((2, 1))).values[:, member] == pytest.approx(batch)


def test_a_regression_with_a_prior_is_the_posterior():
    rows, ridge = np.random.default_rng(2).standard_normal((9, 4)), np.array([0.5, 3.0, 20.0])
    y, x, mean = rows[:, 0], rows[:, 1:], np.array([1.0, -2.0, 0.5])
    fit = regress((rows.T @ rows)[:, :, None], ridge[:, None], mean[:, None])
    inverse = np.linalg.inv(x.T @ x + np.diag(ridge))
    values = inverse @ (x.T @ y + ridge * mean)
    assert fit.inverse[:, :, 0] == pytest.approx(inverse)
    assert fit.values[:, 0] == pytest.approx(values)
    assert fit.squares.item() == pytest.approx(np.sum((y - x @ values) ** 2))


def test_the_cusum_is_the_largest_sum_since_any_step():
    residuals, cusum = np.random.default_rng(3).standard_normal(60) - (np.arange(60) > 45), Cusum()
    largest = [cusum.learn(z, 0.5, step) for step, z in enumerate(residuals)][-1]
    sums = np.cumsum(-residuals[::-1] - 0.5)[::-1]
    assert (largest, cusum.since) == (pytest.approx(sums.max()), sums.argmax())


def test_the_monitor_is_an_ewma_of_clipped_residuals():
    residuals, monitor = 2 * np.random.default_rng(4).standard_normal(50), ResidualMonitor()
    for z in residuals:
        monitor.learn(z, 0.1, largest=3.0)
    assert monitor.mean == pytest.approx(lfilter([0.1], [1, -0.9], residuals.clip(-3, 3))[-1])


def test_outliers_that_hide_each_other_are_found_and_clean_data_have_none():
    random = np.random.default_rng(5)
    design = np.column_stack([np.ones(30), random.standard_normal(30)])
    readings = design @ [5, 40] + random.standard_normal(30)
    assert find_outliers(design, readings) == []
    readings[[3, 11]] += 25
    assert sorted(find_outliers(design, readings)) == [3, 11]


def test_two_stages_give_the_offsets_of_one_batch_fit_under_the_latest_prior():
    """A random walk with noise, plus one of three offsets, the first of which takes a step."""
    random, ones = np.random.default_rng(6), np.ones((1, 1, 1))
    held, readings = random.integers(3, size=30), random.normal(0, 3, 30)
    bank = FilterBank.blank(StateSpace(ones, 0.1 * ones, np.ones(1), np.ones(1), 0 * ones), 1)
    offsets = OffsetFilter()
    for _ in range(3):
        offsets.add(bank, np.zeros(1), 0.0, 50.0)
    for run, (at, reading) in enumerate(zip(held.tolist(), readings, strict=True)):
        bank, row = bank.ahead(1), np.array([reading])
        if run == 20:
            offsets.wander(bank, 0, 0.7)
        expected = bank.expect()
        expected.projection[1:] += offsets.rows[at, :, None]
        bank = bank.updated(row, expected)
        offsets.update(bank, [at], row, expected, np.ones(1), np.full(3, random.uniform(1, 9)))
    runs, design = np.arange(30), np.eye(3)[held]
    before = design[:, 0] * (runs < 20)
    level = 0.1 * (np.minimum.outer(runs, runs) + 1)
    noise = level + np.eye(30) + 0.7 * np.outer(before, before)
    weights = np.linalg.solve(noise + design * offsets.priors @ design.T, readings)
    assert offsets.rows[:, 0] == pytest.approx(offsets.priors * (design.T @ weights))
    assert bank.rows(0).item() == pytest.approx(level[-1] @ weights)
