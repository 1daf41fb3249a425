"""How far each gauge reads from the reference, going by all the logged runs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_ctrl.gains.design import Design, means
from edge_ctrl.gains.regression import fit_wandering, wild
from edge_ctrl.histories import History
from edge_ctrl.replay.rates import Rates
from edge_ctrl.replay.response import Response
from rlpc_core import Signals
from rlpc_core.controller import Z95
from rlpc_core.signals import Array


class GaugeOffset(NamedTuple):
    """An entry for each position. Where the runs cannot tell it, the size is 0."""

    size: Array
    margin: Array
    """Half the width of its 95% interval, and NaN where it is unknown."""


def gauge_offsets(history: History, signals: Signals, response: Response) -> dict[str, GaugeOffset]:
    """Regress the disturbance on the gauge, allowing for contexts, wear and wandering.

    What the recipes did is taken out first, for a loop that follows a gauge hides its offset.
    """
    gauges = set(history.gauges[~np.isnan(history.outputs)]) if len(history.gauges) else set()
    shape = (len(others := sorted(gauges - {signals.reference_gauge})), len(signals.outputs))
    sizes, margins, rates = np.zeros(shape), np.full(shape, np.nan), Rates(signals)
    disturbance = rates.levelled(history).outputs.copy()
    for context, runs in history.by_context.items() if others else ():
        disturbance[runs] -= response.at(context).effect(history.inputs[runs])
    if others and not np.isnan(disturbance).all():
        design = Design.of(replace(history, outputs=disturbance, gauges=history.gauges[:0]))
        scales = np.ones_like(disturbance)
        scales[:, rates.positions] = rates.shortness(history)
        for i, values in enumerate((design.outputs - means(design.outputs)).T):
            used = history.gauges[design.runs, i, None] == np.array(others, dtype=object)
            columns = used * scales[design.runs, i, None]
            if (~used.any(axis=1) & ~np.isnan(values)).any():  # the reference read some
                sizes[:, i], margins[:, i] = _fitted(columns, values, design)
    return {gauge: GaugeOffset(sizes[i], margins[i]) for i, gauge in enumerate(others)}


def _fitted(used: Array, values: Array, design: Design) -> tuple[Array, Array]:
    columns, count = np.column_stack([used, design.background]), used.shape[1]
    if len(rows := np.flatnonzero(~np.isnan(values))) < 3:
        return np.zeros(count), np.full(count, np.nan)
    found = fit_wandering(columns[rows], values[rows], design.paths[rows])
    if (far := wild(found.residuals)).any():
        found = fit_wandering(columns[rows := rows[~far]], values[rows], design.paths[rows])
    margins = Z95 * np.sqrt(found.variances[:count])
    # A gauge that measured only a product of its own gets a margin beyond all that was seen.
    known = (margins < np.ptp(values[rows])) & (found.spare > 0)
    return np.where(known, found.coefficients[:count], 0.0), np.where(known, margins, np.nan)
