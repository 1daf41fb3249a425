"""A whole replay: every controller, under the assumed gain and under wrong ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import Failure
from edge_ctrl.histories import History
from edge_ctrl.histories.validity import without_invalid
from edge_ctrl.parallel import run_all
from edge_ctrl.replay.baseline import Baseline
from edge_ctrl.replay.entrants import choose_entrants, overlap
from edge_ctrl.replay.figures import by_context, score
from edge_ctrl.replay.gauges import GaugeOffset, gauge_offsets
from edge_ctrl.replay.rates import Rates
from edge_ctrl.replay.remarks import on_best, on_entrant, on_log, on_skipped
from edge_ctrl.replay.response import Response, assume_response
from edge_ctrl.replay.scores import Course, Figure, mean, mse, mse_ratio
from edge_ctrl.replay.slopes import gain_table
from edge_ctrl.replay.trial import Outcome, run_trial
from edge_ctrl.replay.verdict import judge
from rlpc_core import Signals

FACTORS = (0.5, 0.75, 1.0, 1.5, 2.0)
"""The true gain, as a multiple of the assumed one."""
SENSITIVITY_RUNS = 1000
SLOWEST = "adaptive"
"""It starts first, so that the workers finish together."""
WORTH_A_POOL = 30_000
"""Fewer steps than this take less time than starting the workers saves."""


@dataclass(frozen=True)
class Replay:
    summary: dict[str, Any]
    """What `--json` prints."""
    baseline: Baseline
    courses: dict[str, Course]


def replay(
    tool: ToolConfig,
    history: History,
    *,
    earlier: History | None = None,
    kinds: Sequence[str] = (),
    gain: Sequence[str] = (),
    delay: int = 0,
) -> Replay:
    """`earlier` is the configured history, and `gain` what `--gain` gave."""
    notes = []
    if earlier and overlap(earlier, history):
        notes.append("The configured history holds these very runs, so no controller was shown it.")
        earlier = None
    history, earlier = without_invalid(history, tool), earlier and without_invalid(earlier, tool)
    response, doubts = assume_response(tool, history, earlier, gain)
    total, signals = len(history.outputs), tool.signals
    gauges = gauge_offsets(history, signals, response)
    response = replace(response, gauges={gauge: offset.size for gauge, offset in gauges.items()})
    baseline = Baseline(history, signals, response)
    entrants, skipped = choose_entrants(tool, kinds, response, earlier)

    short = min(SENSITIVITY_RUNS, len(history))
    lengths = {1.0: total} | {f: int(baseline.runs[short - 1]) + 1 for f in FACTORS if f != 1}
    jobs = {
        (entrant.kind, factor): partial(
            _attempt, tool, entrant, history.first(runs), response.times(factor), delay
        )
        for factor, runs in lengths.items()
        for entrant in sorted(entrants, key=lambda e: e.kind != SLOWEST)
    }
    workers = None if len(entrants) * sum(lengths.values()) > WORTH_A_POOL else 1
    results = dict(zip(jobs, run_all([*jobs.values()], "Replaying", workers), strict=True))
    skipped |= {kind: result for (kind, _), result in results.items() if isinstance(result, str)}
    outcomes = {
        key: result
        for key, result in results.items()
        if isinstance(result, Outcome) and key[0] not in skipped
    }
    if not (entrants := [entrant for entrant in entrants if entrant.kind not in skipped]):
        raise Failure("no controller could be replayed: " + "; ".join(skipped.values()))

    def courses_at(factor: float) -> dict[str, Course]:
        true = response.times(factor)
        return {e.kind: baseline.under(outcomes[e.kind, factor].inputs, true) for e in entrants}

    def against_logged(course: Course) -> dict[str, Any]:
        ratio = mse_ratio(course, baseline.logged, signals.weights)
        return score(course, baseline) | ratio.named("mse_ratio")

    def sensitivity(factor: float) -> dict[str, Any]:
        cut = {kind: course.first(short) for kind, course in courses_at(factor).items()}
        logged, fixed = baseline.logged.first(short), baseline.fixed(response.times(factor), short)
        return {
            "gain_factor": factor,
            "runs": short,
            "logged": {"mse": mse(logged.errors, signals.weights)},
            "controllers": {
                kind: {
                    "mse": mse(course.errors, signals.weights),
                    **mse_ratio(course, logged, signals.weights).named("mse_ratio"),
                    **_hold(outcomes[kind, factor]),
                }
                for kind, course in cut.items()
            },
            "verdict": judge(cut, logged, fixed, signals.weights),
        }

    courses, fixed = courses_at(1.0), baseline.fixed(response, len(history))
    notes += [n for e in entrants for n in on_entrant(e, outcomes[e.kind, 1.0])]
    verdict = judge(courses, baseline.logged, fixed, signals.weights)
    notes += on_best(baseline, verdict["best"], courses[verdict["best"]])
    notes += [*on_log(baseline), *on_skipped(skipped)]
    summary = {
        "runs": len(history),
        "delay": delay,
        "configured": tool.controller.kind,
        "verdict": verdict,
        "gain": _assumed(response, baseline),
        "gauges": {gauge: _offsets(offset, signals) for gauge, offset in gauges.items()},
        "logged": score(baseline.logged, baseline),
        "fixed": against_logged(fixed),
        "controllers": {
            e.kind: against_logged(courses[e.kind])
            | {"earlier_runs": len(e.earlier or ()), **_hold(outcomes[e.kind, 1.0])}
            for e in entrants
        },
        "contexts": by_context(baseline, courses),
        "skipped": skipped,
        "sensitivity": [sensitivity(factor) for factor in FACTORS],
        "notes": [*history.notes, *doubts, *notes],
    }
    return Replay(summary, baseline, courses)


def _assumed(response: Response, baseline: Baseline) -> dict[str, Any]:
    signals, rates = baseline.signals, np.full(len(baseline.signals.outputs), np.nan)
    rates[Rates(signals).positions] = baseline.rates.mean(axis=0)
    return {
        "source": response.source,
        "slopes": gain_table(signals, response.gain),
        "curved": response.curvature is not None,
        "by_context": {k: gain_table(signals, own.gain) for k, own in response.by_context.items()},
        "rates": {
            o.name: {o.rate.time: float(rates[signals.positions[o.name]].mean())}
            for o in signals.declared
            if o.rate
        },
    }


def _offsets(offset: GaugeOffset, signals: Signals) -> dict[str, Any]:
    """By output, and over its sites."""
    found = {}
    for name, at in signals.positions.items():
        size, margin = float(offset.size[at].mean()), mean(offset.margin[at])
        known = Figure(size, (size - margin, size + margin)) if margin >= 0 else Figure(None)
        found[name] = known.named("offset")
    return found


def _hold(outcome: Outcome) -> dict[str, Any]:
    holds = [hold._asdict() for hold in outcome.holds]
    return {"held_from": outcome.held_from, "held_for": outcome.held_for, "holds": holds}


def _attempt(*trial: Any) -> Outcome | str:
    try:
        return run_trial(*trial)
    except Exception as error:  # a third party's controller must not cost the others' results
        return f"it failed with {error!r}"
