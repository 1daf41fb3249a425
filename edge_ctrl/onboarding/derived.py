"""A configuration derived from past runs, with the reason for each value beside it."""

import dataclasses
import math
import os
from collections.abc import Iterator
from pathlib import Path
from statistics import median_low
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from edge_ctrl.histories import History
from edge_ctrl.histories.history import read_untargeted
from edge_ctrl.histories.table import Progress
from edge_ctrl.onboarding.gains import GainStudy, study_gains
from edge_ctrl.onboarding.request import Request
from edge_ctrl.onboarding.starter import SITE
from edge_ctrl.onboarding.writing import comment, number, quoted
from rlpc_core.signals import Array

MOST_TARGETS = 50
DISTINCT_PRODUCTS = 6
"""Contexts whose medians lie this many standard deviations apart had their own targets."""

_HOW_TO_LEARN = (
    "To find a gain, run a few wafers with the input a step above and below its usual value, in "
    "random order, and derive this again; or write in a rough one from experience."
)


class Derived(NamedTuple):
    text: str
    findings: list[str]
    """What to tell the user."""
    has_gain: bool


def derive(request: Request, folder: Path, progress: Progress | None = None) -> Derived:
    """The configuration, for a file in `folder`."""
    signals = request.signals
    history = read_untargeted(request.path, signals, request.options, progress)
    study = study_gains(history, signals)
    kind, why = _choose_controller(study)
    unknown = [f"The history cannot tell this gain: {reason}" for reason in study.reasons()]
    findings = [
        f"Read {len(history):,} runs from {request.path}.",
        *history.notes,
        *(f"Gain of {o!r} on {i!r}: {text}." for o, i, _, text in _slopes(request, study)),
        *study.notes,
        *unknown,
        *[_HOW_TO_LEARN] * bool(unknown),
        f"Controller: {kind}. {why}",
    ]
    lines = [
        *comment(f"edge-ctrl: derived from {len(history):,} runs in {request.path.name}."),
        *comment("Past runs cannot tell the values marked CHECK: set them before going active."),
        SITE,
        "tools:",
        f"  {quoted(request.tool)}:",
        "    mode: shadow  # only says what it would do; change to active once you trust it",
        "    inputs:",
        *_inputs(request, history, study),
        "    outputs:",
        *_outputs(request, history),
    ]
    for key, names in (("context", signals.context), ("feedforward", signals.feedforward)):
        lines += [f"    {key}: [{', '.join(map(quoted, names))}]"] * bool(names)
    lines += [*_history_format(request), "    controller:", *comment(why, 6), f"      kind: {kind}"]
    for sentence in (*study.notes, *unknown, *[_HOW_TO_LEARN] * bool(unknown)):
        lines += comment(sentence, 6)
    lines += _gains(request, study) if kind == "adaptive" else _model(request, study, folder)
    return Derived("\n".join(lines) + "\n", findings, study.complete)


def _choose_controller(study: GainStudy) -> tuple[str, str]:
    if not study.complete:
        return "model", "It needs no gain: once active, it spends a few runs exploring to learn it."
    if study.curvature is not None:
        return "model", "The response is curved, so it fits a quadratic, starting from these runs."
    return "adaptive", "The gain is known and no curvature shows; it follows drift with no tuning."


def _slopes(request: Request, study: GainStudy) -> Iterator[tuple[str, str, float, str]]:
    """Each known slope: its output, its input, its value, and all that in words."""
    for (row, column), slope in np.ndenumerate(study.gain):
        if math.isfinite(margin := study.margin[row, column]):
            text = f"{slope:.4g} ± {margin:.2g} (95%)" + ", perhaps 0" * bool(margin > abs(slope))
            yield (
                request.signals.output_names[row],
                request.signals.input_names[column],
                slope,
                text,
            )


def _gains(request: Request, study: GainStudy) -> Iterator[str]:
    yield "      gain:"
    previous = None
    for output, name, slope, text in _slopes(request, study):
        if output != previous:
            yield f"        {quoted(previous := output)}:"
        yield f"          {quoted(name)}: {number(slope, 4)}  # {text}"


