"""Each formula against Monte Carlo."""

from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad

from rlpc_core.theory import (
    RecipeDistribution,
    arima_variance,
    estimator_covariance,
    output_error_bound,
    prediction_variance,
    recipe_error_bound,
)

DRAWS = 100_000


@pytest.fixture
def random():
    return np.random.default_rng(0)


def fits(random, design, parameters, noise_sd):
    """Least-squares estimates from many data sets, one a column."""
    noise = noise_sd * random.standard_normal((len(design), DRAWS))
    return np.linalg.pinv(design) @ ((design @ parameters)[:, None] + noise)


def test_estimates_are_unbiased_with_the_covariance_of_theorem_1(random):
    u = random.uniform(0, 2, 15)
    design, truth = np.column_stack([np.ones(15), u, u**2]), np.array([3.0, -2.0, 0.5])
    estimates, covariance = fits(random, design, truth, 0.7), estimator_covariance(design, 0.7)
    assert np.cov(estimates) == pytest.approx(covariance, rel=0.03)
    assert (abs(estimates.mean(axis=1) - truth) < 4 * np.sqrt(covariance.diagonal() / DRAWS)).all()
    assert estimator_covariance(np.tile(design, (10, 1)), 0.7) == pytest.approx(covariance / 10)


def test_covariance_follows_a_change_of_units(random):
    design, units = random.normal(size=(9, 3)), np.array([1e-9, 1, 1e9])
    scaled = estimator_covariance(design * units, 1) * np.outer(units, units)
    assert scaled == pytest.approx(estimator_covariance(design, 1))


@pytest.mark.parametrize("inputs", [[0.5], [4.0], [1.0, -2.0]])
def test_prediction_variance(random, inputs):
    past = random.uniform(0, 1, (8, len(inputs)))
    design = np.column_stack([np.ones(8), past])
    predictions = np.r_[1, inputs] @ fits(random, design, np.ones(design.shape[1]), 2.0)
    assert prediction_variance(past, inputs, 2.0) == pytest.approx(predictions.var(), rel=0.03)


def test_prediction_variance_is_equation_2_5():
    assert prediction_variance([1, 2, 6], 5, 3) == pytest.approx((1 / 3 + 4 / 14) * 9)


RATIOS = [
    RecipeDistribution(gap=3, gain=2, gap_sd=1, gain_sd=0.3, covariance=0.1),
    RecipeDistribution(gap=-1.7, gain=-1.8, gap_sd=0.5, gain_sd=1.2, covariance=-0.4),
    RecipeDistribution(gap=4, gain=0.3, gap_sd=1, gain_sd=1, covariance=0.8),  # two modes
    RecipeDistribution(gap=0, gain=-1, gap_sd=2, gain_sd=0.1),
]


@pytest.mark.parametrize("ratio", RATIOS)
def test_ratio_distribution(random, ratio):
    spread = [[ratio.gap_sd**2, ratio.covariance], [ratio.covariance, ratio.gain_sd**2]]
    gaps, gains = random.multivariate_normal([ratio.gap, ratio.gain], spread, DRAWS).T
    recipes = gaps / gains
    points = np.r_[np.quantile(recipes, np.linspace(0.02, 0.98, 25)), ratio.optimum]
    seen = (recipes[:, None] <= points).mean(axis=0)
    assert ratio.cdf(points) == pytest.approx(seen, abs=0.007)
    assert abs(ratio.approximate_cdf(points) - ratio.cdf(points)).max() <= ratio.wrong_sign + 1e-12
    assert ratio.wrong_sign == pytest.approx(np.mean(gains * ratio.gain < 0), abs=0.007)
    areas = [quad(ratio.pdf, -np.inf, point)[0] for point in points[::5]]
    assert areas == pytest.approx(ratio.cdf(points[::5]), abs=1e-6)
    assert ratio.cdf([-1e12, 1e12]) == pytest.approx([0, 1], abs=1e-9)


def recipes_and_distribution(random, gain, offset):
    """Recipes fitted for y = 5 + gain u + 0.3 t at t = 12, from inputs around u* + offset."""
    periods = np.arange(1.0, 12)
    others, gap = np.column_stack([np.ones(11), periods]), 10 - 5 - 0.3 * 12
    wobble = random.normal(size=11)
    wobble -= others @ np.linalg.lstsq(others, wobble)[0]
    past = gap / gain + offset + wobble
    b, a, drift = fits(random, np.column_stack([past, others]), np.array([gain, 5, 0.3]), 1.0)
    return (10 - a - drift * 12) / b, RecipeDistribution.from_design(
        past, gap=gap, gain=gain, noise_sd=1, past_features=others, features=[1, 12]
    )


