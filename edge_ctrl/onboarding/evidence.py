"""A file of past runs, read with every column that it is unsafe to do without, and studied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge_ctrl.gains import GainStudy
from edge_ctrl.gains.robust import Indices
from edge_ctrl.gains.screening import screen
from edge_ctrl.histories import History
from edge_ctrl.histories.history import read_untargeted
from edge_ctrl.histories.table import Progress
from edge_ctrl.onboarding.factors import Factor, find_factors
from edge_ctrl.onboarding.flags import Flags, added, spelt
from edge_ctrl.onboarding.request import CORRECTION, Request, make_request
from edge_ctrl.onboarding.sensors import Sensors, find_sensors
from edge_ctrl.onboarding.studies import (
    discredited,
    measured_contexts,
    on_the_reference,
    products_and_gains,
)
from edge_ctrl.replay.experiments import study_in_any_order
from rlpc_core.signals import Array

MOSTLY = 0.9
"""A rate needs an amount above 0 in this share of the runs. The others are failed runs."""


@dataclass(frozen=True)
class Evidence:
    request: Request
    """With the columns that were taken unasked."""
    history: History
    """Without its suspects, and on the scale of the reference gauge."""
    runs: int
    """How many measured runs the file has."""
    study: GainStudy
    notes: list[str]
    factors: list[Factor]
    """The columns that would be of use, and were not taken."""
    ordered: bool
    """Whether the rows are in the order in which the runs were made."""
    contexts: dict[str, Indices]
    """The measured runs of each context that has any."""
    products: dict[str, Indices]
    """The same by their pattern, which has * for the hardware. Commonest first."""
    own_gains: dict[str, GainStudy]
    """For the products whose gain is not the common one."""
    sensors: Sensors

    @cached_property
    def rates(self) -> Array:
        """Runs × positions: the change of reading in a unit of time. NaN where it is no rate."""
        signals, history = self.request.signals, self.history
        rates = np.full_like(history.outputs, np.nan)
        for i, rate in enumerate(output.rate for output in signals.outputs):
            if rate:
                times = history.inputs[:, signals.input_names.index(rate.time)]
                base = (
                    history.feedforward[:, signals.feedforward.index(rate.base)] if rate.base else 0
                )
                rates[:, i] = (history.outputs[:, i] - base) / np.where(times > 0, times, np.nan)
        return rates

    @property
    def steerable(self) -> bool:
        """Whether each output is a rate, or has a slope that was found or given."""
        signals, known = self.request.signals, self.study.known | (self.request.gain != 0)
        return all(o.rate or known[signals.positions[o.name]].any() for o in signals.declared)


def gather(request: Request, headings: Sequence[str], progress: Progress | None = None) -> Evidence:
    """Read, screen and study the runs. The request may come back with more flags."""

    def read(asked: Request) -> History:
        return read_untargeted(asked.path, asked.signals, asked.options, progress, others=True)

    def ask(flags: Flags, columns: Sequence[tuple[str, str]] = ()) -> Request:
        renamed = dict(base.columns or {}) | dict(columns)
        return make_request(flags, replace(base, columns=renamed or None), headings)

    base, history, notes = request.typed_options, read(request), []
    if other := _instead_of_a_rate(request, history):
        notes.append("These readings do not stay above 0, so they are no rate × a time.")
        history = read(request := ask(other))
    screened = screen(history, request.signals)
    ignored = [*(request.flags.get("ignore") or ()), *(request.options.columns or {}).values()]
    ignored += ["gauge"] * bool(request.signals.reference_gauge)
    factors = find_factors(history, screened.history, request.signals, ignored)
    if needed := [factor for factor in factors if factor.needed]:
        flags = request.flags
        for factor in needed:
            flags, heading = (
                added(flags, own := factor_flags(factor, request)),
                factor.column.heading,
            )
            notes.append(
                f"{heading!r} {factor.why}. So it is taken as if you had given {spelt(own)}; "
                f"to overrule that, give {spelt({'ignore': heading})}."
            )
        gauges = [("gauge", f.column.heading) for f in needed if f.role == "gauge"]
        history = read(request := ask(flags, gauges))
        screened = screen(history, request.signals)
    useful = [factor for factor in factors if not factor.needed]
    sound, study, remarks = study_in_any_order(screened.history, request.signals)
    for factor in (factor for factor in useful if factor.discredits):
        study = discredited(study, request.signals, factor.column.heading)
    contexts = measured_contexts(sound := on_the_reference(sound, request.signals, study))
    products, own_gains, study = products_and_gains(sound, request, contexts, study)
    notes = [*history.notes, *notes, *screened.notes(), *remarks]
    sensors = find_sensors(request, history, progress)
    useful = [factor for factor in useful if not sensors.include(factor)]
    found = sound, len(history), study, notes, useful, not remarks, contexts, products, own_gains
    return Evidence(request, *found, sensors)


def factor_flags(factor: Factor, request: Request) -> Flags:
    """The flags that give a column its part."""
    column = factor.column
    if factor.role != "gauge" or column.codes is None:
        return {factor.role: [column.heading]}
    commonest = column.labels[int(np.bincount(column.codes[column.filled]).argmax())]
    renamed = (
        {} if column.heading.casefold() == "gauge" else {"column": [f"gauge={column.heading}"]}
    )
    return {"reference_gauge": request.signals.reference_gauge or commonest, **renamed}


def _instead_of_a_rate(request: Request, history: History) -> Flags | None:
    """For a lone reading around 0, such as an overlay error, with no recipe: a correction."""
    flags, signals = request.flags, request.signals
    if not flags.get("rate") or flags.get("input") or flags.get("fixed"):
        return None
    if signals.bases or len(signals.declared) > 1:
        return None
    readings = history.outputs[~np.isnan(history.outputs)]
    if (readings > 0).mean() >= MOSTLY:
        return None
    return {**flags, "rate": None, "output": flags["rate"], "fixed": [f"{CORRECTION}=0"]}
