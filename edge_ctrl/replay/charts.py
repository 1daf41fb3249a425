"""Charts as inline SVG, styled by the report's classes.

Across is in percent and down in pixels, so that a chart fits any page and its text keeps its size.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.replay.wording import short
from rlpc_core.signals import Array

HEIGHT = 150
LIMITS = ("LSL", "USL", "min", "max")
LINE = 13
"""Pixels from one line of text to the next."""
NARROW_MARK = 11
"""Three marks of so many characters fit side by side on a phone."""
MOST_POINTS = 1400
"""A longer series is drawn by the extremes of each few runs, so that no spike is lost."""
FURTHEST_SPEC = 6
"""A spec limit is drawn if it lies within so many times the readings' range. Else they would be
squeezed to a line."""


class Trace(NamedTuple):
    style: str
    """With the word `dots`, the points are left unjoined."""
    across: Array
    """From 0 to 1."""
    values: Array
    names: Sequence[str] = ()
    """If given, each point is drawn by itself, and shows its name under the pointer."""


class Scale(NamedTuple):
    low: float
    high: float
    levels: Mapping[str, float]
    """The lines that are drawn across, by their labels."""

    @classmethod
    def fitting(cls, values: Iterable[Array], levels: Mapping[str, float]) -> "Scale":
        """For charts that are to be compared. A level far from all the values is left off."""
        known = np.concatenate([each[~np.isnan(each)] for each in values])
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        room = max(high - low, 1e-6 * abs(high)) or 1.0
        near = {
            label: level
            for label, level in levels.items()
            if max(low - level, level - high) <= room * (1 if label.islower() else FURTHEST_SPEC)
            or label not in LIMITS
        }
        low, high = min([low, *near.values()]), max([high, *near.values()])
        margin = max(high - low, room) / 15
        return cls(low - margin, high + margin, near)

    def down(self, value: Any) -> Any:
        return HEIGHT * (self.high - value) / (self.high - self.low)


def ticks(low: float, high: float, count: int) -> list[float]:
    """At most so many round numbers between two."""
    power = 10.0 ** math.floor(math.log10((high - low) / count))
    step = next(power * m for m in (1, 2, 5, 10) if (high - low) / (power * m) <= count)
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def chart(
    title: str, traces: Sequence[Trace], scale: Scale, marks: Mapping[float, Sequence[str]]
) -> str:
    """`marks` are the lines of text under the chart, by how far across they are."""
    parts = []
    for tick in ticks(scale.low, scale.high, 6):
        y = scale.down(tick)
        parts += [_line(0, y, 1, y, "grid"), _text(0, y, f"{tick:.7g}", "end", -6)]
    crowded = any(len(text) > NARROW_MARK for lines in marks.values() for text in lines)
    for i, (x, lines) in enumerate(marks.items()):
        style = "wide-only" * bool(0 < i < len(marks) - 1 and (crowded or i % 2))
        anchor = "start" if x < 0.03 else "end" if x > 0.97 else "middle"
        texts = [_text(x, HEIGHT + LINE * n, text, anchor) for n, text in enumerate(lines, 1)]
        parts.append(f'<g class="{style}">{_line(x, 0, x, HEIGHT + 4, "grid")}{"".join(texts)}</g>')
    taken: list[float] = []
    for label, level in scale.levels.items():
        y = scale.down(level)
        parts.append(_line(0, y, 1, y, "limit" if label in LIMITS else "aim"))
        if all(abs(y - other) >= LINE for other in taken):
            parts.append(_text(1, y, label, "start", 5))
            taken.append(y)
    parts += [_trace(trace, scale) for trace in traces]
    below = LINE * max(map(len, marks.values()), default=0) + 8
    return _svg(title, HEIGHT + below, parts, "plot")


def _trace(trace: Trace, scale: Scale) -> str:
    known = np.flatnonzero(~np.isnan(trace.values))
    if trace.names:
        return "".join(
            f'<circle class="{trace.style}" cx="{trace.across[i]:.2%}" '
            f'cy="{scale.down(trace.values[i]):.1f}" r="2.6">'
            f"<title>{escape(trace.names[i])}</title></circle>"
            for i in known.tolist()
        )
    kept = known[_thinned(trace.values[known], "dots" in trace.style)]
    pairs = zip(1000 * trace.across[kept], scale.down(trace.values[kept]), strict=True)
    points = [f"{x:.1f},{y:.1f}" for x, y in pairs]
    path = "".join(f"M{p}h.01" for p in points) if "dots" in trace.style else "M" + "L".join(points)
    return (
        f'<svg viewBox="0 0 1000 {HEIGHT}" height="{HEIGHT}" preserveAspectRatio="none">'
        f'<path class="{trace.style}" d="{path}"/></svg>'
    ) * bool(points)


def _thinned(values: Array, dots: bool) -> Any:
    everyone = np.arange(len(values))
    if len(values) <= MOST_POINTS:
        return everyone
    groups = np.array_split(everyone, MOST_POINTS // 2)
    kept = np.unique([g[pick(values[g])] for g in groups for pick in (np.argmin, np.argmax)])
    # What lies between the extremes does not show by itself, if the points are not joined.
    return np.union1d(kept, everyone[:: len(values) // MOST_POINTS + 1]) if dots else kept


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
    bottom = 22 * len(spans) + 22

    def x(ratio: float) -> float:
        return math.log(min(max(ratio, low), high) / low, high / low)

    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    steps = (1, 2, 5) if len(powers) < 4 else (1,)
    marks = [m * 10.0**p for p in powers for m in steps if low <= m * 10.0**p <= high]
    parts = [_text(x(1), 8, "← better", "end", -6), _text(x(1), 8, "worse →", "start", 6)]
    for mark in marks[:: len(marks) // 7 + 1]:
        parts += [_line(x(mark), 18, x(mark), bottom, "grid")]
        parts += [_text(x(mark), bottom + LINE, f"{mark:g}", "middle")]
    parts.append(_line(x(1), 0, x(1), bottom, "aim"))
    for i, (label, (ratio, least, most)) in enumerate(spans.items()):
        y, style = 32 + 22 * i, "logged" if label == "best fixed" else "replayed"
        parts += [
            _text(0, y, label, "end", -6),
            _line(x(least), y, x(most), y, f"{style} thick"),
            f'<circle class="{style}" cx="{x(ratio):.2%}" cy="{y}" r="4.5"/>',
            _text(1, y, short(ratio), "start", 5),
        ]
    return _svg("MSE against the logged runs", bottom + 24, parts, "plot labelled")


def _svg(title: str, height: float, parts: Sequence[str], style: str) -> str:
    return (
        f'<div class="{style}"><svg height="{height:g}" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg></div>"
    )


def _line(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<line class="{style}" x1="{x1:.2%}" y1="{y1:.1f}" x2="{x2:.2%}" y2="{y2:.1f}"/>'


def _text(x: float, y: float, text: str, anchor: str, shift: int = 0) -> str:
    place = f'x="{x:.2%}" dx="{shift}" y="{y + 4:.1f}" text-anchor="{anchor}"'
    return f"<text {place}>{escape(text)}</text>"
