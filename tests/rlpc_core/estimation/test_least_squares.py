import json

import numpy as np
import pytest

from rlpc_core.estimation.least_squares import VAGUE
from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.estimators import LeastSquares


def fitted(x, y, sizes, variances):
    fit = LeastSquares(VAGUE / sizes)
    for row, variance in zip(np.column_stack([x, y]), variances, strict=True):
        fit.update(row, variance)
    return fit


@pytest.mark.parametrize("sizes", [[1, 1, 1, 1], [1e-6, 1e-3, 1e4, 1e9]])
def test_equals_the_weighted_batch_answer_in_any_units(sizes):
    random, sizes = np.random.default_rng(0), np.array(sizes, dtype=float)
    x, variances = random.standard_normal((200, 4)), random.uniform(0.5, 4, 200)
    y = x @ [3, -2, 0, 50] + random.standard_normal(200)
    fit = fitted(x * sizes, y, sizes, variances)
    covariance = np.linalg.inv(x.T @ (x / variances[:, None]))
    batch = covariance @ x.T @ (y / variances)
    assert fit.coefficients * sizes == pytest.approx(batch, abs=1e-8)
    error, doubt = fit.check(np.append(x[0] * sizes, 7.0))
    assert error == pytest.approx(7 - x[0] @ batch)
    assert doubt == pytest.approx(x[0] @ covariance @ x[0])


def test_collinear_features_predict_where_there_are_data_and_doubt_elsewhere():
    t = np.linspace(1, 30, 3000)
    fit = fitted(np.column_stack([t, 2 * t]), 5 * t, np.ones(2), np.ones(3000))
    assert fit.check(np.array([10.0, 20, 50])) == pytest.approx((0, 0), abs=1e-3)
    assert fit.check(np.array([1.0, 0, 0]))[1] > 1e9


def test_forgetting_is_bounded_when_nothing_excites_and_leaves_a_given_coefficient():
    fit = LeastSquares(np.array([VAGUE, 0.0, VAGUE]))
    fit.assume(1, 4.0, 0.0)
    for row in np.random.default_rng(0).standard_normal((500, 3)):
        fit.update(np.append(row, row @ [1, 4, -1]))
    for _ in range(300):
        fit.forget(0.5, np.array([2.0, 2.0, 3.0]))
    assert np.linalg.norm(fit.root, axis=1) == pytest.approx([2, 0, 3])
    assert fit.coefficients == pytest.approx([1, 4, -1])


def test_loosening_adds_to_the_covariance():
    fit, extra = LeastSquares(np.array([1.0, 2.0])), np.array([[3.0], [1.0]])
    fit.loosen(extra)
    assert fit.root @ fit.root.T == pytest.approx(np.diag([1, 4]) + extra @ extra.T)


def test_packing_is_exact_whatever_the_memory_order():
    array = np.asfortranarray(np.random.default_rng(0).standard_normal((3, 4)))
    assert (unpack(json.loads(json.dumps(pack(array))), (3, 4)) == array).all()
    with pytest.raises(ValueError, match="finite"):
        unpack(pack(np.array([np.nan])), (1,))
