"""What the sensors did to a recipe, and what they said of its run."""

from collections.abc import Iterator, Mapping

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.prose import series
from edge_ctrl.reports.explanation.effects import SENSORS
from edge_ctrl.reports.explanation.finding import Decision
from edge_ctrl.reports.explanation.shares import effect_sentence
from edge_ctrl.reports.explanation.wording import Facts, rounded
from edge_ctrl.reports.predictions import asked, prediction_facts
from edge_ctrl.store.reader import Reader

LOOK_BACK, TRACES_SHOWN = 100, 10
SLIGHT = 0.1
"""The story leaves out a sensor that did only this part of what the weightiest did."""


def sensor_facts(
    store: Reader, decision: Decision, spec: ToolConfig, effects: list[Facts]
) -> Facts | None:
    """None for a recipe that was made without virtual metrology."""
    if (shares := decision.grounds.get("sensor_shares")) is None:
        return None
    own = next((each for each in effects if each["cause"] == SENSORS), {})
    traces = [prediction_facts(run) for run in _traced(store, decision, spec)][::-1]
    newest = next((each for each in reversed(traces) if each and each["trusted"]), None)
    return {
        "shares": shares,
        "outputs": own.get("outputs", {}),
        "inputs": own.get("inputs", {}),
        "mattered": newest["mattered"] if newest else {},
        "mattered_in": newest and newest["run_id"],
        "traces": traces,
    }


def _traced(store: Reader, decision: Decision, spec: ToolConfig) -> list[RunRecord]:
    """The runs since the last reading whose traces had come by then, newest first.

    With `hardware`, only the runs on the same part of its first name bear on a recipe.
    """
    entry, advice, grounds = decision
    part = {name: advice.get("context", {}).get(name) for name in spec.hardware[:1]}
    found: list[RunRecord] = []
    for run in reversed(store.last_runs(entry.tool, LOOK_BACK, grounds["run"])):
        if not part.items() <= run.context.items():
            continue
        if run.run < grounds["since"] or (run.outputs and run.run <= grounds["learned_to"]):
            break
        if run.predicted_at is not None and run.predicted_at <= entry.time:
            found.append(run)
    return found[:TRACES_SHOWN]


def measure_facts(run: RunRecord) -> bool | None:
    """Whether a run's measurement was asked for. None without `sampling`."""
    return asked(run) if "measure" in (run.recipe or {}) | (run.prediction or {}) else None


def sensor_sentences(facts: Facts) -> Iterator[str]:
    """How far the sensors moved the recipe, how much they were trusted, and which mattered."""
    if (sensors := facts["sensors"]) is None:
        return
    if not (sensors["traces"] or sensors["outputs"]):
        yield "No trace had come since the last reading, so the sensors did not move this recipe."
    elif not sensors["outputs"]:
        yield "The traces since the last reading did not move this recipe."
    else:
        yield effect_sentence(next(e for e in facts["effects"] if e["cause"] == SENSORS), facts)
    known = [name for name, y in facts["outputs"].items() if y["interval"]]
    if shares := [f"{sensors['shares'][name]:.0%} for {name}" for name in known]:
        yield f"By past readings, the trust in what the sensors show was {series(shares)}."
    for name, moves in sensors["mattered"].items():
        yield (
            f"In the newest trusted trace, of run {sensors['mattered_in']}, the sensors that "
            f"mattered most to {name} were {weightiest(moves)}."
        )
    if odd := [each["run_id"] for each in sensors["traces"] if not each["trusted"]]:
        which = (
            f"trace of run {odd[0]} was" if len(odd) == 1 else f"traces of runs {series(odd)} were"
        )
        yield f"The {which} unlike any known, and not followed."


def prediction_sentences(facts: Facts) -> Iterator[str]:
    """What a run's own sensors said of it, once it had run."""
    if not (run := facts["run"]):
        return
    if said := run["prediction"]:
        for name in said["outputs"]:
            yield from _predicted(name, said, run)
        if said["spec_risk"] is not None:
            yield f"The chance that it was out of spec was put at {said['spec_risk']:.1%}."
        if not said["trusted"]:
            odd = series(said["unlike"])
            yield f"That was not trusted: the trace was unlike any known, in {odd}."
    elif facts["sensors"]:
        yield f"Run {run['run_id']} has no trace, and so no prediction."
    if run["measure"] is not None:
        yield f"Sampling {'asked' if run['measure'] else 'did not ask'} for its measurement."


def _predicted(name: str, said: Facts, run: Facts) -> Iterator[str]:
    predicted, interval = said["outputs"][name], said["interval"][name]
    if predicted is None:
        yield f"When the trace of run {run['run_id']} came, too little was known to predict {name}."
        return
    spread = (
        f", with 95% of readings from {interval[0]:.6g} to {interval[1]:.6g}" if interval else ""
    )
    yield f"By the trace of run {run['run_id']}, {name} was predicted at {predicted:.6g}{spread}."
    if (without := said["without_sensors"].get(name)) is not None:
        yield f"Without sensors it would have been {without:.6g}."
    if moves := said["mattered"].get(name):
        yield f"The sensors that mattered most were {weightiest(moves)}."
    if (reading := run["outputs"].get(name)) is not None:
        where = "inside" if interval and interval[0] <= reading <= interval[1] else "outside"
        side = f", {where} the interval" if interval else ""
        yield f"The reading was {rounded(reading - predicted, 3, '+')} from the prediction{side}."


def weightiest(moves: Mapping[str, float]) -> str:
    """As in "pressure (+1.2) and flow (-0.4)"."""
    least = SLIGHT * max(map(abs, moves.values()))
    return series([f"{s} ({rounded(m, 3, '+')})" for s, m in moves.items() if abs(m) >= least])
