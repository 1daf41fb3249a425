"""The gain studies behind a configuration: the tool's, and those of its products."""

from dataclasses import replace

import numpy as np

from edge_ctrl.gains import GainStudy, study_gains
from edge_ctrl.gains.design import only
from edge_ctrl.gains.robust import Indices
from edge_ctrl.histories import History
from edge_ctrl.onboarding.headings import suggests
from edge_ctrl.onboarding.influence import BIAS, MOST_GAINS
from edge_ctrl.onboarding.request import Request
from edge_ctrl.replay.gauges import gauge_offsets
from edge_ctrl.replay.rates import Rates
from edge_ctrl.replay.response import Response
from edge_ctrl.replay.slopes import ESTIMATED
from rlpc_core import Signals


def on_the_reference(history: History, signals: Signals, study: GainStudy) -> History:
    """With each reading as the reference gauge would have had it."""
    if not len(history.gauges):
        return history
    gain, rates = np.nan_to_num(study.gain), Rates(signals)
    gain[rates.positions, rates.times] = 0.0
    offsets = gauge_offsets(history, signals, Response(ESTIMATED, gain, study.centre))
    above = sum((history.gauges == gauge) * own.size for gauge, own in offsets.items())
    return replace(history, outputs=history.outputs - above)


def discredited(study: GainStudy, signals: Signals, heading: str) -> GainStudy:
    """With no slope known."""
    blank = np.full_like(study.gain, np.nan)
    why = f"seems to act one way within each {heading!r}, and the other way between them"
    unknown = dict.fromkeys(signals.input_names, why)
    return replace(study, gain=blank, margin=blank, curvature=None, unknown=unknown)


def measured_contexts(history: History) -> dict[str, Indices]:
    measured = np.isin(np.arange(len(history.outputs)), history.measured)
    kept = {key: runs[measured[runs]] for key, runs in history.by_context.items()}
    return {key: runs for key, runs in kept.items() if len(runs)}


def products_and_gains(
    history: History, request: Request, contexts: dict[str, Indices], common: GainStudy
) -> tuple[dict[str, Indices], dict[str, GainStudy], GainStudy]:
    """Each product's runs, the gains that are their own, and the gain for all others.

    Parts of the machine count as products if they differ in their gain.
    """
    signals = request.signals
    parts = [name in signals.hardware or suggests(name, "hardware") for name in signals.context]
    products = _patterns(contexts, parts)
    stated = request.gain.any() or all(output.rate for output in signals.declared)
    for groups in (products, *[_patterns(contexts, [False] * len(parts))] * any(parts)):
        if len(groups) == 1 or stated or common.curvature is not None:
            continue
        commonest = [*groups.items()][:MOST_GAINS]
        studies = {key: study_gains(only(history, runs), signals) for key, runs in commonest}
        known = {key: own for key, own in studies.items() if own.complete and own.curvature is None}
        if not common.complete and len(known) == len(groups):
            return groups, known, next(iter(known.values()))
        if common.complete and (own := {k: s for k, s in known.items() if _unlike(s, common)}):
            return groups, own, common
    return products, {}, common


def _patterns(contexts: dict[str, Indices], free: list[bool]) -> dict[str, Indices]:
    found: dict[str, list[Indices]] = {}
    for key, runs in contexts.items():
        values = ("*" if any_ else value for any_, value in zip(free, key.split("/"), strict=False))
        found.setdefault("/".join(values), []).append(runs)
    whole = {pattern: np.sort(np.concatenate(runs)) for pattern, runs in found.items()}
    return dict(sorted(whole.items(), key=lambda item: -len(item[1])))


def _unlike(own: GainStudy, common: GainStudy) -> bool:
    gaps = np.abs(own.gain - common.gain) - 2 * own.margin
    return bool((own.known & (gaps > BIAS * np.abs(own.gain))).any())
