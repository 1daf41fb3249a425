"""A history file whose columns are not in the configuration's units."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_ctrl.config.rescaled import Rescaled
from edge_ctrl.config.tool import ToolConfig
from edge_ctrl.config.units import FAR, KELVIN, SAME, Conversion, apart, between, usual_factor
from edge_ctrl.errors import UsageError
from edge_ctrl.histories.history import History
from rlpc_core.signals import Array


def on_scale(history: History, tool: ToolConfig, recent: Mapping[str, float]) -> History:
    """The history in the tool's units, as far as `rescaled` or a column's own unit tells how.

    A column is converted only if that brings it nearer to where the signal is meant to be, so the
    file may have been converted already. `recent` has a usual value for each signal whose scale has
    changed in the store. Raises UsageError for a column that stays on another scale.
    """
    arrays = {key: getattr(history, key).copy() for key in ("inputs", "outputs", "feedforward")}
    notes: list[str] = []
    for name, values, levels, ranges in _columns(history, tool, arrays, recent):
        if not (known := np.isfinite(values)).any():
            continue
        stated, labels = tool.rescaled.get(name), (history.units.get(name), tool.units.get(name))
        labelled = between(labels[0], labels[1]) if labels[0] and labels[1] else None
        ways = [labelled or SAME, stated.conversion if stated else SAME, SAME]
        if levels is None:  # nothing says what it should be, so it goes with the others
            way = labelled or (ways[1] if notes else SAME)
        else:
            way = min(ways, key=lambda each: _distance(each, values[known], levels[known]))
        if way != SAME:
            values[:] = values * way.factor + way.offset
            notes.append(f"Converted {name} ({way}) to the configuration's scale.")
        vouched = stated and stated.conversion == SAME and not stated.forget
        if levels is not None and not vouched:
            _check(name, values[known], levels[known], ranges, name in recent)
    return replace(history, **arrays, notes=[*history.notes, *notes]) if notes else history


def _columns(
    history: History, tool: ToolConfig, arrays: dict[str, Array], recent: Mapping[str, float]
) -> list[tuple[str, Array, Array | None, Array | None]]:
    """Each signal's values, as a view; what each is meant to be; and for an input, the ranges."""
    inputs = np.empty((3, *history.inputs.shape))
    targets = np.empty(history.outputs.shape)
    for context, runs in history.by_context.items():
        own = tool.signals.at(context)
        inputs[:, runs] = np.array([(u.initial, u.min, u.max) for u in own.inputs]).T[:, None]
        targets[runs] = own.targets
    columns: list[tuple[str, Array, Array | None, Array | None]] = [
        (name, arrays["inputs"][:, i], inputs[0, :, i], inputs[1:, :, i])
        for i, name in enumerate(tool.inputs)
    ]
    for name, at in tool.signals.positions.items():
        aimed = tool.outputs[name].goal == "target" or name in recent or name in tool.rescaled
        columns.append((name, arrays["outputs"][:, at], targets[:, at] if aimed else None, None))
    for i, name in enumerate(tool.feedforward):
        usual = np.full(len(targets), recent[name]) if recent.get(name) else None
        columns.append((name, arrays["feedforward"][:, i], usual, None))
    return columns


def _distance(conversion: Conversion, values: Array, levels: Array) -> float:
    """How far converted values are from their levels. Around 0 nothing tells, so any is nearer."""
    converted = np.abs(values * conversion.factor + conversion.offset)
    if not np.median(np.abs(levels)):
        return float(conversion == SAME)
    return apart(float(np.median(converted)), float(np.median(np.abs(levels))))


def _check(name: str, values: Array, levels: Array, ranges: Array | None, changed: bool) -> None:
    """Refuse a column that is all on another scale. It takes less if its scale has changed."""
    fits = ranges is not None and ((ranges.min() <= values) & (values <= ranges.max())).any()
    if fits and not changed:
        return
    value, level = float(np.median(values)), float(np.median(levels))
    suspect, way = changed or ranges is not None, None
    if level:
        low, high = np.quantile(values[levels != 0] / levels[levels != 0], [0.05, 0.95])
        if low >= FAR or 0 < low <= high <= 1 / FAR:
            way = usual_factor(value, level, 0.25) if suspect or high < 2 * low else None
            way = way or (Conversion(level / value) if suspect else None)
    for each in (KELVIN, KELVIN.inverse()) if suspect else ():
        way = each if abs(each.level(value) - level) < KELVIN.offset / 10 else way
    if way:
        said = Rescaled(factor=way.factor, offset=way.offset)
        raise UsageError(
            f"its {name} is about {value:.6g}, where the configuration has {level:.6g}, so it "
            "seems to be in another unit. Convert that column, or say how under the tool, as in "
            f"`rescaled: {{{name}: {said}}}`; a factor of 1 says that it is right"
        )
