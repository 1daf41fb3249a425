import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize

from rlpc_core import Input, Output, Signals
from rlpc_core.optimisation.linear import solve_linear
from rlpc_core.optimisation.nonlinear import descend, search


def solve(gain, miss, low, high, spans=None, weights=None):
    gain = np.array(gain, dtype=float)
    spans = np.ones(gain.shape[1]) if spans is None else spans
    weights = np.ones(len(gain)) if weights is None else weights
    signals = Signals(
        [Input(f"u{i}", 0, span, 0) for i, span in enumerate(spans)],
        [Output(f"y{j}", 0, weight) for j, weight in enumerate(weights)],
    )
    miss, low, high = (np.array(a, dtype=float) for a in (miss, low, high))
    return solve_linear(signals, gain, miss, np.zeros(len(spans)), low, high)


def test_the_nearest_recipe_is_measured_in_ranges():
    assert solve([[1, 1]], [10], [-99, -99], [99, 99], spans=[1, 3]) == pytest.approx([1, 9])


def test_other_inputs_make_up_for_one_at_its_limit():
    inputs = solve([[1, 1]], [10], [-1, -99], [0.3, 99])
    assert inputs[0] == 0.3
    assert inputs[1] == pytest.approx(9.7)


def test_weights_settle_a_conflict_and_zero_weight_has_no_say():
    assert solve([[1], [1]], [0, 4], [-9], [9], weights=[1, 3]) == pytest.approx([3])
    assert solve([[1, 0], [1, 1]], [1, 5], [-9, -9], [9, 9], weights=[1, 0]) == pytest.approx(
        [1, 0]
    )


def test_no_gain_means_no_move():
    assert solve(np.zeros((2, 2)), [1, 1], [-1, 0.5], [1, 1]).tolist() == [0, 0.5]


def test_an_output_in_tiny_units_gets_as_near_as_it_can():
    inputs = solve([[1e9, 1e9], [0, 1e-9]], [1e9, 5e-9], [-9, -2], [9, 2])
    assert inputs == pytest.approx([-1, 2], abs=1e-6)


def test_no_recipe_within_the_limits_is_better():
    random = np.random.default_rng(0)
    for _ in range(400):
        m, n = random.integers(1, 7, 2)
        gain = random.standard_normal((m, n)) * (random.random(n) > 0.1)
        miss, low = 3 * random.standard_normal(m), random.uniform(-2, 0.3, n)
        high = low + random.uniform(0.01, 3, n)
        inputs = solve(gain, miss, low, high)
        best = lsq_linear(gain, miss, (low, high), method="bvls").x
        assert (low <= inputs).all()
        assert (inputs <= high).all()
        assert np.linalg.norm(gain @ inputs - miss) <= np.linalg.norm(gain @ best - miss) + 1e-6


def test_reachable_targets_are_met_by_the_nearest_recipe_in_any_units():
    random = np.random.default_rng(1)
    for _ in range(100):
        m = random.integers(1, 4)
        n = m + random.integers(1, 4)
        gain, units = random.standard_normal((m, n)), 10.0 ** random.integers(-9, 10, m)
        miss = gain @ random.choice([-0.95, 0.95], n)
        inputs = solve(gain * units[:, None], miss * units, -np.ones(n), np.ones(n))
        nearest = minimize(
            lambda x: x @ x,
            np.zeros(n),
            bounds=[(-1, 1)] * n,
            constraints={"type": "eq", "fun": lambda x, g=gain, b=miss: g @ x - b},
            tol=1e-12,
        )
        assert gain @ inputs == pytest.approx(miss, abs=1e-5)
        assert inputs == pytest.approx(nearest.x, abs=1e-3)


def cubic(inputs):
    """A false minimum at 1, and the only root near −2.1."""
    return inputs**3 - 3 * inputs + 3, np.array([3 * inputs**2 - 3])


def test_search_leaves_a_false_minimum_in_which_descent_stays():
    start, low, high, span = (np.array([v]) for v in (1.5, -3.0, 3.0, 6.0))
    assert descend(cubic, start, low, high, span)[0] == pytest.approx([1], abs=0.02)
    inputs, cost = search(cubic, start, low, high, span, 1e-10)
    assert inputs == pytest.approx([-2.1038], abs=1e-4)
    assert cost < 1e-10
