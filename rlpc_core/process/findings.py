"""What a process model has learned, in an engineer's terms and in the outputs' own units."""

import math
from collections.abc import Mapping

import numpy as np

from rlpc_core.description import Output
from rlpc_core.estimation.regression import student
from rlpc_core.process.channel import Channel
from rlpc_core.process.links import LARGEST_LOG, RateTimesTime
from rlpc_core.process.model import ProcessModel
from rlpc_core.process.output import UNSEEN
from rlpc_core.runs import Alarm, Estimate, Offset, Offsets, Place
from rlpc_core.settings import slope_table
from rlpc_core.signals import Array


def estimate(process: ProcessModel, inputs: Array, place: Place) -> Estimate:
    """What is known of the tool near a recipe, and what moves the outputs in this run."""
    signals = process.signals
    gain, gain_sd = np.full((2, len(signals.outputs), len(inputs)), math.nan)
    notes: list[str] = []
    drift: dict[str, float] = {}
    noise: dict[str, float] = {}
    rate: dict[str, float] = {}
    feedforward: dict[str, Mapping[str, float]] = {}
    effects: dict[str, Mapping[str, float]] = {}
    for channel in process.channels:
        name, model, at = channel.output.name, channel.lead, channel.at
        jacobian, scales = channel.jacobian(inputs, place.context), _scales(channel, inputs, place)
        slopes, sigmas = scales[:, None] * channel.slopes @ jacobian, np.abs(scales) * channel.noise
        if channel.has_gain:
            gain[at] = slopes
        if not model.knows_noise:
            notes.append(f"There are too few readings of {name} to fit its model yet.")
            continue
        found, scale = model.findings(channel.terms(inputs, place.context), place), scales.mean()
        covariance = channel.covariance()[: len(jacobian), : len(jacobian)]
        errors = np.sqrt(np.abs(((covariance @ jacobian) * jacobian).sum(0)))
        seen = channel.has_gain | (errors * signals.probe < math.sqrt(UNSEEN))
        errors = errors * student(model.spare)  # σ is itself uncertain after a short experiment
        gain[at], gain_sd[at] = np.where(seen, [slopes, sigmas[:, None] * errors], math.nan)
        noise |= dict(zip(signals.output_names[at], sigmas.tolist(), strict=True))
        drift |= dict(zip(signals.output_names[at], (scales * found.drift).tolist(), strict=True))
        coefficients = {key: float(scale * slope) for key, slope in found.feedforward.items()}
        effects[name] = {cause: float(scale * size) for cause, size in found.causes.items()}
        if isinstance(channel.link, RateTimesTime):
            known = channel.link.feedforward(place)
            coefficients = {key: coefficients.get(key, 0.0) + known[key][0] for key in known}
            causes = {key: -scale * _ratio(-size) for key, size in found.causes.items()}
            causes |= {f"feedforward {key}": size for key, (slope, size) in known.items() if slope}
            effects[name] = {cause: float(size) for cause, size in causes.items()}
            rate[name] = float(abs(scale) / max(inputs.item(channel.link.time), 1e-300))
        if signals.feedforward:
            feedforward[name] = {key: coefficients[key] for key in signals.feedforward}
        kind, share = model.family.likeliest(model.mixture.weights)
        notes.append(f"The disturbance of {name} looks most like {kind} ({share:.0%} sure).")
        if not channel.has_gain:
            notes.append(f"No input is known to move {name} yet.")
        notes += found.notes
    notes += [
        f"{channel.output.name} responds against the configured gain: check its sign."
        for channel in process.channels
        if channel.opposes_guess()
    ]
    names = signals.output_names, signals.input_names
    tables = slope_table(gain, *names), slope_table(gain_sd, *names)
    return Estimate(*tables, drift, noise, feedforward, tuple(notes), effects, rate)


def offsets(process: ProcessModel, inputs: Array, place: Place) -> Offsets:
    """What each product, part and gauge does to each output, or to the mean of its sites."""
    found: Offsets = {}
    for channel in process.channels:
        if channel.lead.knows_noise and (own := channel.lead.offsets(place)):
            scale, linear = float(_scales(channel, inputs, place).mean()), channel.link.linear
            found[channel.output.name] = {
                name: {
                    value: Offset(scale * (size if linear else _ratio(size)), abs(scale) * sd)
                    for value, (size, sd) in values.items()
                }
                for name, values in own.items()
            }
    return found


def gauge_jumped(output: Output, gauge: str, size: float, reference: str) -> Alarm:
    """The alarm for a gauge whose offset has changed by so many σ."""
    fix = "Check its calibration."
    if gauge == reference:
        fix = "It is the reference: if its new scale is the right one, send reset."
    return Alarm(
        "gauge",
        f"The gauge {gauge!r} has jumped by about {abs(size):.0f}σ in {output.name}, against the "
        f"other gauges. Recipes do not follow that jump. {fix}",
    )


def no_rate(output: Output) -> Alarm:
    """The alarm for a reading from which no rate follows."""
    return Alarm(
        "outlier",
        f"This reading of {output.name} gives no rate, as the time or the amount is not above 0. "
        "Nothing was learned from it. Check the reading, and the feedforward that it starts from.",
    )


def _ratio(logarithm: float) -> float:
    """The part by which a rate changes when its logarithm changes by so much."""
    return math.expm1(min(logarithm, LARGEST_LOG))


def _scales(channel: Channel, inputs: Array, place: Place) -> Array:
    """Each site's slope in the value that its model forecasts."""
    return channel.forecast(inputs, place)[2]
