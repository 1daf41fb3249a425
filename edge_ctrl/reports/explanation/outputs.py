"""What was believed of one output. Of one with `sites`, each figure is the mean over them."""

import math
from collections.abc import Mapping
from statistics import fmean

from edge_ctrl.reports.explanation.finding import Decision
from edge_ctrl.reports.explanation.wording import Facts
from edge_ctrl.reports.status import confidence
from rlpc_core import Output
from rlpc_core.controller import Z95


def output_facts(decision: Decision, output: Output, moves: dict[str, float]) -> Facts:
    """`offset` is the miss that was expected had the recipe stayed as in the last run.

    It is the prediction taken back along the gains, and so approximate for a curved model. Its
    error joins those of the prediction and of the gains as if they were independent.
    """
    advice, estimate, name = decision.advice, decision.grounds["estimate"], output.name
    target, predicted = decision.grounds["targets"][name], advice["predicted"][name]
    sites = [site.name for site in output.by_site()]
    gain, gain_sd = mean_slopes(estimate["gain"], sites), estimate["gain_sd"].get(name, {})
    noise, offset, offset_sd = _mean(estimate["noise"], sites), None, None
    if predicted is not None and moves.keys() <= gain.keys():
        offset = predicted - target - sum(gain[u] * move for u, move in moves.items())
        within = confidence(advice, estimate).get(name, {}).get("within", 0.0)
        if within > 1e-4 * (noise or 0.0):  # less is rounding
            offset_sd = math.hypot(within / Z95, *(gain_sd.get(u, 0) * m for u, m in moves.items()))
    profile = _profile(decision, name)
    return {
        "target": target,
        "goal": output.goal,
        "slack": _slack(output, target, predicted, profile),
        "spec": output.spec,
        "weight": output.weight,
        "dead_band": output.dead_band,
        "predicted": predicted,
        "interval": advice["interval"][name],
        "offset": offset,
        "offset_sd": offset_sd,
        "drift": _mean(estimate["drift"], sites),
        "noise": noise,
        "gain": gain,
        "gain_sd": gain_sd,
        "feedforward": estimate["feedforward"].get(name, {}),
        "rate": _rate(decision, output),
        "sites": output.sites,
        "profile": profile,
    }


def _mean(values: Mapping[str, float | None], sites: list[str]) -> float | None:
    """None unless every site has a value. The store has None for a NaN."""
    known = [value for site in sites if (value := values.get(site)) is not None]
    return fmean(known) if len(known) == len(sites) else None


def mean_slopes(table: Mapping[str, Mapping[str, float]], sites: list[str]) -> dict[str, float]:
    """Each input's slope over these sites, where all of them have one."""
    inputs = table.get(sites[0], {})
    means = {u: _mean({site: table.get(site, {}).get(u) for site in sites}, sites) for u in inputs}
    return {u: slope for u, slope in means.items() if slope is not None}


def _profile(decision: Decision, name: str) -> Facts | None:
    """The target and the prediction at each site, and how far these are apart."""
    predicted = decision.advice.get("profile", {}).get(name)
    if not predicted or None in predicted:
        return None
    target = decision.grounds["site_targets"][name]
    misses = [y - aim for y, aim in zip(predicted, target, strict=True)]
    return {
        "target": target,
        "predicted": predicted,
        "rms_miss": math.hypot(*misses) / math.sqrt(len(misses)),
        "lowest": {"site": misses.index(min(misses)) + 1, "miss": min(misses)},
        "highest": {"site": misses.index(max(misses)) + 1, "miss": max(misses)},
    }


def _slack(
    output: Output, target: float, predicted: float | None, profile: Facts | None
) -> float | None:
    """How far the prediction, at its worst site, is on the right side of a one-sided goal."""
    if output.goal == "target" or predicted is None:
        return None
    if output.goal == "at_most":
        return float(-profile["highest"]["miss"] if profile else target - predicted)
    return float(profile["lowest"]["miss"] if profile else predicted - target)


def _rate(decision: Decision, output: Output) -> Facts | None:
    """The rate in this run, and the amount that it removes or adds in the recipe's time."""
    value = decision.grounds["estimate"].get("rate", {}).get(output.name)
    if not (output.rate and value):
        return None
    return {
        "value": value,
        "time": output.rate.time,
        "amount": value * decision.advice["inputs"][output.rate.time],
        "removes_from": output.rate.removes_from,
        "adds_to": output.rate.adds_to,
    }
