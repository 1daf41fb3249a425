"""What a replay's figures rest on, in sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.prose import series
from edge_ctrl.replay.wording import amount, bare, short, unit_of, with_interval

_SOURCES = {
    "estimated": "estimated from these runs",
    "configured": "from the configuration",
    "given": "given with --gain",
}


def assumptions(summary: Mapping[str, Any], tool: ToolConfig) -> list[str]:
    found = [*_unlogged(summary, tool), *gains(summary), *_rates(summary), *_gauges(summary)]
    if summary["experiment"]:
        return found
    targets = [
        f"{amount(summary, name, float(np.mean(output.target)))} for {bare(summary, name)}"
        for name, output in tool.outputs.items()
    ]
    own = bool(tool.by_context) or any(output.targets for output in tool.outputs.values())
    delay = summary["delay"]
    late = f"{delay:,} run{'s' * (delay > 1)} late" if delay else "before the next run"
    return [
        *found,
        f"The target is {series(targets)}{', where a context has none of its own' * own}.",
        "Each wafer meets the disturbance that it met in the log, and only its recipe differs. A "
        "controller sees only earlier runs, and keeps to the configured limits.",
        f"Each measurement arrives {late}.",
    ]


def _unlogged(summary: Mapping[str, Any], tool: ToolConfig) -> Iterator[str]:
    fixed = (tool.history_format and tool.history_format.fixed) or {}
    if values := [f"{bare(summary, n)} = {amount(summary, n, v)}" for n, v in fixed.items()]:
        yield (
            f"The file has no recipe column, so every run is taken to have had {series(values)}. "
            "Whatever people adjusted in that time counts as the tool's own drift."
        )
        yield (
            "Each logged run stands for one wafer. Wafers that ran in between are not seen, and "
            "would gain less if the tool moves between its checks."
        )


def gains(summary: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each output: its slopes, and what the runs themselves show of them."""
    gain = summary["gain"]
    for output, row in gain["slopes"].items():
        slopes = [_slope(summary, output, name) for name in row if np.any(row[name])]
        if slopes:
            sited = any(isinstance(slope, list) for slope in row.values())
            what = bare(summary, output) + " at the site that each input moves most" * sited
            what += " at the middle of a fitted curve" * gain["curved"]
            yield f"The gain of {what}, {_SOURCES[gain['source']]}, is {series(slopes)}."
    if own := len(gain["by_context"]):
        yield f"Contexts with a gain of their own: {own:,}."


def _slope(summary: Mapping[str, Any], output: str, name: str) -> str:
    gain, keys = summary["gain"], ("slopes", "estimates", "margins")
    sites = zip(*(np.atleast_1d(gain[key][output][name]).tolist() for key in keys), strict=True)
    slope, estimate, margin = max(sites, key=lambda site: abs(site[0]))
    per = f"{_per(summary, output, name)} of {bare(summary, name)}"
    if estimate is None or margin is None:
        return f"{slope:+.4g}{per} (the runs cannot check it)"
    if f"{slope:.4g}" == f"{estimate:.4g}":
        return f"{slope:+.4g} ± {margin:.2g}{per}"
    return f"{slope:+.4g}{per} (the runs give {estimate:+.4g} ± {margin:.2g})"


def _per(summary: Mapping[str, Any], output: str, name: str) -> str:
    return f"{unit_of(summary, output)} per{unit_of(summary, name) or ' unit'}"


def _rates(summary: Mapping[str, Any]) -> Iterator[str]:
    for output, row in summary["gain"]["rates"].items():
        for name, rate in row.items():
            time = bare(summary, name)
            yield (
                f"{bare(summary, output)!r} is a rate × {time}, about {rate:+.5g}"
                f"{_per(summary, output, name)}. Each run keeps the rate that it showed, and "
                f"that rate would be the same with a longer or shorter {time}."
            )


def _gauges(summary: Mapping[str, Any]) -> Iterator[str]:
    for gauge, outputs in summary["gauges"].items():
        offsets = [f"{n} {with_interval(s, 'offset')}" for n, s in outputs.items() if s["offset"]]
        if offsets:
            yield f"Taken off the readings of {gauge}, as its offset: {'; '.join(offsets)}."
        if unknown := [name for name, scores in outputs.items() if scores["offset"] is None]:
            yield f"The runs do not show the offset of {gauge} in {series(unknown)}; 0 is assumed."


def on_suspects(summary: Mapping[str, Any]) -> Iterator[str]:
    """The scores with the suspect values, beside those without."""
    if not (found := summary["with_suspects"]) or not summary["answer"]:
        return
    kind, them = summary["answer"]["controller"], "them" if summary["suspects"][1:] else "it"
    log, own = found["logged"], found["controllers"][kind]
    text = (
        f"The answer is without {them}: there the MSE goes from {short(summary['logged']['mse'])} "
        f"to {short(summary['controllers'][kind]['mse'])}. With {them}, it goes from "
        f"{short(log['mse'])} to {short(own['mse'])}"
    )
    shares = [each.get("out_of_spec_share") for each in (log, own)]
    if None not in shares:
        before, after = (round(share * found["runs"]) for share in shares)
        text += f", and the wafers out of spec from {before:,} to {after:,}"
    yield f"{text}."


def on_sample(summary: Mapping[str, Any]) -> Iterator[str]:
    if sample := summary["sample"]:
        yield (
            f"The log is scored on all {summary['runs']:,} runs, but the controllers on "
            f"{sample['runs']:,} of them: {sample['stretches']} evenly spread stretches, each "
            f"after a warm-up of {sample['warm_up']} runs. Each cut in MSE is against the log on "
            "those same runs, counts are scaled up to the whole log, and the intervals include the "
            "sampling error. Pass --every-run to replay them all."
        )
