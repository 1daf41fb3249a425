"""Each recursion against its batch answer."""

import numpy as np
import pytest
from scipy.signal import lfilter

from rlpc_core.estimation.change import Cusum, ResidualMonitor
from rlpc_core.estimation.kalman import FilterBank, StateSpace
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
