"""The slopes that a study found or the user gave, as a configuration's `gain` and in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from edge_ctrl.gains import GainStudy
from edge_ctrl.onboarding.aims import product_name
from edge_ctrl.onboarding.evidence import Evidence
from edge_ctrl.onboarding.writing import Noted
from rlpc_core.signals import Array

DISAGREEMENT = 2
"""The runs contradict a given slope that lies so many margins from their estimate."""


def usable_slopes(evidence: Evidence, study: GainStudy) -> Array:
    """Positions × inputs, with 0 for what is unknown and for the time of a rate."""
    signals, given = evidence.request.signals, evidence.request.gain
    slopes = np.where(given != 0, given, np.where(np.isfinite(study.margin), study.gain, 0.0))
    for i, output in enumerate(signals.outputs):
        if output.rate:
            slopes[i, signals.input_names.index(output.rate.time)] = 0.0
    return slopes


def _slopes(evidence: Evidence, study: GainStudy) -> Iterator[tuple[str, str, Any, str]]:
    """Each slope's output and input, its value or one for each site, and all that in words."""
    signals, slopes = evidence.request.signals, usable_slopes(evidence, study)
    for output in signals.declared:
        at = signals.positions[output.name]
        for column, name in enumerate(signals.input_names):
            if not (own := slopes[at, column]).any():
                continue
            found, margin = study.gain[at, column].mean(), study.margin[at, column].mean()
            text = f"{found:.4g} ± {margin:.2g} (95%)" + " at the mean site" * (len(own) > 1)
            if evidence.request.gain[at, column].any():
                against = abs(own.mean() - found) > DISAGREEMENT * margin
                text = f"{own.mean():g}, assumed" + f"; CHECK: the runs show {text}" * bool(against)
            elif len(own) == 1 and margin > abs(found):
                text += ", perhaps 0"
            values = [float(f"{slope:.4g}") for slope in own]
            yield output.name, name, values if output.sites else values[0], text


def slope_keys(evidence: Evidence, study: GainStudy) -> dict[str, Any]:
    """Output → input → slope."""
    keys: dict[str, Any] = {}
    for output, name, value, text in _slopes(evidence, study):
        keys.setdefault(output, {})[name] = Noted(value, text)
    return keys


def slope_sentences(evidence: Evidence) -> list[str]:
    where = " at the mean recipe" * (evidence.study.curvature is not None)
    return [
        f"Gain of {o!r} on {i!r}{where}: {text}."
        for o, i, _, text in _slopes(evidence, evidence.study)
    ]


def own_slope_sentences(evidence: Evidence) -> list[str]:
    return [
        f"For {product_name(pattern)!r}, the gain of {output!r} on {name!r} is {text}."
        for pattern, study in evidence.own_gains.items()
        for output, name, _, text in _slopes(evidence, study)
    ]
