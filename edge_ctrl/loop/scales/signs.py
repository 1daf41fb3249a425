"""Telling a signal's change of scale from an ordinary change of its configuration."""

import math
from collections.abc import Iterator, Sequence
from statistics import pstdev
from typing import NamedTuple

from edge_ctrl.config import ToolConfig
from edge_ctrl.config.located import Keys
from edge_ctrl.config.units import FAR, SAME, TEMPERATURES, Conversion, apart, between, usual_factor
from edge_ctrl.loop.scales.figures import Figure, figures, map_scales, role, slopes

VERY_FAR = 50.0
"""A change by such a factor, and a usual one, needs no second sign."""
ALIKE = 0.005
"""Two numbers have changed by one factor if theirs differ by this share, as rounding may cause."""
ROUNDED = 0.2
"""Degrees. People add 273 as often as 273.15."""
ABOUT, ON = 2.5, 1.25
"""Readings within these factors of a target are on its scale, and were made under it."""


class Sign(NamedTuple):
    """What shows that a scale has changed."""

    keys: Keys
    text: str
    conversion: Conversion
    """What it suggests for the signal's old numbers."""


class View(NamedTuple):
    """A configuration, as it applies to some contexts."""

    spec: ToolConfig
    patterns: tuple[str, ...]


def relabelled(name: str, spec: ToolConfig, earlier: Sequence[ToolConfig]) -> Sign | None:
    """A `unit` that is known to differ from the last one that the signal had."""
    old = next((each.units[name] for each in earlier if name in each.units), None)
    if not (old and (new := spec.units.get(name))):
        return None
    if (conversion := between(old, new)) in (None, SAME):
        return None
    group = role(spec, name) or ""
    keys = ("feedforward_units", name) if group == "feedforward" else (group, name, "unit")
    return Sign(keys, f"was {old} and is now {new}", conversion or SAME)


def remapped(name: str, spec: ToolConfig, old: ToolConfig) -> Iterator[Sign]:
    """Each `scale` and `offset` of the map that now makes another number of the same value."""
    before = map_scales(old, name)
    for place, scale in map_scales(spec, name).items():
        if place in before and (change := before[place].inverse().then(scale)) != SAME:
            yield Sign(place[0], "has another scale or offset than before", change)


def renumbered(name: str, old: View, new: View, values: list[float], *, last: bool) -> Sign | None:
    """Numbers that have moved as they would with another unit.

    `values` are those of the recent runs. If they fit only the new numbers, the old ones were the
    mistake. Unless `old` is the `last` configuration, the runs must still be on its scale.
    """
    was, now = figures(old.spec, name, old.patterns), figures(new.spec, name, new.patterns)
    pairs = [(was[key].value, figure) for key, figure in now.items() if key in was]
    if all(before == figure.value for before, figure in pairs):
        return None
    fit = _fit(values, was, ABOUT if last else ON)
    if values and not fit and (_fit(values, now, ABOUT) or not last):
        return None
    if not (found := _moved(pairs, _gain_factors(name, old, new), values, last)):
        return None
    before, figure, conversion = found
    return Sign(figure.keys, f"was {before:.6g} and is now {figure.value:.6g}", conversion)


def _fit(values: list[float], numbers: dict[Keys, Figure], within: float) -> bool:
    if target := numbers.get(("target",)):
        return not target.value or any(
            y * target.value > 0 and apart(y, target.value) <= within for y in values
        )
    return any(numbers[("min",)].value <= u <= numbers[("max",)].value for u in values)


def _gain_factors(name: str, old: View, new: View) -> list[float]:
    """The factor that each of the signal's gains suggests for it."""
    before = slopes(old.spec, old.patterns)
    return [
        (slope.value / before[key].value) ** (1 if name == slope.output else -1)
        for key, slope in slopes(new.spec, new.patterns).items()
        if name in key and key in before and slope.value * before[key].value > 0
    ]


def _moved(
    pairs: list[tuple[float, Figure]], gains: list[float], values: list[float], last: bool
) -> tuple[float, Figure, Conversion] | None:
    """The number that gives a change of scale away, with its old value and the conversion."""
    [(old, level)] = [pair for pair in pairs if pair[1].kind == "level"]
    bounds = [pair for pair in pairs if pair[1].kind == "bound"]
    is_input = level.keys[-1] in ("initial", "min", "max")
    for each in TEMPERATURES if abs(level.value - old) > 2 * ROUNDED else ():
        near = [abs(each.level(b) - f.value) <= ROUNDED for b, f in [(old, level), *bounds]]
        by_chance = is_input or old % 10 == level.value % 10 == 0  # as 10 °C is 50 °F
        if near[0] and (any(near[1:]) or not by_chance):
            return old, level, each
    for before, figure in pairs:  # a gain moves in step with a number only when a unit changes
        size = apart(before, figure.value)
        telling = size > 1 + 2 * ALIKE if figure is level else last and size >= FAR
        if telling and any(_alike(figure.value / before, gain) for gain in gains):
            return before, figure, Conversion(figure.value / before)
    spans = [f.value / b for b, f in pairs if f.kind == "span" and apart(b, f.value) >= VERY_FAR]
    for before, figure in bounds:
        if before and any(_alike(figure.value / before, span) for span in spans):
            return before, figure, Conversion(figure.value / before)
    if old == level.value == 0:
        return _stretched(bounds, pairs, gains)
    if (size := apart(old, level.value)) < FAR:
        return None
    usual, followed = usual_factor(old, level.value, 0.05), _followed(level.value / old, bounds)
    if is_input:  # `initial` may be put anywhere in an unchanged range
        alone = usual and size >= VERY_FAR and all(apart(u, old) < FAR for u in values)
    else:  # a target that is lost in the noise has no size to speak of
        alone = max(abs(old), abs(level.value)) > 3 * pstdev(values or [0.0])
    return (old, level, usual or Conversion(level.value / old)) if followed or alone else None


def _followed(factor: float, bounds: list[tuple[float, Figure]]) -> bool:
    """Whether a range or a spec has stretched with its level, and not merely moved with it."""
    if len(bounds) == 2 and bounds[0][0] != bounds[1][0] and apart(factor, 1) < VERY_FAR:
        (low, new_low), (high, new_high) = bounds
        return apart((new_high.value - new_low.value) / (high - low), factor) <= 2
    return any(apart(b, f.value) >= FAR and (f.value / b > 1) == (factor > 1) for b, f in bounds)


def _stretched(
    bounds: list[tuple[float, Figure]], pairs: list[tuple[float, Figure]], gains: list[float]
) -> tuple[float, Figure, Conversion] | None:
    """Around 0 only the limits can tell. They are merely wider if a step or a gain has stayed."""
    ends = [(before, figure) for before, figure in bounds if before or figure.value]
    usual = {usual_factor(before, figure.value, 0.05) for before, figure in ends}
    if len(usual) != 1 or (conversion := usual.pop()) is None:
        return None
    stayed = 1.0 in gains or any(f.kind == "span" and b == f.value != 0 for b, f in pairs)
    return None if stayed and apart(conversion.factor, 1) < VERY_FAR else (*ends[-1], conversion)


def _alike(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=ALIKE)
