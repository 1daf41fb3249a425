"""How well the sensors predicted the logged runs, beside the same loop without them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge_ctrl.histories import History
from edge_ctrl.histories.order import Indices
from edge_ctrl.replay.remarks import excursions
from edge_ctrl.replay.scores import Figure, error_ratio, figure, mse, share
from edge_ctrl.replay.trial import Outcome
from edge_ctrl.replay.virtual.stretch import Stretch, paired
from rlpc_core.signals import Array, Mask

MOST_RUNS = 4000
"""A trace and a reading take the predictor some 20 ms, so a longer log is scored on its end."""
WARM_UP = 0.1
"""The share of the runs in which the loop learns, and is not scored yet."""
NAMED = 8
"""So many sensors are named as those that mattered, and as those that were odd."""


@dataclass(frozen=True)
class Predicted:
    """The scored runs, for the report's charts. The arrays are runs × outputs."""

    history: History
    runs: Indices
    readings: Array
    predictions: Array
    without_sensors: Array
    untrusted: Mask


def score_predictions(
    stretch: Stretch, sensed: Outcome, plain: Outcome
) -> tuple[dict[str, Any], Predicted] | None:
    """None if no reading has a prediction from both loops."""
    assert sensed.predictions
    made, weights = sensed.predictions, stretch.weights
    whole = paired([stretch.errors(sensed), stretch.errors(plain)])
    sound = np.column_stack(
        [~np.isnan(stretch.sound.outputs[:, at]).all(axis=1) for at in stretch.positions]
    )
    errors, others = (np.where(sound, each, np.nan) for each in whole)
    runs = stretch.scored[~np.isnan(errors[stretch.scored]).all(axis=1)]
    if not len(runs):
        return None
    errors, others, values = errors[runs], others[runs], made.values[runs]
    readings = values[:, :, 0] + errors
    inside = (values[:, :, 1] <= readings) & (readings <= values[:, :, 2])
    covered = np.where(np.isnan(errors + values[:, :, 1]), np.nan, inside)
    unlike = Counter(name for names in made.unlike.values() for name in names)
    wild = np.count_nonzero((~np.isnan(whole[0]) & ~sound)[stretch.warm_up :])
    worst = excursions(np.nan_to_num(errors**2) @ weights)[0]
    worst = worst or excursions(np.nan_to_num(others**2) @ weights)[0]
    summary = {
        "runs": len(runs),
        "played": len(stretch.numbers),
        "warm_up": stretch.warm_up,
        **_compared(errors, others, weights),
        **_coverage(covered),
        "untrusted_share": len(made.unlike) / max(made.traced, 1),
        "unlike": dict(unlike.most_common(NAMED)),
        "outputs": {
            name: _compared(errors[:, [i]], others[:, [i]], np.ones(1))
            | _coverage(covered[:, i])
            | {"mattered": _mattered(made.mattered.get(name, Counter()), made.traced)}
            for i, name in enumerate(made.names)
            if not np.isnan(errors[:, i]).all()
        },
        "with_suspects": None,
        "without_excursions": None,
    }
    if wild:
        own, plain_own = (each[stretch.warm_up :] for each in whole)
        summary["with_suspects"] = {"readings": int(wild)} | _compared(own, plain_own, weights)
    if worst:
        own, plain_own = (np.delete(each, worst, axis=0) for each in (errors, others))
        where = [stretch.history.where(run) for run in runs[worst].tolist()]
        found = _compared(own, plain_own, weights)
        summary["without_excursions"] = {"where": where} | found
    untrusted = np.isin(runs, list(made.unlike))
    predicted = Predicted(
        stretch.history, runs, readings, values[:, :, 0], readings - others, untrusted
    )
    return summary, predicted


def _compared(errors: Array, others: Array, weights: Array) -> dict[str, Any]:
    def own(some: Array) -> dict[str, Any]:
        return figure(lambda e: mse(e, weights), some, ratio=True).named("mse")

    ratio = error_ratio(errors, others, weights)
    return own(errors) | {"without_sensors": own(others)} | ratio.named("mse_ratio")


def _coverage(covered: Array) -> dict[str, Any]:
    marks = covered[~np.isnan(covered)]
    return (share(marks) if len(marks) else Figure(None)).named("coverage")


def _mattered(moves: Counter[str], runs: int) -> dict[str, float]:
    """How far each moved a prediction, on average."""
    return {sensor: total / runs for sensor, total in moves.most_common(NAMED)}
