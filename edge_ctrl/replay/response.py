"""How the outputs are assumed to follow a change of recipe. Every replayed figure rests on it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.gains import GainStudy, study_gains
from edge_ctrl.gains.design import products
from edge_ctrl.gains.study import CURVED_SHARE, USEFUL_MARGIN
from edge_ctrl.histories import History
from edge_ctrl.replay.rates import Rates
from edge_ctrl.replay.slopes import CONFIGURED, ESTIMATED, assumable, with_slopes
from rlpc_core import Signals
from rlpc_core.signals import Array

DISAGREEMENT = 2
"""The runs contradict a gain that lies this many 95% margins from their estimate."""
MOST_DOUBTS = 6
"""So many contradictions are spelt out, and the others counted."""


@dataclass(frozen=True)
class Response:
    """Outputs = effect(inputs) + a disturbance that no recipe changes."""

    source: str
    """`given`, `configured` or `estimated`."""
    gain: Array
    """Positions × inputs. A rate's time has 0 here, for each run shows that slope itself."""
    centre: Array
    curvature: Array | None = None
    by_context: Mapping[str, "Response"] = field(default_factory=dict)
    """For the contexts that have a gain of their own."""
    gauges: Mapping[str, Array] = field(default_factory=dict)
    """What each gauge reads above the reference."""
    factor: float = 1.0
    """The true change of an output ÷ the one that all of this gives."""
    study: GainStudy | None = None
    """What the runs show of the gain, whether or not it is the one assumed."""

    def at(self, context: str) -> "Response":
        return self.by_context.get(context, self)

    def effect(self, inputs: Array) -> Array:
        """Of one recipe, or of each row of recipes."""
        moves = inputs - self.centre
        if self.curvature is None:
            return moves @ self.gain.T
        return moves @ self.gain.T + products(moves) @ self.curvature.T

    def times(self, factor: float) -> "Response":
        return replace(self, factor=factor)


def assume_response(
    tool: ToolConfig, history: History, earlier: History | None, given: Sequence[str]
) -> tuple[Response, list[str]]:
    """From `--gain`, else the configuration, else the runs; and what the user should know of it.

    A configured gain may be a rough guess, and under a wrong gain every logged move would pass for
    a disturbance. So runs that plainly show another gain overrule it. Contexts that share a gain
    of their own are judged by their own runs.
    """
    signals, names = tool.signals, tool.signals.input_names
    slopes = [] if list(given) in ([ESTIMATED], [CONFIGURED]) else given
    gain = signals.slope_matrix(tool.controller.settings.get("gain"), names)
    gain = _without_times(signals, with_slopes(signals, gain, slopes))
    whole = Response("given" if slopes else CONFIGURED, gain, signals.initial)
    groups: dict[str, list[str]] = {}
    for context in history.by_context:
        groups.setdefault(repr(signals.at(context).own_gain), []).append(context)
    notes: list[str] = []
    if study := _study(signals, history, groups.pop(repr({}), [])):
        whole, notes = _settle(signals, whole, study, earlier, given)
    own: dict[str, Response] = {}
    doubts: list[str] = []
    for contexts in groups.values():
        gain = signals.slope_matrix(signals.at(contexts[0]).own_gain, names, np.nan)
        gain = _without_times(signals, np.where(np.isnan(gain), whole.gain, gain))
        response = Response(CONFIGURED, gain, signals.initial)
        if (study := _study(signals, history, contexts)) and gain.any():
            asked = given if ESTIMATED not in given or _complete(signals, study) else []
            response, found = _settle(signals, response, study, None, asked)
            label = contexts[0] + f" and {len(contexts) - 1:,} more" * (len(contexts) > 1)
            doubts += [f"In {label}: {' '.join(found)}"] * bool(found)
        own |= dict.fromkeys(contexts, response)
    return replace(whole, by_context=own), notes + _few(doubts, "gains by context")


def _study(signals: Signals, history: History, contexts: Sequence[str]) -> GainStudy | None:
    """What the runs of these contexts show, if there are any."""
    history, outputs = Rates(signals).levelled(history), np.full_like(history.outputs, np.nan)
    for runs in map(history.by_context.__getitem__, contexts):
        outputs[runs] = history.outputs[runs]
    if not len(history := replace(history, outputs=outputs)):
        return None
    study = study_gains(history, signals)
    # A rate needs no slope, and a site that no input moves is no reason to distrust the others.
    quiet = {site.name for o in signals.declared if o.rate or o.sites for site in o.by_site()}
    quiet |= {output.rate.time for output in signals.declared if output.rate}
    unknown = {name: why for name, why in study.unknown.items() if name not in quiet}
    gain = _without_times(signals, study.gain)
    curvature = _bends(signals, study, history.inputs[history.measured] - study.centre)
    return replace(study, gain=gain, curvature=curvature, unknown=unknown)


