"""A history as its tool's configuration would have had it."""

from dataclasses import replace

import numpy as np

from edge_ctrl.config.tool import ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.histories.history import History


def without_invalid(history: History, tool: ToolConfig) -> History:
    """Without the readings outside their context's `valid`, as the daemon has it."""
    outputs = history.outputs.copy()
    for context, runs in history.by_context.items():
        signals = tool.signals.at(context)
        low, high = np.array([o.valid or (None, None) for o in signals.outputs], dtype=float).T
        readings = outputs[runs]
        outputs[runs] = np.where((readings < low) | (readings > high), np.nan, readings)
    if not (count := int(np.isnan(outputs).sum() - np.isnan(history.outputs).sum())):
        return history
    if np.isnan(outputs).all():
        raise UsageError("every reading lies outside 'valid'; check the units, or widen it")
    note = f"Left out {count:,} of the readings: outside 'valid'."
    return replace(history, outputs=outputs, notes=[*history.notes, note])
