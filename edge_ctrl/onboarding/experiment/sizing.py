"""How far an experiment may move each input, so that its wafers stay in spec."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.gains.design import centred, means
from edge_ctrl.gains.misfits import FEWEST_RUNS
from edge_ctrl.gains.robust import slopes, spread
from edge_ctrl.histories import History
from edge_ctrl.onboarding.headings import suggests
from rlpc_core import Input, Signals
from rlpc_core.description import GRID_TOLERANCE
from rlpc_core.signals import Array

NOISE_ROOM = 3.0
"""So many σ of the way to the spec are left to the noise. Without a spec, it is the room."""
LEAST_ROOM = 1 / 3
"""Where the noise takes up nearly all the way, the moves still get this part of it."""
CAPABLE, USUAL_NOISE = 4.0, 0.005
"""An unknown σ is taken as the way to the spec over the first (Cpk 1.33), or else as the second
part of the target."""
GUESS_MARGIN = 1.5
"""The true gain may be so many times a rough one."""
LATEST = 10
"""So many readings show where the tool stands."""


@dataclass(frozen=True)
class Sizing:
    centre: Array
    steps: Array
    gain: Array
    """Positions × inputs: the size that is expected of each slope, or NaN."""
    noise: Array
    """Each position's σ, or NaN."""
    sentences: list[str]
    """What is assumed, and what holds each step back."""


def size_steps(
    signals: Signals,
    stated: Array,
    noise: Array,
    steps: Mapping[str, float],
    history: History | None,
) -> Sizing:
    """`stated` has the rough slopes, or 0, and `noise` each σ that was given, or NaN."""
    centre, margins, sizes = signals.limits.start, signals.margins, np.abs(signals.targets)
    sentences, source = [], np.where(np.isnan(noise), "", "as given").astype(object)
    if history is not None:
        own, level = _noise_and_level(history, centre)
        source[np.isnan(noise) & (own > 0)] = "as in the past runs"
        noise = np.where(np.isnan(noise) & (own > 0), own, noise)
        off = np.abs(level - signals.targets)
        margins = np.where(off < margins, margins - off, margins)
        for name, incoming in zip(signals.feedforward, means(history.feedforward), strict=True):
            if suggests(name, "incoming"):  # the amount removed may be more than what is left
                sizes = np.maximum(sizes, np.abs(incoming - signals.targets))
    guess = np.where(np.isnan(margins), USUAL_NOISE * sizes, margins / CAPABLE)
    noise = np.where(np.isnan(noise), np.where(guess > 0, guess, np.nan), noise)
    room = np.maximum(margins - NOISE_ROOM * noise, LEAST_ROOM * margins)
    room = np.where(np.isnan(room), NOISE_ROOM * noise, room)

    proportional = np.outer(sizes, 1 / np.where(centre != 0, np.abs(centre), np.nan))
    gain = np.where(stated != 0, np.abs(stated), np.where(proportional > 0, proportional, np.nan))
    most = np.where(stated != 0, GUESS_MARGIN * gain, gain)
    safe = np.fmin.reduce(room[:, None] / len(centre) / most, axis=0)
    for name, at in signals.positions.items():
        if np.isfinite(sigma := noise[at].mean()):
            how = source[at.start] or "a guess; give --noise, or --from with past runs"
            sentences.append(f"Assumed: {name!r} has a noise of σ = {sigma:.2g} ({how}).")
        for column, signal in enumerate(signals.inputs):
            if np.isfinite(bound := most[at, column].max()):
                how = "in proportion to it; if it may be more, give --gain"
                how = f"{GUESS_MARGIN:g} times the rough gain" if stated[at, column].any() else how
                sentences.append(
                    f"Assumed: a unit of {signal.name!r} moves {name!r} by at most "
                    f"{bound:.3g} ({how})."
                )
    chosen = []
    for column, signal in enumerate(signals.inputs):
        step, why = _step(signal, steps.get(signal.name), safe[column], signals.reach[column])
        if signal.name not in steps and (step * most[:, column] > margins).any():
            raise UsageError(
                f"the smallest move of {signal.name!r}, {step:g}, could take a wafer out of spec. "
                f"If its effect is smaller than assumed, give --gain; to run it all the same, on "
                f"test wafers, give --step {signal.name}={step:g}"
            )
        chosen.append(step)
        sentences.append(f"{signal.name!r} moves by {step:g} around {centre[column]:g}: {why}.")
    worst = np.nansum(most * chosen, axis=1)
    for name, at in signals.positions.items():
        if np.isnan(margins[at]).all():
            sentences.append(f"{name!r} has no spec, so nothing says what would scrap a wafer.")
        elif np.isnan(most[at]).any():
            sentences.append(
                f"Nothing bounds the effect on {name!r}: give --gain, or use test wafers."
            )
        elif (worst[at] + 2 * noise[at] > margins[at]).any():
            sentences.append(f"Some wafers may leave the spec of {name!r}: use test wafers.")
        else:
            sentences.append(
                f"The moves change {name!r} by at most {worst[at].max():.3g}, of the "
                f"{margins[at].min():.3g} to its spec."
            )
    return Sizing(centre, np.array(chosen), gain, noise, sentences)


def _noise_and_level(history: History, centre: Array) -> tuple[Array, Array]:
    """From one run to the next, for the experiment's pairs cancel what is slower."""
    found = []
    for readings in history.outputs.T:
        if len(runs := np.flatnonzero(~np.isnan(readings))) < FEWEST_RUNS:
            found.append((0.0, np.nan))
            continue
        causes = np.hstack([history.inputs - centre, centred(history.feedforward)])[runs]
        own = readings[runs] - causes @ slopes(causes, readings[runs], [np.arange(len(runs))])
        found.append((spread(np.diff(own)) / 2**0.5, float(np.median(own[-LATEST:]))))
    noise, level = np.array(found).T
    return noise, level


def _step(signal: Input, given: float | None, safe: float, explore: float) -> tuple[float, str]:
    limits = {
        "as given": given,
        "as far as is harmless": None if given or math.isnan(safe) else safe,
        "its 'explore'": explore if not given and math.isnan(safe) else None,
        "half its 'max_step'": signal.max_step and signal.max_step / 2,
        "half its range": (signal.max - signal.min) / 2,
    }
    step, why = min(((size, why) for why, size in limits.items() if size), key=lambda pair: pair[0])
    grid = signal.resolution or 10.0 ** (math.floor(math.log10(step)) - 1)
    count = math.floor(step / grid + GRID_TOLERANCE)
    if given and not signal.resolution:
        return step, why
    return float(f"{max(count, 1) * grid:.12g}"), why if count else "its 'resolution'"
