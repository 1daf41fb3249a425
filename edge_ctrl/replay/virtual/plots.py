"""The report's charts of predicted against measured."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from edge_ctrl.replay.charts import Scale, Trace, chart, ticks
from edge_ctrl.replay.plots import NAMED_POINTS
from edge_ctrl.replay.virtual.predictions import Predicted
from edge_ctrl.replay.wording import titled
from rlpc_core.signals import Array

APART = 3
"""Contexts that spread the readings so many times wider would shrink each to a blot."""


def prediction_figures(
    summary: Mapping[str, Any], predicted: Predicted, names: list[str]
) -> Iterator[str]:
    """For each output, a chart with sensors and one without, on one scale."""
    for i, name in enumerate(names):
        if name not in summary["prediction"]["outputs"]:
            continue
        readings = predicted.readings[:, i]
        centres = _centres(predicted, readings)
        clouds = {
            "logged": ("Without sensors", predicted.without_sensors[:, i] - centres),
            "replayed": ("With sensors", predicted.predictions[:, i] - centres),
        }
        readings = readings - centres
        scale = Scale.fitting([readings, *(own for _, own in clouds.values())], {})
        ends, width = np.array([scale.low, scale.high]), scale.high - scale.low
        marks = {(t - scale.low) / width: [f"{t:.7g}"] for t in ticks(scale.low, scale.high, 6)}
        across, charts = (readings - scale.low) / width, []
        for style, (title, values) in clouds.items():
            values = np.where(np.isnan(readings), np.nan, values)
            odd = predicted.untrusted & (style == "replayed")
            traces = [
                _points(style, predicted, across, np.where(odd, np.nan, values)),
                _points("outside", predicted, across, np.where(odd, values, np.nan)),
                Trace("aim", np.array([0.0, 1.0]), ends),
            ]
            drawn = chart(f"{name}, predicted against measured: {title}", traces, scale, marks)
            charts.append(f"<div><h4 class={style}>{title}</h4>{drawn}</div>")
        words = "Measured goes across, and predicted up. A perfect prediction lies on the line."
        words += " Both are less their context's median." * bool(centres.any())
        words += " A trace that was not trusted is red." * bool(predicted.untrusted.any())
        yield (
            f"<figure><h3>{escape(titled(summary, name))}: predicted against measured</h3>"
            f'<p class="aside">{escape(words)}</p>'
            f'<div class="pair">{"".join(charts)}</div></figure>'
        )


def _centres(predicted: Predicted, readings: Array) -> Array:
    """Each run's context's median, or 0 if the contexts lie close together."""
    contexts = np.array(predicted.history.contexts)[predicted.runs]
    centres, known = np.zeros_like(readings), ~np.isnan(readings)
    for context in set(contexts[known].tolist()):
        centres[contexts == context] = np.median(readings[known & (contexts == context)])
    apart = np.std(readings[known]) > APART * np.std((readings - centres)[known])
    return centres if apart else np.zeros_like(readings)


def _points(style: str, predicted: Predicted, across: Array, values: Array) -> Trace:
    if len(values) > NAMED_POINTS:
        return Trace(f"{style} dots", across, values)
    return Trace(style, across, values, [*map(predicted.history.where, predicted.runs.tolist())])
