"""What else the columns suggest, each with the flags that accept it; and what is assumed."""

from collections.abc import Iterator

import numpy as np

from edge_ctrl.histories.sites import FEWEST_SITES
from edge_ctrl.onboarding.evidence import MOSTLY, Evidence, factor_flags
from edge_ctrl.onboarding.flags import Offer
from edge_ctrl.onboarding.headings import suggests
from edge_ctrl.onboarding.request import CORRECTION, RELATIVE_TIME
from rlpc_core import Output

PROPORTIONAL = 0.15
"""A slope within this part of amount ÷ time is a rate: what `rate` allows for a slow start."""

_ROLES = {
    "context": "as a context",
    "hardware": "as hardware, so that each part is tracked apart",
    "input": "as another input, if the controller may set it",
    "gauge": "as the gauge, with the targets on the commonest one's scale",
    "feedforward": "as feedforward, if it is known before the run",
}


def proposals(evidence: Evidence) -> Iterator[Offer]:
    signals = evidence.request.signals
    rated = any(output.rate for output in signals.declared)
    for factor in evidence.factors:
        if factor.role == "input" and (evidence.request.options.fixed or rated):
            factor = factor._replace(role="feedforward")
        why = f"{factor.column.heading!r} {factor.why}. Take it {_ROLES[factor.role]}"
        yield Offer(why, factor_flags(factor, evidence.request))
    for name in signals.context:
        if name not in signals.hardware and suggests(name, "hardware"):
            why = f"{name!r} seems to name parts of the machine. Take it {_ROLES['hardware']}"
            yield Offer(why, {"hardware": [name]})
    for output in signals.declared:
        yield from () if output.rate else _rate(evidence, output)
        if (
            not output.sites
            and (count := evidence.history.sites.get(output.name, 1)) >= FEWEST_SITES
        ):
            why = f"{output.name!r} is the mean of {count} sites. Control each site instead"
            yield Offer(why, {"sites": [f"{output.name}={count}"]})


def _rate(evidence: Evidence, output: Output) -> Iterator[Offer]:
    signals, history, study = evidence.request.signals, evidence.history, evidence.study
    times = [name for name in signals.input_names if suggests(name, "time")]
    at, runs = signals.positions[output.name], history.measured
    if len(times) != 1 or suggests(output.name, "rate", "statistic"):
        return
    column = signals.input_names.index(times[0])
    bases = dict(zip(signals.feedforward, history.feedforward.T, strict=True))
    bases |= {
        f.column.heading: f.column.numbers for f in evidence.factors if f.column.codes is None
    }
    incoming = {name: own for name, own in bases.items() if suggests(name, "incoming")}
    known, time = study.known[at, column].all(), history.inputs[runs, column]
    if not (time > 0).all():
        return
    if len(signals.declared) > 1:  # a base would hold for every rate
        if signals.bases or not known:
            return
        bases = {}
    for name, base in [
        *(bases if known else incoming).items(),
        ("", np.zeros(len(history.inputs))),
    ]:
        rates = (history.outputs[runs, at].mean(axis=1) - base[runs]) / time
        if not len(rates := rates[~np.isnan(rates)]):
            continue
        rate = float(np.median(rates))
        if (rates * rate > 0).mean() < MOSTLY or (rate < 0 and not name):
            continue
        if known and abs(study.gain[at, column].mean() / rate - 1) > PROPORTIONAL:
            continue
        flags = {"removes_from" if rate < 0 else "adds_to": name} if name else {}
        amount = f"{output.name!r}" + f" less {name!r}" * bool(name)
        why = (
            f"{amount} is proportional to {times[0]!r}, so the gain can follow the drifting rate"
            if known
            else f"No gain is needed if {amount} is proportional to {times[0]!r}"
        )
        yield Offer(f"{why}. Take it as a rate × a time", {"rate": [output.name], **flags})
        return


def assumptions(evidence: Evidence) -> Iterator[str]:
    """What a log without a recipe column cannot show."""
    request, units = evidence.request, evidence.history.units
    fixed = request.options.fixed or {}
    for output in request.signals.declared:
        if not output.rate or (time := output.rate.time) not in fixed:
            continue
        name = output.name
        if name in (request.options.rates or ()):
            unit = units.get(time, "unit")
            yield (
                f"Assumed: the log has no recipe, so each run is taken as {fixed[time]:g} {unit} "
                f"of {time!r} at the logged rate, which gives {name!r}. The rate is taken not to "
                "depend on the time, and to be the same on product wafers."
            )
        else:
            scale = ", where 1 is the time that was run" * (time == RELATIVE_TIME)
            yield (
                f"Assumed: the log has no recipe, so all runs are taken to have had the same one, "
                f"and the amount in {name!r} to be proportional to {time!r}{scale}. That is wrong "
                "for what an etch or a polish leaves, which needs --removes-from or --gain."
            )
        if not request.flags.get("fixed"):
            yield f"Before going active, give the real time, as in --fixed {_real(time)}=2.5."
    if CORRECTION in fixed and request.gain.any():
        yield (
            f"Assumed: the log has no recipe, so all runs are taken to have had the same one, and "
            f"the tool to have a setting, {CORRECTION!r}, that adds to the reading."
        )


def _real(time: str) -> str:
    return "process_time" if time == RELATIVE_TIME else time
