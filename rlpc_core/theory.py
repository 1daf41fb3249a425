"""The theorems and formulas of Li, Du and Jiang, as functions. docs/paper.md maps them."""

from rlpc_core.paper.arima import arima_variance
from rlpc_core.paper.bounds import output_error_bound, recipe_error_bound
from rlpc_core.paper.ratio import RecipeDistribution
from rlpc_core.paper.regression import estimator_covariance, prediction_variance

__all__ = [
    "RecipeDistribution",
    "arima_variance",
    "estimator_covariance",
    "output_error_bound",
    "prediction_variance",
    "recipe_error_bound",
]