def _bends(signals: Signals, study: GainStudy, moves: Array) -> Array | None:
    """The curvature that matters to a whole profile. Among many sites, one bends by chance."""
    if study.curvature is None:
        return None
    curved, kept = products(moves) @ study.curvature.T, study.curvature.copy()
    whole = curved + moves @ np.nan_to_num(study.gain).T
    for at in (signals.positions[output.name] for output in signals.declared if output.sites):
        kept[at] *= curved[:, at].var(axis=0).sum() > CURVED_SHARE * whole[:, at].var(axis=0).sum()
    return kept if kept.any() else None


def _without_times(signals: Signals, gain: Array) -> Array:
    rates, gain = Rates(signals), gain.copy()
    gain[rates.positions, rates.times] = 0.0
    return gain


def _complete(signals: Signals, study: GainStudy) -> bool:
    """Whether each output is a rate, or has an input that is known to move one of its sites."""
    known = study.margin < USEFUL_MARGIN * np.abs(study.gain)
    return all(o.rate or known[signals.positions[o.name]].any() for o in signals.declared)


def _settle(
    signals: Signals,
    stated: Response,
    study: GainStudy,
    earlier: History | None,
    given: Sequence[str],
) -> tuple[Response, list[str]]:
    gain, needy = stated.gain, [o.name for o in signals.declared if not o.rate]
    if ESTIMATED not in given and (given or gain.any()):
        if needy and not gain.any():
            raise UsageError("--gain leaves every slope at 0; give one, as OUTPUT:INPUT=SLOPE")
        doubts = _few(list(_doubts(stated, study, signals)), "slopes")
        if doubts and not given and _complete(signals, study) and not study.under_feedback:
            merged = np.where(np.isnan(study.gain), gain, study.gain)
            response = Response(ESTIMATED, merged, study.centre, study.curvature, study=study)
            choice = f"The replay goes by the runs; to overrule them, use --gain {CONFIGURED}."
            return response, [*doubts, choice]
        doubts += [f"Distrust this replay, and try --gain {ESTIMATED}."] * bool(doubts)
        return replace(stated, centre=study.centre, study=study), doubts + [
            f"No gain is {stated.source} for {name!r}, so no recipe changes it here."
            for name in needy
            if not gain[signals.positions[name]].any()
        ]
    if not _complete(signals, study) and earlier:
        other = _study(signals, earlier, list(earlier.by_context))
        study = other if other and _complete(signals, other) else study
    if not _complete(signals, study):
        example = next(f"{o}:{name}=1.5" for o, name in assumable(signals) if o in needy)
        reasons = " ".join(study.reasons()) or f"No input clearly moves each of {needy}."
        raise UsageError(
            f"a replay needs the tool's gain, and these runs cannot tell it: "
            f"{reasons} Give each slope that you know, as in --gain {example}"
        )
    notes = [f"{reason} It is taken to have no effect." for reason in study.reasons()]
    gain = np.nan_to_num(study.gain)
    response = Response(ESTIMATED, gain, study.centre, study.curvature, study=study)
    return response, [*study.notes, *notes] if assumable(signals) else []


def _doubts(response: Response, study: GainStudy, signals: Signals) -> Iterator[str]:
    gaps = np.nan_to_num(np.abs(study.gain - response.gain) - DISAGREEMENT * study.margin, nan=0)
    for output, name in assumable(signals):
        at, column = signals.positions[output], signals.input_names.index(name)
        if gaps[row := at.start + int(np.argmax(gaps[at, column])), column] > 0:  # the worst site
            yield (
                f"The runs put the gain of {signals.output_names[row]!r} on {name!r} at "
                f"{study.gain[row, column]:.4g} ± {study.margin[row, column]:.2g}, not at the "
                f"{response.source} {response.gain[row, column]:g}."
            )
    if study.curvature is not None:
        yield f"The runs show a curved response, which the {response.source} gain leaves out."


def _few(doubts: list[str], what: str) -> list[str]:
    more = len(doubts) - MOST_DOUBTS
    return doubts[:MOST_DOUBTS] + [f"The like holds for {more:,} more of the {what}."] * (more > 0)
