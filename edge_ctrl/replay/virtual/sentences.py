"""What the predictions and the table of fewer readings show, in sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.histories.header import listed
from edge_ctrl.prose import series
from edge_ctrl.replay.premises import Premises
from edge_ctrl.replay.virtual.measuring import CHOSEN, FEWEST_READINGS, TOLERANCE, WITH, WITHOUT
from edge_ctrl.replay.wording import short

WORTHWHILE = 0.05
"""Sensors that change the MSE by less make no difference."""
NAMED = 5
ROUGH = 200
"""On fewer runs, chance alone moves an MSE by more than the table's tolerance."""
_HOW = {WITHOUT: "", WITH: ", with the sensors", CHOSEN: ", if `sampling` chooses them"}


def one_in(count: float) -> str:
    return f"1 in {count:.3g}"


def on_comparison(tool: ToolConfig, traced: bool) -> Iterator[str]:
    """The comparison of the controllers leaves out two keys, and must say so."""
    if tool.sensors:
        why = "They have figures of their own" if traced else "The file has none"
        yield f"The controllers are compared without the sensors. {why}."
    if tool.sampling:
        yield (
            "The controllers are compared with every logged reading. What the configured "
            f"`sampling` of {tool.sampling.rate:g} costs is in its own table (--measure-less)."
        )


def on_predictions(scores: Mapping[str, Any], logged: int) -> dict[str, Any]:
    """`logged` is how many runs the file has."""
    ratio, interval = scores["mse_ratio"], scores["mse_ratio_interval"]
    both = f"from {short(scores['without_sensors']['mse'])} to {short(scores['mse'])}"
    if ratio is None or abs(ratio - 1) < WORTHWHILE:
        text = f"The sensors make little difference: the MSE of prediction goes {both}."
    else:
        verb, size = ("cut", min(1 - ratio, 0.99)) if ratio < 1 else ("raise", ratio - 1)
        sure = interval and not interval[0] <= 1 <= interval[1]
        text = f"The sensors {verb} the MSE of prediction by {size:,.0%}, {both}"
        text += "." if sure else ", which may be chance."
    return {"text": text, "notes": [*_prediction_notes(scores, logged)]}


def _prediction_notes(scores: Mapping[str, Any], logged: int) -> Iterator[str]:
    if share := scores["untrusted_share"]:
        odd = [f"{name!r} ({count:,})" for name, count in [*scores["unlike"].items()][:NAMED]]
        yield f"{share:.1%} of the traces were not trusted, most often for {series(odd or ['-'])}."
    else:
        yield "Every trace was trusted."
    for name, own in scores["outputs"].items():
        if mattered := [*map(repr, own["mattered"])][:NAMED]:
            yield f"What moved the predictions of {name!r} most: {series(mattered)}."
    if wild := scores["with_suspects"]:
        yield (
            f"The loop was given the wild readings ({wild['readings']:,}), but they are not "
            f"scored. With them, {_both(wild)}."
        )
    if rest := scores["without_excursions"]:
        yield (
            f"Most of the squared error comes from {series(rest['where'])}. Over the other "
            f"runs, {_both(rest)}."
        )
    yield (
        f"Each run had its logged recipe, and was predicted from its own trace and from earlier "
        f"runs. {_extent(scores, logged)}"
    )


def _both(scores: Mapping[str, Any]) -> str:
    without = short(scores["without_sensors"]["mse"])
    return f"the MSE is {short(scores['mse'])} with sensors and {without} without"


def _extent(scores: Mapping[str, Any], logged: int) -> str:
    text = f"{scores['runs']:,} readings are scored, after a warm-up of {scores['warm_up']:,} runs."
    cut = f" Only the last {scores['played']:,} runs were played; --every-run plays them all."
    return text + cut * bool(scores["played"] < logged)


def on_measuring(table: Mapping[str, Any], tool: ToolConfig, premises: Premises) -> dict[str, Any]:
    return {"text": _how_much_less(table, tool), "notes": [*_table_notes(table, tool, premises)]}


def _how_much_less(table: Mapping[str, Any], tool: ToolConfig) -> str:
    rows, judged, enough = table["rows"], table["judged_by"], table["enough"]
    if len(rows) == 1 or rows[0][judged][WITHOUT] is None:
        return f"It takes {2 * FEWEST_READINGS} measured runs or more to tell."
    usual = f"with all of them{' and no sensors' * bool(tool.sensors)}"
    best = max(enough, key=lambda way: enough[way] or 0)
    if enough[best] == 1:
        least = min(own for own in rows[1][judged].values() if own is not None)
        return (
            f"Measuring less has its price: with {one_in(rows[1]['one_in'])} of the measured runs, "
            f"the MSE of {judged} is at best {short(least)}, against "
            f"{short(rows[0][judged][WITHOUT])} {usual}."
        )
    plain = "all" if enough[WITHOUT] == 1 else one_in(enough[WITHOUT])
    return (
        f"{one_in(enough[best])} of the measured runs would do{_HOW[best]}: the MSE of {judged} is "
        f"then at most {TOLERANCE:.0%} above that {usual}."
        + f" Otherwise it takes {plain}."
        * bool(best != WITHOUT)
    )


def _table_notes(table: Mapping[str, Any], tool: ToolConfig, premises: Premises) -> Iterator[str]:
    history, judged, rows = premises.history, table["judged_by"], table["rows"]
    for row in (row for row in rows if row["configured"] and tool.sampling):
        own, usual = row[judged][CHOSEN], rows[0][judged][CHOSEN]
        if row["one_in"] == 1:
            yield "The configured `sampling` allows as many readings as the log has."
        elif own is not None:
            yield (
                f"With the configured `sampling` (*), the MSE of {judged} is {short(own)}, against "
                f"{short(usual)} with every logged reading."
            )
    if table["following"]:
        yield (
            "Control with sensors cannot be replayed, since some move with the logged recipe "
            f"({listed(table['following'], NAMED)}), and would have read otherwise under another. "
            "To see it, list the others under `sensors`."
        )
    elif tool.sensors and judged == "control":
        still = all(
            len(np.unique(own[~np.isnan(own).any(axis=1)], axis=0)) <= 1
            for own in (history.inputs[runs] for runs in history.by_context.values())
        )
        why = "The log cannot show that, as its recipe never moved; it is wrong for a duration"
        yield (
            "Control with sensors takes each trace to be the same under another recipe. "
            f"{why if still else 'No sensor moved with the logged recipe'}."
        )
    if judged != "control":
        yield (
            "The predictions had the logged recipes. If feedback set those, they tell of readings "
            "that were withheld, and measuring less looks cheaper than it is."
        )
    if table["measured_share"] < 0.99:
        yield (
            f"The log measured {table['measured_share']:.0%} of its runs. Where `sampling` asked "
            "for another, it got the next measured one, so it would do better than shown."
        )
    if table["runs"] < ROUGH:
        yield "So short a log gives only rough figures; confirm them on a longer one."
    yield _extent(table, len(history.inputs))
