"""Gains by context: each pattern that has a gain of its own gets coefficients of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rlpc_core.signals import Array, Signals

MOST_TERMS = 12
"""Patterns get coefficients of their own while an output has no more than so many in all. The
others keep their configured ratios to the first gain, and are corrected together with it."""


class Gains:
    """Spreads the response's terms over an output's coefficients, as the context has it.

    A gain is a table of sites × terms. Contexts that match no pattern start from the tool's gain,
    or else from the mean of the patterns'.
    """

    def __init__(
        self, signals: Signals, output: str, given: Mapping[str, Any] | None, terms: int
    ) -> None:
        self._signals, self._output, self._terms = signals, output, terms
        self._given = dict(given or {})
        own = [each.get("gain", {}).get(output) for each in signals.by_context.values()]
        patterns = {_key(row): self._table(self._given | dict(row)) for row in own if row}
        self.varied = bool(patterns)
        """Whether the gain differs between contexts."""
        usual = self._table(self._given)
        if patterns and not usual.any():
            usual = np.mean(list(patterns.values()), axis=0)
        self._blocks = {
            key: i for i, key in enumerate(patterns, 1) if (i + 1) * terms <= MOST_TERMS
        }
        self.guess = np.hstack([usual, *(patterns[key] for key in self._blocks)])
        """Sites × coefficients, in the output's units."""
        self.blocks = 1 + len(self._blocks)
        rows = zip(signals.by_context, own, strict=True)
        self.layout = [
            [text, self._blocks[k]] for text, row in rows if (k := _key(row or {})) in self._blocks
        ]
        """Which coefficients the patterns have, as JSON data. A saved state depends on it."""
        self._lifts: dict[str, Array] = {}

    def _table(self, slopes: Mapping[str, Any]) -> Array:
        signals = self._signals
        table = signals.slope_matrix({self._output: slopes}, signals.input_names)
        table = table[signals.positions[self._output]]
        return np.pad(table, ((0, 0), (0, max(self._terms - table.shape[1], 0))))[:, : self._terms]

    def lift(self, context: str) -> Array:
        """Coefficients × terms: times the response's terms, it gives the output's regressors."""
        own = self._signals.at(context).own_gain.get(self._output) or {}
        if (key := _key(own)) not in self._lifts:
            block, ratios = self._blocks.get(key, 0), np.ones(self._terms)
            if own and not block:
                table, usual = self._table(self._given | dict(own)), self.guess[:, : self._terms]
                squares = np.square(usual).sum(0)
                np.divide((table * usual).sum(0), squares, out=ratios, where=squares > 0)
            self._lifts[key] = np.eye(self.blocks * self._terms, self._terms, -block * self._terms)
            self._lifts[key] *= ratios
        return self._lifts[key]


def _key(slopes: Mapping[str, Any]) -> str:
    return repr(sorted((name, np.array(slope, float).tolist()) for name, slope in slopes.items()))
