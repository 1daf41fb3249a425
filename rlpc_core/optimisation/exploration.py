"""The designed experiment: where to run in order to learn the gain, and when it is known.

Each run is the most informative one (sequential D-optimal design: Wynn 1970) among those whose
effect is expected to do no harm. While the gain is uncertain, so is the effect. The steps therefore
begin small, and grow by themselves as the standard error falls, until the answer shows.
"""

import numpy as np

from rlpc_core.limits.active_set import excess, null_space
from rlpc_core.process.surface import Surface
from rlpc_core.runs import Request
from rlpc_core.signals import Array, Mask, Signals

CANDIDATES = 96
"""So many recipes are drawn."""
GOOD = 0.6
"""Of the recipes that teach this part of what the best one does, that nearest the target is run."""
SMALLEST, SANCTIONED = 1 / 64, 3 / 4
"""The first steps, as a part of `explore`. The default of 5% of the range can be worth 100σ, so
they are small, unless a person chose `explore` and no spec speaks against it."""
HARMLESS = 3.0
"""A step may move an output by 1 / this of the way to its spec, or of the wafer's worst miss in
σ. Without a spec it may move it by so many σ."""
VISIBLE = 2.0
"""However tight the spec, a step may move an output by so many σ. Less would teach too slowly."""
CONFIDENCE = 1.5
"""A step is sized for a gain that is so many standard errors from its estimate."""
CLEAR = 5.0
"""A gain is known when its weakest direction stands so many standard errors from zero."""
UNSEEN = 1e3
"""A term whose effect over one exploring step has a standard error of so many σ was never tried."""


