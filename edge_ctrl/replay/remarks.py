"""What a reader should know before trusting a replay's figures."""

from collections.abc import Iterator, Mapping

import numpy as np

from edge_ctrl.prose import series
from edge_ctrl.replay.baseline import THIN, Baseline
from edge_ctrl.replay.entrants import REFUSAL
from edge_ctrl.replay.scores import STRETCHES, Course, mse
from edge_ctrl.replay.trial import Entrant, Outcome
from edge_ctrl.replay.wording import short
from rlpc_core.registry import controller_type
from rlpc_core.signals import Array

OFTEN = 0.05
FEW, MOST_NAMED = 0.02, 8
"""Of normal noise, the worst 2% of the runs make a seventh of the squared error."""
UNSETTLED = 2
"""A stretch whose first tenth has so many times the MSE of its second half began too soon."""
_SEEN = {
    "stuck_gauge": "the readings repeated themselves exactly",
    "no_response": "the readings did not answer its moves",
    "diverging": "its moves made things worse",
    "invalid_readings": "its moves took the readings outside 'valid'",
}
"""What lies behind each type of hold."""


def on_entrant(entrant: Entrant) -> Iterator[str]:
    if entrant.earlier:
        yield f"{entrant.kind} first learned the configured history, which must predate these runs."
    elif controller_type(entrant.kind).needs_history:
        yield f"{entrant.kind} started with no earlier runs, so its figures include its learning."


def on_holds(kind: str, outcome: Outcome) -> Iterator[str]:
    for run, alarm, parts in outcome.holds:
        why = _SEEN.get(alarm, "the supervisor found a fault")
        where = "".join(f" on {name} {value}" for name, value in parts.items())
        yield (
            f"{kind} held its proven recipe{where} from run {run + 1:,} on, because "
            f"{why} ({alarm})."
        )


def on_warm_up(kind: str, course: Course, weights: Array) -> Iterator[str]:
    """Says so if a controller had not caught up with the tool when its stretches began to count."""
    stretches = np.array_split(course.errors, STRETCHES)
    early = np.concatenate([own[: len(own) // 10] for own in stretches])
    late = np.concatenate([own[len(own) // 2 :] for own in stretches])
    if mse(early, weights) > UNSETTLED * mse(late, weights):
        yield (
            f"{kind} was still catching up with the tool after the gaps between the stretches, so "
            "it would do better than shown. Pass --every-run to see how much."
        )


def excursions(squares: Array) -> tuple[list[int], float]:
    """The few runs that make over half of a squared error, if there are such, and their share."""
    worst = np.argsort(-squares)[: min(int(FEW * len(squares)), MOST_NAMED)]
    shares = np.cumsum(squares[worst]) / (squares.sum() or 1.0)
    if (count := int(np.searchsorted(shares, 0.5)) + 1) > len(worst):
        return [], 0.0
    return sorted(worst[:count].tolist()), float(shares[count - 1])


def on_excursions(baseline: Baseline) -> Iterator[str]:
    """Says so if a few runs, which may well be real, make most of the logged error."""
    worst, share = excursions(np.nan_to_num(baseline.logged.errors**2) @ baseline.signals.weights)
    if runs := [baseline.history.where(run) for run in baseline.runs[worst].tolist()]:
        yield (
            f"{share:.0%} of the logged MSE comes from {series(runs)}. No controller "
            "foresees such an excursion, and it can hide what control gains elsewhere. Set 'valid' "
            "to leave out readings that cannot be true."
        )


def on_best(baseline: Baseline, kind: str, course: Course) -> Iterator[str]:
    """What kept the best controller from doing better."""
    weights, start, logged = baseline.signals.weights, course.start_up, baseline.logged
    if 2 * (later := mse(course.errors[start:], weights)) < mse(course.errors, weights):
        yield (
            f"Most of the error of {kind} falls in the first {start:,} runs, as it starts from "
            f"'initial'. After them its MSE is {short(later)}, against "
            f"{short(mse(logged.errors[start:], weights))} as logged."
        )
    at_end = (course.inputs <= baseline.low) | (course.inputs >= baseline.high)
    for name, share in zip(baseline.signals.input_names, at_end.mean(axis=0), strict=True):
        if share > OFTEN:
            yield f"{kind} had {name!r} at an end of its range in {share:.0%} of the runs."


def on_log(baseline: Baseline, most_contexts: int) -> Iterator[str]:
    """Where the logged recipes had more freedom than a controller has, and where hindsight ends."""
    signals, inputs = baseline.signals, baseline.logged.inputs
    outside = ((inputs < baseline.low) | (inputs > baseline.high)).sum(axis=0)
    for name, count in zip(signals.input_names, outside.tolist(), strict=True):
        if count:
            yield (
                f"{name!r} was logged outside its range in {count:,} of the runs, where no "
                "controller may go; check the range and the units."
            )
    sums = signals.limits.constraints
    if broken := sum(sums.broken(recipe).any() for recipe in inputs) if sums else 0:
        yield f"{broken:,} of the logged recipes break a constraint, which no controller may."
    if len(baseline.members) > most_contexts:
        yield (
            f"The log has {len(baseline.members):,} contexts, and the daemon takes "
            f"{most_contexts:,}; raise max_contexts."
        )
    thin = [len(runs) for runs in baseline.members.values() if len(runs) < THIN]
    if thin and len(baseline.members) > 1:
        yield (
            f"'best fixed' keeps the logged recipes in {len(thin):,} of the contexts "
            f"({sum(thin) / len(inputs):.0%} of the runs), which have under {THIN} runs each."
        )


def on_skipped(skipped: Mapping[str, str]) -> Iterator[str]:
    """One sentence for all the controllers that were left out for one reason."""
    for why in dict.fromkeys(skipped.values()):
        kinds = [kind for kind, own in skipped.items() if own == why]
        verb, they = ("were", "they") if len(kinds) > 1 else ("was", "it")
        yield f"{series(kinds)} {verb} left out: {f'{they} ' * why.startswith(REFUSAL)}{why}."
