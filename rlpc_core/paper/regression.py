"""How well least squares knows a model that is linear in its parameters."""

import numpy as np
from numpy.typing import ArrayLike

from rlpc_core.paper.arguments import positive, row, table
from rlpc_core.signals import Array


def estimator_covariance(design: ArrayLike, noise_sd: float) -> Array:
    """σ² (XᵀX)⁻¹ (B.1), for a `design` X with one row of features for each run.

    It shrinks as 1/N with the number of runs, which is Theorem 1.
    """
    return positive("noise_sd", noise_sd) ** 2 * inverse_moments("design", table("design", design))


def prediction_variance(past_inputs: ArrayLike, inputs: ArrayLike, noise_sd: float) -> float:
    """The variance (2.5) of the predicted mean output at `inputs`, for y = a + bu + e.

    With several inputs, `past_inputs` has a row for each run. The next reading varies by
    `noise_sd`² more.
    """
    past = table("past_inputs", past_inputs)
    centre = past.mean(axis=0)
    away = row("inputs", inputs, past.shape[1]) - centre
    # The column of ones exposes an input that never moved, which centring leaves as rounding error.
    centred = np.column_stack([np.ones(len(past)), past - centre])
    point = np.concatenate([[1.0], away])
    leverage = point @ inverse_moments("past_inputs", centred) @ point
    return float(leverage * positive("noise_sd", noise_sd) ** 2)


def inverse_moments(name: str, design: Array) -> Array:
    """(XᵀX)⁻¹, by a singular value decomposition of scaled columns, so that units do not matter."""
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0] = 1.0
    _, singular, axes = np.linalg.svd(design / scale, full_matrices=False)
    if len(singular) < design.shape[1] or singular[-1] <= 1e-13 * singular[0]:
        raise ValueError(
            f"{name} does not determine the model: add runs, and vary each column by itself"
        )
    root = axes / singular[:, None] / scale
    return np.asarray(root.T @ root)
