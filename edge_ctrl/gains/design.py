"""Past runs as the columns of a regression."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edge_ctrl.histories import History
from rlpc_core.signals import Array

MOST_RUNS = 20_000
OPENING_RUNS = 60
MOST_CONTEXTS = 40
MOST_LAGS = 12
"""Feedback is looked for this many measurements back."""
CONTEXT_LAGS = 3


@dataclass(frozen=True)
class Design:
    """The latest measured runs of the commonest contexts, or the first."""

    runs: list[int]
    """Their numbers in the history."""
    inputs: Array
    outputs: Array
    feedforward: Array
    background: Array
    """All else that is known before a run: offsets by context and gauge, feedforward, wear."""
    contexts: NDArray[np.intp]
    paths: NDArray[np.intp]
    opening: bool
    """These are the first runs, and each counts however short its past."""

    @classmethod
    def of(cls, history: History, *, opening: bool = False, most: int = MOST_RUNS) -> "Design":
        chosen = history.measured[slice(OPENING_RUNS) if opening else slice(-most, None)]
        common = Counter(history.contexts[run] for run in chosen.tolist()).most_common(
            MOST_CONTEXTS
        )
        number = {context: i for i, (context, _) in enumerate(common)}
        runs = [run for run in chosen.tolist() if history.contexts[run] in number]
        contexts = np.array([number[history.contexts[run]] for run in runs])
        places = [history.place(run) for run in runs]
        paths, periods = np.array([(place.path, place.age) for place in places]).T
        epochs = {place.epoch for place in places}
        wear = [periods, np.log(periods)] if len(epochs) > 2 else [periods]
        feedforward = centred(history.feedforward[runs])
        used = [tuple(history.gauges[run]) for run in runs] if len(history.gauges) else []
        gauges = [[own == other for own in used] for other in sorted(set(used))[1:]]
        background = np.column_stack(
            [np.eye(len(number))[contexts], *gauges, feedforward, centred(np.column_stack(wear))]
        )
        inputs, outputs = history.inputs[runs], history.outputs[runs]
        return cls(runs, inputs, outputs, feedforward, background, contexts, paths, opening)

    @property
    def lags(self) -> int:
        """How many earlier runs there is data enough to look at."""
        width = self.inputs.shape[1] + self.outputs.shape[1] + self.feedforward.shape[1]
        spare = len(self.inputs) - self.background.shape[1]
        return min(MOST_LAGS, spare // (8 * width) or int(spare > 2 * width + 2))

    def past(self, columns: Array) -> list[Array]:
        """The columns 1, 2, … runs earlier, on the tool and then within the run's context.

        The first run stands in for those before it.
        """
        runs = np.arange(len(columns))
        earlier = [columns[np.maximum(runs - lag, 0)] for lag in range(1, self.lags + 1)]
        if self.contexts.any():
            previous = np.arange(len(columns))
            for context in range(self.contexts.max() + 1):
                own = np.flatnonzero(self.contexts == context)
                previous[own[1:]] = own[:-1]
            for _ in range(min(self.lags, CONTEXT_LAGS)):
                columns = columns[previous]
                earlier.append(columns)
        return earlier

    def with_a_past(self) -> NDArray[np.bool_]:
        """The runs with enough of a `past`, that do not come right after maintenance."""
        usable = np.arange(len(self.inputs)) >= (1 if self.opening else self.lags)
        usable[np.unique(self.contexts, return_index=True)[1]] = False
        within = usable & (self.paths == np.roll(self.paths, 1))
        return within if 2 * within.sum() > usable.sum() else usable


def only(history: History, runs: NDArray[np.intp]) -> History:
    """With no readings but those of these runs."""
    outputs = np.full_like(history.outputs, np.nan)
    outputs[runs] = history.outputs[runs]
    return replace(history, outputs=outputs)


def means(columns: Array) -> Array:
    """Without the gaps, and 0 for a column that is all gap."""
    result: Array = np.nansum(columns, axis=0) / np.maximum((~np.isnan(columns)).sum(axis=0), 1)
    return result


def centred(columns: Array) -> Array:
    """Less their means, with 0 for a gap."""
    return np.nan_to_num(columns - means(columns))


def products(moves: Array) -> Array:
    """The squares and cross products of a recipe's moves, or of each row of them."""
    first, second = np.triu_indices(moves.shape[-1])
    result: Array = moves[..., first] * moves[..., second]
    return result
