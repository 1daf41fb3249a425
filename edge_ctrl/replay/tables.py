"""A replay's summary as tables of plain text, for the terminal and the report alike."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.prose import series

SHOWN_VALUES = 8
"""The products, layers or chambers that get a row of their own."""
_OUTCOMES = {"helps": "helps", "retune": "retune", "no_gain": "no gain", "unclear": "unclear"}


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


def short(value: float) -> str:
    """Three digits, without an exponent where a person would write none."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def _figure(scores: Mapping[str, Any], key: str) -> str:
    value, interval = scores.get(key), scores.get(f"{key}_interval")
    if value is None:
        return "-"
    if not value or not interval:
        return short(value) if value else "0"
    low, high = interval
    dust = low < 0 < high and abs(value) < 1e-6 * (high - low)
    return f"{'0' if dust else short(value)} ({short(low)} to {short(high)})"


def contenders(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Label → scores: the log, the controllers from best to worst, and the best fixed recipe."""
    ranked = sorted(summary["controllers"].items(), key=lambda item: item[1]["mse"])
    labelled = {kind + " *" * (kind == summary["configured"]): scores for kind, scores in ranked}
    return {"logged": summary["logged"], **labelled, "best fixed": summary["fixed"]}


def assumptions(summary: Mapping[str, Any]) -> list[str]:
    late = f"{summary['delay']} runs late" if summary["delay"] else "before the next run"
    each = " for each context" * bool(summary["contexts"])
    return [
        " ".join([*_response(summary["gain"]), f"Measurements arrive {late}."]),
        *_gauges(summary["gauges"]),
        f"* is the configured controller; 'best fixed' is one recipe{each}, chosen with hindsight. "
        "95% intervals are in brackets.",
    ]


def _response(gain: Mapping[str, Any]) -> Iterator[str]:
    slopes = []
    for output, row in gain["slopes"].items():
        steepest = {name: max(np.atleast_1d(slope), key=abs) for name, slope in row.items()}
        each = [f"{slope:+.4g} per unit of {name}" for name, slope in steepest.items() if slope]
        if each and isinstance(next(iter(row.values())), list):
            slopes.append(f"{output}, at the site that each input moves most, {series(each)}")
        else:
            slopes += [f"{output} {slope}" for slope in each]
    if slopes:
        where = ", at the middle of a fitted curve" * gain["curved"]
        yield f"Assumed gain ({gain['source']}{where}): {'; '.join(slopes)}."
    if own := len(gain["by_context"]):
        yield f"Contexts with a gain of their own: {own:,}."
    for output, row in gain["rates"].items():
        for name, rate in row.items():
            yield f"Each run keeps its logged rate: {output} about {rate:+.3g} per unit of {name}."


def _gauges(gauges: Mapping[str, Any]) -> Iterator[str]:
    for gauge, outputs in gauges.items():
        offsets = [f"{n} {_figure(s, 'offset')}" for n, s in outputs.items() if s["offset"]]
        if offsets:
            yield f"Taken off the readings of {gauge}, as its offset: {'; '.join(offsets)}."
        if unknown := [name for name, scores in outputs.items() if scores["offset"] is None]:
            yield f"The runs do not show the offset of {gauge} in {series(unknown)}; 0 is assumed."


def tables(summary: Mapping[str, Any]) -> Iterator[Table]:
    rows = contenders(summary).items()
    yield Table(
        "Mean squared error",
        ["", "MSE", "MSE ÷ logged"],
        [[label, _figure(s, "mse"), _figure(s, "mse_ratio")] for label, s in rows],
    )
    for name, logged in summary["logged"]["outputs"].items():
        columns = {"mean_offset": "mean offset"}
        columns |= {"spread": "sd between sites"} if "spread" in logged else {}
        columns |= {"cpk": "Cpk"} if logged["cpk"] is not None else {}
        columns |= {"mse": "MSE"} if len(summary["logged"]["outputs"]) > 1 else {}
        cells = [[label, *(_figure(s["outputs"][name], k) for k in columns)] for label, s in rows]
        yield Table(f"Output {name}", ["", *columns.values()], cells)
    for name in summary["logged"]["inputs"]:
        own = [(label, scores["inputs"][name]) for label, scores in rows]
        cells = [[n, _figure(s, "movement"), f"{s['min']:.5g} to {s['max']:.5g}"] for n, s in own]
        yield Table(f"Input {name}", ["", "mean move from run to run", "range used"], cells)
    for name, values in summary["contexts"].items():
        yield _by_context(name, values, summary["verdict"]["best"])
    yield _sensitivity(summary)


def _by_context(name: str, values: Mapping[str, Any], best: str) -> Table:
    """The values that hold the most error, as logged or as replayed, and the rest in one row."""
    rows = [
        (value, own["runs"], own["logged"]["mse"], own["controllers"][best]["mse"])
        for value, own in values.items()
    ]
    if len(rows) > SHOWN_VALUES + 1:
        rows.sort(key=lambda row: -row[1] * max(row[2:]))
        runs = sum(row[1] for row in rows[SHOWN_VALUES:])
        logged, own = (sum(r[1] * r[i] for r in rows[SHOWN_VALUES:]) / runs for i in (2, 3))
        rows[SHOWN_VALUES:] = [(f"the other {len(rows) - SHOWN_VALUES:,}", runs, logged, own)]
    cells = [[value, f"{runs:,}", *map(short, errors)] for value, runs, *errors in rows]
    return Table(f"MSE by {name}", ["", "runs", "logged", best], cells)


def _sensitivity(summary: Mapping[str, Any]) -> Table:
    cases = summary["sensitivity"]
    part = f", over the first {cases[0]['runs']:,} runs" * (cases[0]["runs"] < summary["runs"])

    def cell(scores: Mapping[str, Any], runs: int) -> str:
        ratio, held_from = scores["mse_ratio"], scores["held_from"]
        held = held_from is not None and held_from < runs
        return ("-" if ratio is None else short(ratio)) + " held" * held

    labels = [*contenders(summary)][1:-1]
    rows = [
        [label, *(cell(c["controllers"][label.removesuffix(" *")], c["runs"]) for c in cases)]
        for label in labels
    ]
    return Table(
        f"If the gain is wrong: MSE ÷ logged{part}",
        ["true ÷ assumed gain", *(f"×{case['gain_factor']:g}" for case in cases)],
        [*rows, ["verdict", *(_OUTCOMES[case["verdict"]["outcome"]] for case in cases)]],
    )
