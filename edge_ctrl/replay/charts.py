"""Charts as inline SVG, styled by the report's classes."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from edge_ctrl.replay.tables import short
from rlpc_core.signals import Array

WIDTH, LEFT, RIGHT = 900, 84, 810
LIMITS = ("LSL", "USL", "min", "max")
MOST_POINTS = 1400
"""A longer series is drawn by the extremes of each few runs, so that no spike is lost."""


def _svg(title: str, height: float, parts: Sequence[str]) -> str:
    return (
        f'<svg viewBox="0 0 {WIDTH} {height:g}" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg>"
    )


def _line(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<line class="{style}" x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}"/>'


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.1f}" y="{y + 4:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _ticks(low: float, high: float, count: int) -> list[float]:
    power = 10.0 ** math.floor(math.log10((high - low) / count))
    step = next(power * m for m in (1, 2, 5, 10) if (high - low) / (power * m) <= count)
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _thinned(runs: Array, values: Array, dots: bool) -> tuple[Array, Array]:
    runs, values = runs[~np.isnan(values)], values[~np.isnan(values)]
    if len(values) <= MOST_POINTS:
        return runs, values
    groups = np.array_split(np.arange(len(values)), MOST_POINTS // 2)
    kept = np.unique([g[pick(values[g])] for g in groups for pick in (np.argmin, np.argmax)])
    if dots:  # what lies between the extremes does not show by itself
        kept = np.union1d(kept, np.arange(0, len(values), len(values) // MOST_POINTS + 1))
    return runs[kept], values[kept]


def run_chart(
    title: str,
    runs: Array,
    series: Mapping[str, Array],
    levels: Mapping[str, float],
    axis: str = "run",
) -> str:
    """`series` are by style, and `levels` by label. A level far from all the series is left off.

    A style with the word `dots` has its points left unjoined.
    """
    top, bottom = 12, 222
    lines = {style: _thinned(runs, values, "dots" in style) for style, values in series.items()}
    if not len(drawn := np.concatenate([values for _, values in lines.values()])):
        return ""
    low, high = float(drawn.min()), float(drawn.max())
    room = max(high - low, 1e-6 * abs(high)) or 1.0
    near = {label: v for label, v in levels.items() if low - room <= v <= high + room}
    low, high = min([low, *near.values()]) - room / 20, max([high, *near.values()]) + room / 20
    last = max(float(runs[-1]), 8.0)

    def x(run: Any) -> Any:
        return LEFT + (RIGHT - LEFT) * run / last

    def y(value: Any) -> Any:
        return bottom - (bottom - top) * (value - low) / (high - low)

    parts = [_text(RIGHT + 44, bottom + 16, axis)]
    for tick in _ticks(low, high, 6):
        parts += [_line(LEFT, y(tick), RIGHT, y(tick), "grid")]
        parts += [_text(LEFT - 8, y(tick), f"{tick:.8g}", "end")]
    parts += [_text(x(t), bottom + 16, f"{t:,.0f}", "middle") for t in _ticks(0, last, 8)]
    for style, (at, values) in lines.items():
        points = [f"{a:.1f},{b:.1f}" for a, b in zip(x(at), y(values), strict=True)]
        if "dots" in style:
            parts.append(f'<path class="{style}" d="{"".join(f"M{p}h0" for p in points)}"/>')
        else:
            parts.append(f'<polyline class="{style}" points="{" ".join(points)}"/>')
    for label, level in near.items():
        parts.append(_line(LEFT, y(level), RIGHT, y(level), "limit" if label in LIMITS else "aim"))
        parts.append(_text(RIGHT + 6, y(level), label))
    return _svg(title, bottom + 30, parts)


def ratio_chart(rows: Mapping[str, Mapping[str, Any]]) -> str:
    """Each contender's MSE against the logged one, with its interval, on a logarithmic axis."""
    spans = {
        label: (scores["mse_ratio"], *(scores["mse_ratio_interval"] or [scores["mse_ratio"]] * 2))
        for label, scores in rows.items()
        if scores.get("mse_ratio")
    }
    if not spans:
        return ""
    centres = [span[0] for span in spans.values()]
    low = max(min(0.5, *(span[1] for span in spans.values())), min(0.5, *centres) / 10) / 1.1
    high = min(max(2.0, *(span[2] for span in spans.values())), max(2, *centres) * 10) * 1.1
    left, bottom = LEFT + 30, 26 * len(spans) + 30

    def x(ratio: float) -> float:
        return left + (RIGHT - left) * math.log(min(max(ratio, low), high) / low, high / low)

    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    steps = (1, 2, 5) if len(powers) < 6 else (1,)
    ticks = [m * 10.0**p for p in powers for m in steps if low <= m * 10.0**p <= high]
    parts = [_text(x(1) - 8, 10, "← better", "end"), _text(x(1) + 8, 10, "worse than logged →")]
    for tick in ticks[:: len(ticks) // 16 + 1]:
        parts += [_line(x(tick), 22, x(tick), bottom, "grid")]
        parts += [_text(x(tick), bottom + 14, f"{tick:g}", "middle")]
    parts.append(_line(x(1), 2, x(1), bottom, "aim"))
    for i, (label, (ratio, least, most)) in enumerate(spans.items()):
        y, style = 40 + 26 * i, "logged" if label == "best fixed" else "replayed"
        parts += [
            _text(left - 12, y, label, "end"),
            _line(x(least), y, x(most), y, f"{style} wide"),
            f'<circle class="{style}" cx="{x(ratio):.1f}" cy="{y}" r="5"/>',
            _text(RIGHT + 14, y, short(ratio)),
        ]
    return _svg("MSE against the logged runs", bottom + 28, parts)