def _model(request: Request, study: GainStudy, folder: Path) -> Iterator[str]:
    for output, name, _, text in _slopes(request, study):
        yield from comment(f"Gain of {output!r} on {name!r} at the mean recipe: {text}.", 6)
    yield f"      model: {'linear' if study.curvature is None else 'quadratic'}"
    if study.complete:
        yield f"      history: {quoted(os.path.relpath(request.path.resolve(), folder.resolve()))}"


def _inputs(request: Request, history: History, study: GainStudy) -> Iterator[str]:
    for name, values in zip(
        request.signals.input_names, history.inputs[history.measured].T, strict=True
    ):
        low, high = float(values.min()), float(values.max())
        if low == high:
            room, why = (
                abs(low) / 10 or 1.0,
                f"always {number(low)}, so this range is a placeholder",
            )
        elif study.curvature is not None:
            room, why = 0.0, "the range that was run, since a curve is not to be trusted beyond it"
        else:
            room, why = (high - low) / 2, f"ran from {number(low)} to {number(high)}; widened here"
        yield f"      {quoted(name)}:"
        yield from comment(f"CHECK: {why}. Set the tool's real limits.", 8)
        yield f"        min: {number(-_widened(-low, room))}"
        yield f"        max: {number(_widened(high, room))}"
        yield f"        initial: {number(median_low(values[-5:]))}  # as in the latest runs"
        step = number((high - low) / 4 or room / 4, 2)
        yield f"        # max_step: {step}  # to limit the change from one run to the next"


def _widened(high: float, room: float) -> float:
    """A round number about `room` above `high`, on the same side of zero."""
    room = min(room, -high / 2) if high < 0 else room
    return round(high + room, 1 - math.floor(math.log10(room))) if room else high


def _outputs(request: Request, history: History) -> Iterator[str]:
    contexts = np.array(history.contexts)
    for name, column in zip(request.signals.output_names, history.outputs.T, strict=True):
        values, own = column[~np.isnan(column)], contexts[~np.isnan(column)]
        yield f"      {quoted(name)}:"
        if name in request.targets:
            yield f"        target: {number(request.targets[name])}"
        elif not len(values):
            yield "        target: 0  # CHECK: it was never measured; set the real target"
        else:
            yield f"        target: {_median(values)}  # CHECK: the median; set the real target"
            yield from _context_targets(values, own, len(request.signals.context))
        if name in request.specs:
            ends = ("null" if end is None else number(end) for end in request.specs[name])
            yield f"        spec: [{', '.join(ends)}]"
        else:
            yield "        # spec: [LOW, HIGH]   # the limits for charts, Cpk and cautious steps"
        yield "        # valid: [LOW, HIGH]  # to reject impossible readings"


def _median(values: Array) -> str:
    """With as many digits as the spread gives meaning to."""
    spread, median = float(values.std()), float(np.median(values))
    return number(round(median, 1 - math.floor(math.log10(spread))) if spread else median)


def _context_targets(values: Array, contexts: np.ndarray, names: int) -> Iterator[str]:
    if not 1 < len(keys := np.unique(contexts).tolist()) <= MOST_TARGETS:
        return
    groups = {key: values[contexts == key] for key in keys}
    spread = np.median([group.std() for group in groups.values()])
    if np.ptp([np.median(group) for group in groups.values()]) > DISTINCT_PRODUCTS * spread > 0:
        yield "        targets:  # CHECK: these contexts ran far apart, so each has its own median"
        for key, group in groups.items():
            yield f"          {quoted(unquote(key) if names == 1 else key)}: {_median(group)}"


def _history_format(request: Request) -> Iterator[str]:
    given = {k: v for k, v in dataclasses.asdict(request.options).items() if v is not None}
    if given:
        yield "    history_format:  # how this tool's exports are read"
    for key, value in given.items():
        if isinstance(value, dict):
            text = "{" + ", ".join(f"{quoted(k)}: {quoted(v)}" for k, v in value.items()) + "}"
        elif isinstance(value, tuple):
            text = f"[{', '.join(map(quoted, value))}]"
        else:
            text = str(value).lower() if isinstance(value, bool) else quoted(value)
        yield f"      {key}: {text}"
