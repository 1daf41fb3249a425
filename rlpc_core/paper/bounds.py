"""Theorem 2: how far an estimated recipe, and its output, can be from the best."""

from rlpc_core.paper.arguments import positive
from rlpc_core.paper.ratio import RecipeDistribution

OFF_CENTRE_FACTOR = 1.2
"""The tails of (B.6) at u* ± η are averages of H(x) = 2Φ(−1/|x|), whose second derivative stays
below 2.4. So they exceed 2Φ(−|μ₂|/σ₂) by at most 1.2 g(u*) / (μ₂η)², and the true tails by less."""


def recipe_error_bound(
    recipe: RecipeDistribution, tolerance: float, *, off_centre: bool = False
) -> float:
    """An upper bound (2.4) on P(|û − u*| > tolerance), for a gain of either sign.

    As printed it holds when the past inputs are centred on u*, which learning by doing brings
    about. Other data can break it: `off_centre` gives a wider bound that holds for any.
    """
    tolerance = _checked(recipe, tolerance)
    return output_error_bound(recipe, tolerance * abs(recipe.gain), off_centre=off_centre)


def output_error_bound(
    recipe: RecipeDistribution, tolerance: float, *, off_centre: bool = False
) -> float:
    """An upper bound (2.4) on P(|E y(û) − y*| > tolerance). See `recipe_error_bound`."""
    tolerance = _checked(recipe, tolerance)
    if off_centre:
        variance = OFF_CENTRE_FACTOR * float(recipe.miss_variance(recipe.optimum))
    else:  # g(ū) = (σ₂²σ₁² − σ₁₂²) / σ₂²
        variance = float(recipe.miss_variance(recipe.centre))
    return min(variance / tolerance / tolerance + 2 * recipe.wrong_sign, 1.0)


def _checked(recipe: object, tolerance: float) -> float:
    if not isinstance(recipe, RecipeDistribution):
        raise ValueError(f"recipe must be a RecipeDistribution, not {type(recipe).__name__}")
    return positive("tolerance", tolerance)
