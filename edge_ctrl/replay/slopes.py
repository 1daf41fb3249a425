"""Slopes as people write them: on the command line, and as a configuration's `gain`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edge_ctrl.errors import UsageError
from rlpc_core import Signals
from rlpc_core.estimation.packing import plain
from rlpc_core.signals import LARGEST, Array

ESTIMATED, CONFIGURED = "estimated", "configured"


def assumable(signals: Signals) -> list[tuple[str, str]]:
    """Each output and input that have a slope: all but a rate and its time."""
    pairs = ((output, name) for output in signals.declared for name in signals.input_names)
    return [(o.name, name) for o, name in pairs if not (o.rate and o.rate.time == name)]


def gain_table(signals: Signals, gain: Array) -> dict[str, dict[str, Any]]:
    """Output → input → a slope, or a list with one for each site. None stands for NaN."""
    columns = dict(
        zip(
            signals.input_names,
            (signals.by_output(plain(row)) for row in gain.T.tolist()),
            strict=True,
        )
    )
    table: dict[str, dict[str, Any]] = {}
    for output, name in assumable(signals):
        table.setdefault(output, {})[name] = columns[name][output]
    return table


def with_slopes(signals: Signals, gain: Array, items: Sequence[str]) -> Array:
    """A gain with what `--gain` gave on top."""
    pairs, gain = {f"{o}:{name}": (o, name) for o, name in assumable(signals)}, gain.copy()
    for item in items:
        pair, _, text = item.rpartition("=")
        try:
            output, name = pairs[pair or (next(iter(pairs)) if len(pairs) == 1 else "")]
            at = signals.positions[output], signals.input_names.index(name)
            gain[at] = [float(slope) for slope in text.split(",")]
            sound = bool((np.abs(gain) < LARGEST).all())
        except (KeyError, ValueError):
            sound = False
        if not pairs:
            raise UsageError(f"--gain {item!r} has no use, since each run shows its rate; drop it")
        if not sound:
            sites = ", with one slope or with one for each site, between commas"
            raise UsageError(
                f"--gain {item!r} must be OUTPUT:INPUT=SLOPE for one of {', '.join(pairs)}"
                f"{sites * (signals.outputs != signals.declared)}; "
                f"or, by itself, {ESTIMATED} or {CONFIGURED}"
            )
    return gain