@pytest.mark.parametrize("gain", [1.8, -1.8, -0.7])
def test_theorem_2_holds_for_data_centred_on_the_best_recipe(random, gain):
    recipes, ratio = recipes_and_distribution(random, gain, offset=0)
    assert ratio.centre == pytest.approx(ratio.optimum)
    errors = abs(recipes - ratio.optimum)
    for tolerance in (1.5, 3, 6):
        assert np.mean(errors > tolerance) <= recipe_error_bound(ratio, tolerance) < 0.6
        assert np.mean(abs(gain) * errors > tolerance) <= output_error_bound(ratio, tolerance) < 0.6


def test_data_far_from_the_best_recipe_need_the_off_centre_bound(random):
    recipes, ratio = recipes_and_distribution(random, -1.8, offset=10)
    assert ratio.cdf(np.median(recipes)) == pytest.approx(0.5, abs=0.007)
    seen = np.mean(abs(recipes - ratio.optimum) > 4)
    assert recipe_error_bound(ratio, 4) < seen < recipe_error_bound(ratio, 4, off_centre=True) < 1


def test_the_off_centre_bound_is_above_the_exact_tail():
    grid = product([-30, -2, 0, 1, 9], [-6, -2.5, 0.4, 1, 2, 3], [-0.999, -0.5, 0, 0.9])
    for gap, gain, covariance in grid:
        ratio = RecipeDistribution(gap=gap, gain=gain, gap_sd=1, gain_sd=1, covariance=covariance)
        for tolerance in np.geomspace(0.01, 1000, 16):
            below, above = ratio.cdf([ratio.optimum - tolerance, ratio.optimum + tolerance])
            assert below + 1 - above <= recipe_error_bound(ratio, tolerance, off_centre=True) + 1e-9


def test_bounds_are_equation_2_4():
    ratio = RecipeDistribution(gap=1, gain=-2, gap_sd=0.5, gain_sd=1, covariance=0.3)
    assert recipe_error_bound(ratio, 3) == pytest.approx(0.16 / 36 + 0.0455003)
    assert output_error_bound(ratio, 3) == pytest.approx(0.16 / 9 + 0.0455003)


@pytest.mark.parametrize(("phi", "theta"), [(0.6, 0.5), (0.2, 0.8), (0.0, 0.0)])
def test_arima_variance(random, phi, theta):
    shocks, increments = 2 * random.standard_normal((20, DRAWS)), np.zeros((20, DRAWS))
    increments[0] = shocks[0]
    for t in range(1, 20):
        increments[t] = phi * increments[t - 1] + shocks[t] - theta * shocks[t - 1]
    periods = np.arange(1, 21)
    exact = arima_variance(periods, phi, theta, 2, exact=True)
    assert exact == pytest.approx(increments.cumsum(axis=0).var(axis=1), rel=0.03)
    printed = arima_variance(periods, phi, theta, 2)
    assert printed == pytest.approx(increments.var(axis=1).cumsum(), rel=0.03)
    by_hand = sum((20 - i) * (phi ** (i - 1) * (phi - theta)) ** 2 for i in range(1, 20)) + 20
    assert arima_variance(20, phi, theta) == pytest.approx(by_hand)


FIT = {"gap": 1, "gain": 1, "noise_sd": 1}


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("design", lambda: estimator_covariance([[1, 2], [2, 4], [3, 6]], 1)),
        ("design", lambda: estimator_covariance([[1, 2]], 1)),
        ("design", lambda: estimator_covariance([[1, 2], [3]], 1)),
        ("design", lambda: estimator_covariance([], 1)),
        ("noise_sd", lambda: estimator_covariance([1, 2], -1)),
        ("past_inputs", lambda: prediction_variance([0.1, 0.1, 0.1], 1, 1)),
        ("past_inputs", lambda: prediction_variance([1, np.nan], 1, 1)),
        ("inputs", lambda: prediction_variance([1, 2], [1, 2], 1)),
        ("gain", lambda: RecipeDistribution(gap=1, gain=0, gap_sd=1, gain_sd=1)),
        ("gap_sd", lambda: RecipeDistribution(gap=1, gain=1, gap_sd=[1, 2], gain_sd=1)),
        (
            "covariance",
            lambda: RecipeDistribution(gap=1, gain=1, gap_sd=1, gain_sd=1, covariance=1),
        ),
        ("past_inputs", lambda: RecipeDistribution.from_design(np.eye(3), **FIT)),
        ("past_features", lambda: RecipeDistribution.from_design([1, 2], past_features=[1], **FIT)),
        ("recipe", lambda: RATIOS[0].pdf("wide")),
        ("tolerance", lambda: recipe_error_bound(RATIOS[0], 0)),
        ("recipe", lambda: output_error_bound(1.0, 1)),
        ("period", lambda: arima_variance(1.5, 0.6, 0.5)),
        ("phi", lambda: arima_variance(1, 1, 0.5)),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(ValueError, match=f"^{name} "):
        call()