def probe(
    signals: Signals, surface: Surface, request: Request, centre: Array, known: Mask, sought: Mask
) -> Array:
    """The recipe near `centre` that tells most of the `sought` outputs.

    `known` marks the outputs whose σ is known. The recipe's draws depend on the run alone.
    """
    random, count = np.random.default_rng(abs(request.place.run)), len(centre)
    curved = surface.response.curved
    moves = random.choice([-1.0, 0.0, 1.0] if curved else [-1.0, 1.0], (CANDIDATES, count))
    if curved:  # a few between the three levels, for curves other than parabolas
        moves[-CANDIDATES // 4 :] = random.uniform(-1, 1, (CANDIDATES // 4, count))
    low, high = request.low, request.high
    step, free = signals.reach, signals.limits.freedom
    if flat := free.shape[1] < count:
        moves = moves @ (along := free @ free.T)
        moves /= np.abs(moves).max(1, keepdims=True).clip(1.0)
    # Curvature cannot be seen in a small step, so only a spec shrinks the steps of a curved model.
    if not curved or np.isfinite(signals.margins).any():
        harm = _harm(signals, surface, request.targets, centre, known)
        harm = along @ harm @ along if flat else harm
        strengths, axes = np.linalg.eigh(harm)
        moves = moves @ (axes / np.sqrt(np.maximum(count * strengths, 1.0))) @ axes.T
        moves /= np.sqrt(np.maximum(((moves @ harm) * moves).sum(1), 1.0))[:, None]
        moves = np.sign(moves) * np.clip(np.abs(moves), signals.grid / step, 1.0)
        step, moves = step * np.abs(moves).max(0), moves / np.abs(moves).max(0).clip(1e-300)
    least, most = np.clip(centre - step, low, high), np.clip(centre + step, low, high)
    recipes = np.clip((least + most) / 2 + moves * (most - least) / 2, least, most)
    if constraints := signals.limits.constraints:
        recipes = constraints.gather(recipes, least, most, step)
    if flat:  # or the least way out of an equality would seem to teach the most
        inside = constraints.nearest(centre, low, high)
        recipes = inside + (recipes - inside) / signals.reach @ along * signals.reach
        recipes = np.clip(recipes, signals.low, signals.high) if curved else recipes
    leverages = surface.leverages(recipes)[sought].sum(0)
    if surface.waiting:  # the same run would be the best again and again, so draw any good one
        good = leverages >= GOOD / 2 * leverages.max()
        return constraints.nearest(recipes[good.argmax()], least, most)
    recipes = recipes[leverages >= GOOD * leverages.max()]
    misses = excess(np.nan_to_num(surface.forecasts(recipes) - request.targets), signals.sides)
    costs = misses**2 @ signals.weights + (recipes - request.last) ** 2 @ signals.move_penalties
    # Of those that are equal but for rounding, take the first.
    return constraints.nearest(recipes[np.argmax(costs <= costs.min() * (1 + 1e-3))], least, most)


def _harm(signals: Signals, surface: Surface, targets: Array, centre: Array, known: Mask) -> Array:
    """M, such that a move v, in parts of `explore`, is harmless while vᵀMv ≤ 1."""
    count, reach, margins = len(centre), signals.reach, signals.margins
    first = SANCTIONED if signals.sanctioned else SMALLEST
    misses = np.abs(excess(surface.means - targets, signals.sides))
    for miss, (scatter, moves) in zip(misses, surface.scatters(), strict=True):
        if scatter > 0:  # the steps so far did no more than this, whatever σ is
            first = max(first, moves * miss / scatter / HARMLESS)
    ignorance = 1 / (count * min(first, 1.0) ** 2)
    if not known.any():
        return ignorance * np.eye(count)
    room = np.where(np.isnan(margins), HARMLESS**2, margins / surface.noise)
    errors = (surface.means + surface.slopes @ surface.moved(centre) - targets) / surface.noise
    misses = excess(errors, signals.sides)
    room = np.fmax(room, np.abs(errors - misses))  # the right side of a goal is room too
    worst = np.abs(misses)[known].max()
    # The sites of a profile count by their mean square, or more sites would mean smaller steps.
    sites = signals.site_counts
    allowed = np.maximum(np.maximum(room, worst) / HARMLESS, VISIBLE)
    allowed = (allowed * np.sqrt(np.repeat(sites, sites)))[known]
    gain, roots = surface.gain(centre)
    gain = gain[known] * reach / allowed[:, None]
    root = np.hstack(list(CONFIDENCE * roots[known] * reach[:, None] / allowed[:, None, None]))
    axes, errors, _ = np.linalg.svd(root, full_matrices=False)
    harm: Array = gain.T @ gain + (axes * np.minimum(errors**2, ignorance)) @ axes.T
    return harm


def usable_gain(signals: Signals, surface: Surface, inputs: Array) -> tuple[Array, Array]:
    """`Surface.gain` for an exploring step in each direction that is worth learning."""
    (gain, roots), free = surface.gain(inputs), _worth_learning(signals, surface, inputs)
    steps = signals.reach[:, None] * (free if free.size else np.zeros((len(free), 1)))
    return gain @ steps, steps.T @ roots


def _worth_learning(signals: Signals, surface: Surface, inputs: Array) -> Array:
    """`Limits.freedom`, less the way across each constraint whose bounds are so close together
    that no output can tell the one from the other.
    """
    free, constraints = signals.limits.freedom, signals.limits.constraints
    if not constraints:
        return free
    normals = constraints.rows * signals.reach @ free
    lengths, widths = np.linalg.norm(normals, axis=1), constraints.upper - constraints.lower
    narrow = ~constraints.equalities & (widths < lengths)  # narrower than an exploring step
    counted = (signals.weights > 0) & np.isfinite(surface.means)
    if not (narrow.any() and counted.any()):
        return free
    across = (normals[narrow] * (widths / lengths.clip(1e-150) ** 2)[narrow, None]) @ free.T
    across, (gain, roots) = across * signals.reach, surface.gain(inputs)
    effects = np.abs(gain @ across.T) + CONFIDENCE * np.linalg.norm(across @ roots, axis=2)
    unfelt = normals[narrow][effects[counted].max(0) < HARMLESS]
    rest = free @ null_space(unfelt).T
    return rest if rest.size else free


def untried(signals: Signals, surface: Surface, sizes: Array, sought: Mask) -> bool:
    """Whether a term that allowed recipes can move is still unknown for a `sought` output.

    `sizes` says how far an exploring step moves each term.
    """
    roots, free = surface.uncertainty[1][sought] * sizes[:, None], signals.limits.freedom
    if free.shape[1] < len(free):
        moves = np.random.default_rng(0).uniform(-1, 1, (CANDIDATES + len(sizes), free.shape[1]))
        centre, low, high = signals.limits.start, signals.low, signals.high
        recipes = centre + moves @ free.T * signals.reach
        if surface.response.curved:  # a user's function is called only inside the ranges
            recipes = recipes[((low <= recipes) & (recipes <= high)).all(1)]
        if len(recipes) < 2:
            return False
        terms = surface.response.table(recipes) / sizes
        _, spread, axes = np.linalg.svd(terms - terms[0], full_matrices=False)
        roots = np.abs(axes[spread > 1e-6 * spread[0]] @ roots)
    return bool((roots > UNSEEN).any())


def clarity(gain: Array, root: Array) -> float:
    """The least singular value of a gain (outputs × inputs), in standard errors.

    `root` is a root of the covariance of one output's row, as `Surface.gain` gives it.
    """
    scale = np.linalg.norm(root, axis=1).clip(1e-300)
    axes, errors, _ = np.linalg.svd(root / scale[:, None], full_matrices=False)
    real = errors > 1e-9 * errors[0]
    singular = np.linalg.svd(gain / scale @ axes[:, real] / errors[real], compute_uv=False)
    return float(singular[-1]) if singular.size else 0.0
