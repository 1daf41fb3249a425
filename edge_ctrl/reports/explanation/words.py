"""An explanation in an engineer's words."""

import math
from collections.abc import Iterator
from typing import Any

from rlpc_core.controller import Z95

Facts = dict[str, Any]

_STATUS = {
    "exploring": "The controller was exploring: it varies recipes on purpose, to learn the tool.",
    "learning": "The controller was aiming at the target, while its model was still settling.",
    "converged": "The controller was aiming at the target, and its model had settled.",
    "holding": "The recipe was held, so the controller's estimates did not move it.",
}
_CAUSES = {
    "metrology": "the metrology of run {}",
    "run": "the announcement of run {}",
    "event": "the maintenance event {}",
    "command": "the command {}",
}


def story(facts: Facts) -> list[str]:
    """Paragraphs: the occasion, the supervisor, each output, the recipe, and what came of it."""
    paragraphs = [
        _occasion(facts),
        _supervision(facts),
        *(_output(name, output, facts) for name, output in facts["outputs"].items()),
        _recipe(facts),
        _outcome(facts),
    ]
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def listing(values: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.6g}" for name, value in values.items())


def rounded(value: float, digits: int = 3, sign: str = "") -> str:
    """To so many significant digits, without turning 7510 into 7.51e+03."""
    return f"{float(f'{value:.{digits}g}'):{sign}g}"


def with_margin(value: float | None, sd: float | None, digits: int, sign: str = "") -> str:
    """An estimate and its 95% margin, if it has one, with no more rounding than that margin."""
    if value is None or not sd:
        return "" if value is None else rounded(value, digits, sign)
    needed = math.ceil(math.log10(min(max(abs(value) / sd, 1), 1e5))) + 1
    return f"{rounded(value, max(digits, needed), sign)} ± {rounded(Z95 * sd, 2)}"


def _occasion(facts: Facts) -> Iterator[str]:
    what = "This recipe" if facts["seq"] is None else f"Action {facts['seq']}"
    channel, key = facts["cause"]["channel"], facts["cause"]["id"]
    cause = "a change of configuration" if key else "the tool's first start"
    if channel in _CAUSES:
        cause = _CAUSES[channel].format(key)
    if facts["cause"]["rejected"]:
        cause += ", which was rejected"
    context = "".join(f", {name} {value}" for name, value in facts["context"].items())
    yield f"{what} followed {cause}, and was for period {facts['period']}{context}."
    count = facts["measured"]
    yield f"By then {count:,} run{' had' if count == 1 else 's had'} been measured online."
    if facts["history"]:
        yield "The controller had also learned from its history file."
    if facts["was_reset"]:
        yield "Those from before the last reset no longer counted."
    if not (facts["hold"] or facts["bounded"]):
        yield _STATUS[facts["status"]]
    if facts["mode"] == "shadow":
        yield "The tool was in shadow mode: this is what would have been done."


def _supervision(facts: Facts) -> Iterator[str]:
    if facts["hold"]:
        yield _STATUS["holding"]
        yield facts["hold"]
    if facts["bounded"]:
        yield "The supervisor bounded this recipe."
        yield facts["bounded"]


def _output(name: str, output: Facts, facts: Facts) -> Iterator[str]:
    target, predicted, offset = output["target"], output["predicted"], output["offset"]
    if predicted is None:
        yield f"Too little was known to predict {name}, whose target was {target:.6g}."
        return
    if offset is not None and any(u["last"] is not None for u in facts["inputs"].values()):
        yield (
            f"With the last run's recipe, {name} was expected to be off its target of "
            f"{target:.6g} by {with_margin(offset, output['offset_sd'], 3, '+')}."
        )
    else:
        yield f"The target of {name} was {target:.6g}."
    if drift := output["drift"]:
        yield f"It was drifting {'up' if drift > 0 else 'down'} by {rounded(abs(drift))} a run."
    if interval := output["interval"]:
        spread = f"with 95% of readings from {interval[0]:.6g} to {interval[1]:.6g}"
    else:
        spread = "with too few readings yet for an interval"
    yield f"With this recipe it was predicted at {predicted:.6g}, {spread}."
    if not output["weight"]:
        yield "Its weight was 0, so it was watched but not controlled."
    elif offset is not None and 0 < abs(offset) <= output["dead_band"]:
        yield f"The offset was inside its dead band of {output['dead_band']:.6g}."


def _recipe(facts: Facts) -> Iterator[str]:
    inputs = facts["inputs"]
    moves = []
    for name, u in inputs.items():
        if u["last"] is None:
            moves.append(f"started {name} at {u['value']:.6g}")
        elif u["change"]:
            verb = "raised" if u["change"] > 0 else "lowered"
            moves.append(f"{verb} {name} by {rounded(abs(u['change']))} to {u['value']:.6g}")
        else:
            moves.append(f"kept {name} at {u['value']:.6g}")
    yield f"The recipe {', '.join(moves[:-1])}{' and ' * (len(moves) > 1)}{moves[-1]}."
    bound = {name: u for name, u in inputs.items() if u["limited_by"]}
    for name, u in bound.items():
        yield f"{name} was held back by its {u['limited_by']} of {u[u['limited_by']]:.6g}."
    if not (bound or facts["bounded"] or facts["hold"]):
        yield "No limit held it back."


def _outcome(facts: Facts) -> Iterator[str]:
    if (run := facts["run"]) is None:
        return
    if run["feedforward"]:
        yield f"It allowed for the announced {listing(run['feedforward'])}."
    recipe = {name: u["value"] for name, u in facts["inputs"].items()}
    if facts["seq"] is not None:
        which = "with its inputs" if run["inputs"] == recipe else "before its metrology"
        yield f"Run {run['run_id']} was not announced: this is the last action {which}."
    if run["inputs"] and run["inputs"] != recipe:
        yield f"Run {run['run_id']} used other inputs: {listing(run['inputs'])}."
    if run["outputs"]:
        yield f"Afterwards, run {run['run_id']} measured {listing(run['outputs'])}."
    else:
        yield f"Run {run['run_id']} has no measurement."
    for name in run["dropped"]:
        yield f"Its reading of {name} was dropped as faulty, so nothing is learned from it."
