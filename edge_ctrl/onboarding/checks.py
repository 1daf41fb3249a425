"""The descriptions that the runs contradict, and that would scrap wafers."""

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.gains.misfits import GROSS_READING
from edge_ctrl.onboarding.evidence import MOSTLY, Evidence
from edge_ctrl.onboarding.factors import ANOTHER_PRODUCT
from edge_ctrl.onboarding.influence import APART
from edge_ctrl.replay.experiments import dated
from rlpc_core.signals import Array

FEWEST_OF_A_PRODUCT = 3
"""Fewer runs far from the others may be a bold trial."""
BOLDEST_TRIAL = 2.0
"""The neighbouring levels of an experiment seldom differ by this factor."""


def check_rates(evidence: Evidence) -> None:
    """A rate with the wrong sign would drive every wafer further off."""
    signals, study = evidence.request.signals, evidence.study
    for output in signals.declared:
        if not (rate := output.rate):
            continue
        at, time = signals.positions[output.name], signals.input_names.index(rate.time)
        history = evidence.history
        for run in history.measured[history.inputs[history.measured, time] <= 0][:1].tolist():
            raise UsageError(
                f"{rate.time!r} is not above 0 in {history.where(run)}, so it is not the time of a "
                "rate; leave out --rate, or that run with --missing"
            )
        sign, rates = -1 if rate.removes_from else 1, evidence.rates[:, at]
        rates = sign * rates[~np.isnan(rates)]
        if (study.known[at, time] & (sign * study.gain[at, time] < 0)).any():
            trend = "rises" if rate.removes_from else "falls"
            fault = f"{output.name!r} {trend} with {rate.time!r}"
        elif not len(rates) or (rates > 0).mean() < MOSTLY:
            fault = f"the amount in {output.name!r} is not above 0"
        else:
            continue
        raise UsageError(
            f"{fault}, so it is not that rate × a time. If it is what is left of an incoming "
            "thickness, give --removes-from COLUMN, and if it grows on one, --adds-to COLUMN; "
            "or else leave out --rate, and give a slope with --gain if the runs show none"
        )


def unmarked_products(evidence: Evidence) -> list[str]:
    """A warning if the recipes fall into clusters far apart, and no column says why.

    It is an error for a dated log with no target, whose median would suit none of the products.
    """
    history, request = evidence.history, evidence.request
    recipes = history.inputs[history.measured]
    for name, values in zip(request.signals.input_names, recipes.T, strict=True):
        if len(levels := np.unique(values)) < 2 or levels[0] <= 0:
            continue
        at = int(np.argmax(gaps := np.diff(levels)))
        low, high = levels[at : at + 2]
        if trial := len(levels) <= 3:  # they may as well be the levels of an experiment
            apart = dated(history) and high >= BOLDEST_TRIAL * low
        else:
            apart = high >= ANOTHER_PRODUCT * low and gaps[at] >= 2 * APART * np.median(gaps)
        if not apart:
            continue
        text = (
            f"{name!r} ran at {low:g} or less and at {high:g} or more, but never between. If those "
            "are different products, one start and one target would scrap wafers: give the column "
            "that names them as --context, or add one."
        )
        fewest = min(np.count_nonzero(values <= low), np.count_nonzero(values >= high))
        if dated(history) and not (trial or request.targets) and fewest >= FEWEST_OF_A_PRODUCT:
            raise UsageError(f"{text} If they are one product, give its --target")
        return [text]
    return []


def two_scales(evidence: Evidence) -> list[str]:
    """A warning if like recipes gave readings a factor apart, as after a change of unit.

    It is an error with no target, if the median is not on the scale of the latest readings.
    """
    history, signals = evidence.history, evidence.request.signals
    causes = np.hstack([history.inputs, np.nan_to_num(history.feedforward)])
    for runs in evidence.contexts.values():
        for name, column in zip(signals.output_names, history.outputs[runs].T, strict=True):
            own, values = runs[column > 0], column[column > 0]
            if len(values) < max(2 * FEWEST_OF_A_PRODUCT, MOSTLY * (~np.isnan(column)).sum()):
                continue
            ordered = np.sort(values)
            at = int(np.argmax(np.diff(ordered)))
            low, high = ordered[at : at + 2]
            above, spread = values >= high, max(low - ordered[0], ordered[-1] - high)
            apart = high > GROSS_READING * low and high - low > GROSS_READING * spread
            few = min(above.sum(), (~above).sum()) < FEWEST_OF_A_PRODUCT
            if few or not apart or not _alike(causes[own[above]], causes[own[~above]]):
                continue
            first = history.where(own[np.argmax(above != above[0])])
            text = (
                f"{name!r} is {low:g} or less in some runs and {high:g} or more in others with "
                f"like recipes; it first changes in {first}. If the unit changed, convert those "
                "rows. If they are other products or quantities, give the column that names them "
                "as --context, or leave them out."
            )
            if not evidence.request.targets and (above == above[-1]).mean() <= 0.5:
                raise UsageError(f"{text} If they are right, give the --target")
            return [text]
    return []


def _alike(one: Array, other: Array) -> bool:
    """Whether the usual recipe of each of two sets of runs lies within the range of the other."""
    return all(
        ((these.min(axis=0) <= usual) & (usual <= these.max(axis=0))).all()
        for these, usual in ((one, np.median(other, axis=0)), (other, np.median(one, axis=0)))
    )
