"""Many roundings of one recipe at once: Babai's nearest plane, with Klein's random offsets.

Rounding each input to its nearest value seldom keeps a weighted sum equal to a number. Of many
roundings nearby, some do. It takes a tenth of the time of solving again after each input.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from rlpc_core.description import Array
from rlpc_core.limits.active_set import RIDGE, null_space


def roundings(
    wanted: Array,
    grid: Array,
    order: Sequence[int],
    rows: Array,
    held: Array,
    count: int,
    scatter: float,
) -> Array:
    """`count` recipes on the grid, a row for each. Inputs should be in parts of their ranges.

    The inputs are rounded in `order`. After each, those that are left make up for it: they keep
    `held` · recipe as it was while they can, with the least ‖`rows` · (recipe − wanted)‖.
    The offsets' standard deviation rises from 0 in the first recipe to `scatter` steps in the last.
    """
    free, ridge = null_space(held), RIDGE * (np.linalg.norm(rows) or 1.0) * np.eye(len(wanted))
    _, singular, axes = np.linalg.svd(np.vstack([rows, ridge]) @ free.T, full_matrices=False)
    ease = (axes @ free).T / singular  # a move of ease · z costs ‖z‖²
    recipes, least = np.tile(wanted, (count, 1)), 1e-9 * np.linalg.norm(ease)
    for i, offsets in zip(order, scatter * _offsets(len(order), count), strict=True):
        length = math.hypot(*ease[i])
        values = grid[i] * np.round(recipes[:, i] / grid[i] + offsets * (length > least))
        if length > least:
            way = ease @ (unit := ease[i] / length)
            recipes += np.outer((values - recipes[:, i]) / length, way)
            ease = ease - np.outer(way, unit)
        recipes[:, i] = values
    return recipes


@cache
def _offsets(inputs: int, count: int) -> Array:
    return np.random.default_rng(0).normal(size=(inputs, count)) * np.linspace(0, 1, count)
