"""Before and after, for one controller, with intervals that allow for the gain's uncertainty."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.gains.study import USEFUL_MARGIN
from edge_ctrl.replay.baseline import Baseline
from edge_ctrl.replay.figures import capability, out_of_spec
from edge_ctrl.replay.response import Response
from edge_ctrl.replay.scores import Course, Figure, mse
from edge_ctrl.replay.verdict import Contest
from rlpc_core import Signals

UNCHECKED = 0.75, 1.5
"""The true gain ÷ one that the runs cannot check is taken to lie between these."""


class GainRange(NamedTuple):
    """The true gain ÷ the assumed one."""

    low: float
    high: float
    checked: bool
    """Whether this is the runs' 95% interval, and no mere allowance."""


class Alternatives(NamedTuple):
    """One controller on some of the runs: under the assumed gain, and at the ends of its range."""

    baseline: Baseline
    assumed: Course
    ends: Sequence[Course]


def gain_range(response: Response, signals: Signals) -> GainRange:
    """The widest among the outputs, each going by the slope that can move it furthest.

    A rate's time adds nothing, since each run shows that slope itself.
    """
    factors, checked = [1.0], True
    for own in (response, *response.by_context.values()):
        for at in signals.positions.values():
            gain = own.gain[at]
            if not gain.any():
                continue
            reach = np.abs(gain) * signals.span
            slope, margin = (
                (own.study.gain[at], own.study.margin[at]) if own.study else (gain, gain)
            )
            known = (margin < USEFUL_MARGIN * np.abs(slope)) & (gain != 0) & bool(own.study)
            if known.any():
                i = np.unravel_index(np.argmax(reach * known), gain.shape)
                factors += [float((slope[i] + side * margin[i]) / gain[i]) for side in (-1, 1)]
            else:
                factors, checked = [*factors, *UNCHECKED], False
    return GainRange(min(factors), max(factors), checked)


def answer(
    whole: Baseline, scored: Baseline, contest: Contest, others: Alternatives
) -> dict[str, Any]:
    """`before` is the log on all its runs, and `after` the chosen controller on those `scored`."""
    (kind, among, t), weights = contest.choice, contest.weights
    course, trials = contest.courses[kind], (others.assumed, *others.ends)
    errors = [mse(each.errors, weights) for each in trials]
    ratio = _widened(contest.ratio(contest.choice), errors, scaled=True)
    outputs = {}
    for name in whole.signals.positions:
        tried = [capability(each, others.baseline, name) for each in trials]
        before: dict[str, Any] = {}
        after: dict[str, Any] = {}
        for key, own in capability(whole.logged, whole, name).items():
            before |= own.named(key)
        for key, own in capability(course, scored, name, t).items():
            after |= _widened(own, [f[key].value for f in tried], scaled=key == "rms").named(key)
        outputs[name] = {"before": before, "after": after}
    shares = [out_of_spec(each, others.baseline).value for each in trials]
    return {
        "controller": kind,
        "chosen_among": among,
        **ratio.named("mse_ratio"),
        "out_of_spec": _counts(whole, _widened(out_of_spec(course, scored, t), shares)),
        "outputs": outputs,
    }


def _counts(whole: Baseline, after: Figure) -> dict[str, Any] | None:
    """As so many of the log's runs."""
    if after.value is None:
        return None
    runs, interval = len(whole.runs), None
    if after.interval:
        low, high = after.interval
        interval = max(math.floor(low * runs), 0), min(math.ceil(high * runs), runs)
    return {
        "before": int(whole.outside(whole.logged).any(axis=1).sum()),
        "after": round(after.value * runs),
        "after_interval": interval,
    }


def _widened(figure: Figure, trials: Sequence[float | None], *, scaled: bool = False) -> Figure:
    """With what the gain's range does to the figure added to each side, as an independent error.

    The first of the `trials` is under the assumed gain. With `scaled`, they count by their ratio.
    """
    value, assumed, ends = figure.value, trials[0], [each for each in trials if each is not None]
    if value is None or figure.interval is None or assumed is None or (scaled and not assumed):
        return figure
    low, high = figure.interval
    if scaled:
        down = math.hypot(math.log(value / low), math.log(assumed / (min(ends) or assumed)))
        up = math.hypot(math.log(high / value), math.log(max(ends) / assumed))
        return Figure(value, (value / math.exp(down), value * math.exp(up)))
    down, up = (
        math.hypot(value - low, assumed - min(ends)),
        math.hypot(high - value, max(ends) - assumed),
    )
    return Figure(value, (value - down, value + up))
