"""An explanation in an engineer's words."""

from collections.abc import Iterator

from edge_ctrl.loop.tool import named
from edge_ctrl.prose import series
from edge_ctrl.reports.explanation.effects import steers
from edge_ctrl.reports.explanation.sensors import prediction_sentences, sensor_sentences
from edge_ctrl.reports.explanation.shares import effect_sentences
from edge_ctrl.reports.explanation.wording import (
    Facts,
    listing,
    rounded,
    snapped,
    weighted_sum,
    with_margin,
)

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
    """Paragraphs: the occasion, the supervisor, each output, the recipe, its causes, the result."""
    paragraphs = [
        _occasion(facts),
        _supervision(facts),
        *(_output(name, output, facts) for name, output in facts["outputs"].items()),
        _recipe(facts),
        effect_sentences(facts),
        sensor_sentences(facts),
        _outcome(facts),
        prediction_sentences(facts),
    ]
    return [text for sentences in paragraphs if (text := " ".join(sentences))]


def _occasion(facts: Facts) -> Iterator[str]:
    what = "This recipe" if facts["seq"] is None else f"Action {facts['seq']}"
    channel, key = facts["cause"]["channel"], facts["cause"]["id"]
    cause = "a change of configuration" if key else "the tool's first start"
    if channel == "takeover":
        cause = "a takeover from the actions that the broker held"
    if channel in _CAUSES:
        cause = _CAUSES[channel].format(key)
    if facts["cause"]["rejected"]:
        cause += ", which was rejected"
    parts = facts["parts"]
    made = {name: value for name, value in facts["context"].items() if name not in parts}
    where = f" of {named(parts)}" * bool(parts) + f", {named(made)}" * bool(made)
    yield f"{what} followed {cause}, and was for period {facts['period']}{where}."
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
    predicted, offset, interval = output["predicted"], output["offset"], output["interval"]
    target, goal = f"{output['target']:.6g}", output["goal"].replace("_", " ")
    subject = (
        f"the mean of {name}'s {output['sites']} sites" if (output["sites"] or 1) > 1 else name
    )
    if predicted is None:
        yield f"Too little was known to predict {subject}, whose target was {target}."
        return
    if goal != "target":
        where = " at each site" * bool(output["sites"])
        yield f"The goal was to keep {name} {goal} {target}{where}."
    elif offset is not None and any(u["last"] is not None for u in facts["inputs"].values()):
        yield (
            f"With the last run's recipe, {subject} was expected to be off its target of "
            f"{target} by {with_margin(offset, output['offset_sd'], 3, '+')}."
        )
    else:
        yield f"The target of {subject} was {target}."
    if drift := output["drift"]:
        yield f"It was drifting {'up' if drift > 0 else 'down'} by {rounded(abs(drift))} a run."
    if interval:
        readings = "site readings" if output["sites"] else "readings"
        spread = f"with 95% of {readings} from {interval[0]:.6g} to {interval[1]:.6g}"
    else:
        spread = "with too few readings yet for an interval"
    yield f"With this recipe it was predicted at {snapped(predicted, interval):.6g}, {spread}."
    yield from _structure(output, facts)
    if not output["weight"]:
        yield "Its weight was 0, so it was watched but not controlled."
    elif not steers(output) and facts["status"] != "exploring":
        yield f"That left {rounded(output['slack'])} to spare, so it asked for no move."
    elif offset is not None and 0 < abs(offset) <= output["dead_band"]:
        yield f"The offset was inside its dead band of {output['dead_band']:.6g}."


def _structure(output: Facts, facts: Facts) -> Iterator[str]:
    """An output's profile and its rate."""
    if (profile := output["profile"]) and profile["lowest"] != profile["highest"]:
        low, high = (
            f"{rounded(end['miss'], 3, '+')} at site {end['site']}"
            for end in (profile["lowest"], profile["highest"])
        )
        rms = rounded(profile["rms_miss"])
        yield f"The predicted misses ran from {low} to {high}, with an RMS of {rms}."
    if rate := output["rate"]:
        amount, does = f"{rate['amount']:.5g}", "give {}"
        if base := rate["removes_from"] or rate["adds_to"]:
            does = "remove {} from " if rate["removes_from"] else "add {} to "
        yield (
            f"The rate was {rounded(rate['value'], 4)} for each unit of {rate['time']}, so "
            f"{facts['inputs'][rate['time']]['value']:.6g} would {does.format(amount)}{base or ''}."
        )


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
    yield f"The recipe {series(moves)}."
    limits = list(_limits(facts))
    yield from limits
    if not (limits or facts["bounded"] or facts["hold"]):
        yield "No limit held it back."
    if not facts["hold"] and (slow := [name for name, u in inputs.items() if u["move_penalty"]]):
        yield f"The move_penalty of {series(slow)} spreads a correction over several runs."


def _limits(facts: Facts) -> Iterator[str]:
    binding = [each for each in facts["constraints"] if each["binds"]]
    for name, u in facts["inputs"].items():
        bound = u["limited_by"]
        if bound == "constraints":
            if not any(each["sum"].get(name) for each in binding):
                yield f"{name} was moved to keep the constraints."
        elif bound:
            yield f"{name} was held back by its {bound} of {u[bound]:.6g}."
        if u["max_step"] and abs(u["change"] or 0) > 1.001 * u["max_step"]:
            yield f"{name} had to pass its max_step of {u['max_step']:.6g}, the weakest limit."
    if binding:
        ends = [
            f"{weighted_sum(each['sum'])} at its "
            f"{'value' if each['min'] == each['max'] else each['binds']} of {each[each['binds']]:g}"
            for each in binding
        ]
        yield f"The constraints held {series(ends)}."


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
        gauges = list(dict.fromkeys(run["gauges"].values()))
        on = f" on {series(gauges)}" if gauges else ""
        yield f"Afterwards, run {run['run_id']} measured {listing(run['outputs'])}{on}."
    else:
        yield f"Run {run['run_id']} has no measurement."
    for name, sites in run["sites"].items():
        read = [site for site in sites if site is not None]
        failed = f", and {len(sites) - len(read)} failed" * (len(read) < len(sites))
        if len(sites) > 1:
            yield f"The sites of {name} read from {min(read):.6g} to {max(read):.6g}{failed}."
    for name in run["dropped"]:
        yield f"Its reading of {name} was dropped as faulty, so nothing is learned from it."
