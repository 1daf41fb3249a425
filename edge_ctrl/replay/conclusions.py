"""The answer in plain words: the finding, how sure it is, and what to do next."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.prose import series
from edge_ctrl.replay.assumptions import gains
from edge_ctrl.replay.scores import FEWEST_RUNS
from edge_ctrl.replay.verdict import cut
from edge_ctrl.replay.wording import amount, bare

_HEADLINES = {
    "helps": "Control would have helped.",
    "retune": "Control would not help more than setting the recipe once.",
    "no_gain": "Control would not help.",
    "unclear": "These runs do not show that control would help.",
    "too_few": "These runs are too few to show whether control would help.",
}
ENOUGH_RUNS = 50
"""So many runs show a drift that is worth controlling."""
MOSTLY = 0.5
"""A fixed recipe that leaves less than this part of the MSE deserves its share of the credit."""


def conclusions(summary: Mapping[str, Any], tool: ToolConfig) -> dict[str, str]:
    if not summary["answer"]:
        return _without_answer(summary)
    enough = summary["runs"] >= FEWEST_RUNS
    return {
        "headline": _HEADLINES[summary["verdict"]["outcome"] if enough else "too_few"],
        "finding": " ".join(_finding(summary)),
        "confidence": " ".join(_confidence(summary, tool)),
        "next_step": " ".join([*_next_step(summary, tool), *_lacking_specs(summary, tool)]),
    }


def _without_answer(summary: Mapping[str, Any]) -> dict[str, str]:
    headline, reason = summary["verdict"]["text"].split(": ", 1)
    finding, step = [reason[0].upper() + reason[1:]], "Check the target, its unit and the limits."
    if summary["experiment"]:
        finding.append("A controller can be judged only on everyday runs, in their order in time.")
        finding += gains(summary)
        step = (
            "Keep this gain in the configuration, and replay a log of production runs with their "
            "dates. If these rows are such runs, in their order, pass --time-series."
        )
    return {
        "headline": f"{headline}.",
        "finding": " ".join(finding),
        "confidence": "",
        "next_step": step,
    }


def _finding(summary: Mapping[str, Any]) -> Iterator[str]:
    verdict, answer, fixed = summary["verdict"], summary["answer"], summary["fixed"]["mse_ratio"]
    counts = answer["out_of_spec"]
    if summary["runs"] < FEWEST_RUNS:
        yield f"There are {summary['runs']}, and it takes at least {FEWEST_RUNS}."
        return
    if not verdict["helps"]:
        text = verdict["text"].split(": ", 1)[1].replace("MSE", "mean squared error (MSE)", 1)
        yield text[0].upper() + text[1:]
        if (
            verdict["outcome"] == "unclear"
            and counts
            and counts["after_interval"][1] < counts["before"]
        ):
            yield "Fewer wafers would have been out of spec, though."
        return
    ratio, (low, high) = answer["mse_ratio"], answer["mse_ratio_interval"]
    between = f" (95% interval {cut(high)} to {cut(low)})" * (cut(high) != cut(low))
    yield (
        f"The {answer['controller']} controller would have cut the mean squared error (MSE) by "
        f"{cut(ratio)}{between}."
    )
    if fixed is not None and fixed < MOSTLY:
        yield f"One better recipe, never moved, would already have cut it by {cut(fixed)}."
    if counts and not counts["before"] and not counts["after"]:
        yield "No wafer is out of spec either way, so what is gained is margin."
    elif counts and counts["after"] > counts["before"]:
        yield "Yet more wafers would be out of spec: check that the target is well inside it."


def _confidence(summary: Mapping[str, Any], tool: ToolConfig) -> Iterator[str]:
    answer = summary["answer"]
    if summary["runs"] < FEWEST_RUNS:
        yield f"Not at all: {summary['runs']} runs are too few for an interval."
        return
    low, high, checked = answer["gain_range"].values()
    allowed = ["autocorrelation (runs that resemble their neighbours)"]
    if low < high:
        whence = "as the runs show it" if checked else "since the runs cannot check it"
        ends = f"{math.floor(100 * low)}% to {math.ceil(100 * high)}%"
        allowed.append(f"a true gain of {ends} of the assumed one ({whence})")
    if answer["chosen_among"] > 1:
        allowed.append(f"having picked the best of {answer['chosen_among']} controllers")
    yield f"The ranges are 95% intervals. They allow for {series(allowed, 'and for')}."
    cases = summary["sensitivity"]
    if low < high and summary["verdict"]["helps"] and len(cases) > 1:
        kind = answer["controller"]
        ratios = {case["gain_factor"]: case["controllers"][kind]["mse_ratio"] for case in cases}
        worse = [f"{f:g}" for f, ratio in ratios.items() if ratio is not None and ratio >= 1]
        if not worse:
            yield "Control still beats the log if the true gain is half or twice the assumed one."
        elif "1" not in worse:
            yield f"At {series(worse, 'or')} times the gain, it does no better than the log."
    if tool.history_format and tool.history_format.fixed:
        yield "The file has no recipe column, so the recipe's effect is assumed, not measured."
    yield "This is a replay of the past, not a trial on the tool."


def _next_step(summary: Mapping[str, Any], tool: ToolConfig) -> Iterator[str]:
    outcome, answer = summary["verdict"]["outcome"], summary["answer"]
    if outcome == "helps":
        if answer["controller"] != summary["configured"]:
            yield f"Set the controller's kind to {answer['controller']}."
        if tool.history_format and tool.history_format.fixed:
            yield "Put the real recipe, target and limits in the configuration."
        if not answer["gain_range"]["checked"]:
            yield "Confirm the gain with a short experiment, which 'edge-ctrl doe' plans."
        if tool.mode == "shadow":
            yield (
                "Run the controller in shadow mode ('edge-ctrl run'), where it only advises. If "
                "its advice holds for a few dozen wafers, set 'mode: active'."
            )
        else:
            yield "Let the controller run ('edge-ctrl run'), and check its first wafers."
    elif outcome == "retune":
        yield f"{_retuning(summary)}, leave it there, and replay again when there are new runs."
    elif outcome == "no_gain":
        yield (
            "Run the tool as it is run now. What is left varies from one wafer to the next, which "
            "feedback cannot foresee. Look for its cause: in the gauge, or in something that is "
            "known before the run and could be given as a context or as feedforward."
        )
    else:
        yield (
            f"Replay again with {max(2 * summary['runs'], ENOUGH_RUNS):,} runs or more. Shadow "
            "mode ('edge-ctrl run') collects them without touching the tool."
        )


def _retuning(summary: Mapping[str, Any]) -> str:
    recipe = summary["fixed"]["inputs"]
    if any(own["min"] != own["max"] for own in recipe.values()):
        return "Centre each context's recipe on its target"
    values = [
        f"{bare(summary, n)} to {amount(summary, n, own['min'], '.4g')}"
        for n, own in recipe.items()
    ]
    return f"Set {series(values)}"


def _lacking_specs(summary: Mapping[str, Any], tool: ToolConfig) -> Iterator[str]:
    def specified(name: str) -> bool:
        own = (each.outputs[name].spec for each in tool.by_context.values() if name in each.outputs)
        return bool(tool.outputs[name].spec) or any(own)

    if lacking := [name for name in summary["answer"]["outputs"] if not specified(name)]:
        yield (
            f"For Ppk, Cpk and the wafers out of spec, give {series(lacking)} a "
            "'spec: [LOW, HIGH]' in the configuration."
        )
