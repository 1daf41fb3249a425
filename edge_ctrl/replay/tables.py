"""A replay's summary as tables of plain text, for the terminal and the report alike."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from edge_ctrl.replay.wording import bare, short, titled, with_interval

SHOWN_VALUES = 8
"""The products, layers or chambers that get a row of their own."""
LEGEND = (
    "* is the configured controller, and 'best fixed' is one recipe for each context, chosen with "
    "hindsight. The 95% intervals here take the gain as right, and each controller by itself."
)
_OUTCOMES = {"helps": "helps", "retune": "retune", "no_gain": "no gain", "unclear": "unclear"}


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


class Change(NamedTuple):
    """One figure of the answer."""

    label: str
    before: str
    after: str
    interval: str
    """Of `after`. Empty if there are too few runs."""
    better: bool


def changes(summary: Mapping[str, Any]) -> Iterator[Change]:
    """The wafers out of spec, then each output's capability and typical miss."""
    answer = summary["answer"]
    if counts := answer["out_of_spec"]:
        before, after = counts["before"], counts["after"]
        interval = " to ".join(f"{end:,}" for end in counts["after_interval"] or ())
        yield Change("Wafers out of spec", f"{before:,}", f"{after:,}", interval, after < before)
    for name, own in answer["outputs"].items():
        of = f" of {bare(summary, name)}" * (len(answer["outputs"]) > 1)
        unit = f" ({summary['units'][name]})" if name in summary["units"] else ""
        labels = {"ppk": f"Ppk{of} (overall)", "cpk": f"Cpk{of} (within)"}
        for key, label in (labels | {"rms": f"Typical miss{of}{unit}"}).items():
            before, after = own["before"][key], own["after"][key]
            if before is None or after is None:
                continue
            values = (before, after, *(own["after"][f"{key}_interval"] or ()))
            texts = [f"{value:.2f}" if key in labels else short(value) for value in values]
            better = after > before if key in labels else after < before
            yield Change(label, texts[0], texts[1], " to ".join(texts[2:]), better)


def contenders(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Label → scores: the log, the controllers from best to worst, and the best fixed recipe."""
    ranked = sorted(summary["controllers"].items(), key=lambda item: item[1]["mse"])
    labelled = {kind + " *" * (kind == summary["configured"]): scores for kind, scores in ranked}
    sampled = {"logged, in the stretches": summary["sample"]["logged"]} if summary["sample"] else {}
    return {"logged": summary["logged"], **sampled, **labelled, "best fixed": summary["fixed"]}


def comparison(summary: Mapping[str, Any]) -> Table:
    """Each contender's MSE; and with the suspect values too, if there are any."""
    headings, rows = ["", "MSE", "MSE ÷ logged"], []
    found = summary["with_suspects"]
    others = {"logged": found["logged"], **found["controllers"]} if found else {}
    for label, scores in contenders(summary).items():
        rows.append([label, with_interval(scores, "mse"), with_interval(scores, "mse_ratio")])
        if found:
            own = others.get(label.removesuffix(" *"))
            rows[-1].append(short(own["mse"]) if own else "-")
    return Table("Mean squared error", headings + ["with suspects"] * bool(found), rows)


def details(summary: Mapping[str, Any]) -> Iterator[Table]:
    rows = contenders(summary).items()
    for name, logged in summary["logged"]["outputs"].items():
        columns = {"mean_offset": "mean offset"}
        columns |= {"spread": "sd between sites"} if "spread" in logged else {}
        columns |= {"ppk": "Ppk", "cpk_within": "Cpk"} if logged["ppk"] is not None else {}
        columns |= {"mse": "MSE"} if len(summary["logged"]["outputs"]) > 1 else {}
        cells = [[n, *(with_interval(s["outputs"][name], k) for k in columns)] for n, s in rows]
        yield Table(f"Output {titled(summary, name)}", ["", *columns.values()], cells)
    for name in summary["logged"]["inputs"]:
        cells = [
            [label, with_interval(own, "movement"), _span(own["min"], own["max"])]
            for label, own in ((label, scores["inputs"][name]) for label, scores in rows)
        ]
        headings = ["", "mean move from run to run", "range used"]
        yield Table(f"Input {titled(summary, name)}", headings, cells)
    for name, values in summary["contexts"].items():
        yield _by_context(name, values, summary["answer"]["controller"])
    yield _sensitivity(summary)


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{end:.5g}" for end in (low, high)))


def _by_context(name: str, values: Mapping[str, Any], kind: str) -> Table:
    """The values that hold the most error, as logged or as replayed, and the rest in one row."""
    rows = [
        (value, own["runs"], own["logged"]["mse"], own["controllers"][kind]["mse"])
        for value, own in values.items()
        if own["controllers"][kind]["mse"] is not None
    ]
    if len(rows) > SHOWN_VALUES + 1:
        rows.sort(key=lambda row: -row[1] * max(row[2:]))
        runs = sum(row[1] for row in rows[SHOWN_VALUES:])
        logged, own = (sum(r[1] * r[i] for r in rows[SHOWN_VALUES:]) / runs for i in (2, 3))
        rows[SHOWN_VALUES:] = [(f"the other {len(rows) - SHOWN_VALUES:,}", runs, logged, own)]
    cells = [[value, f"{runs:,}", *map(short, errors)] for value, runs, *errors in rows]
    return Table(f"MSE by {name}", ["", "runs", "logged", kind], cells)


def _sensitivity(summary: Mapping[str, Any]) -> Table:
    cases = summary["sensitivity"]
    part = f", over the first {cases[0]['runs']:,} runs" * (cases[0]["runs"] < summary["runs"])

    def cell(scores: Mapping[str, Any], runs: int) -> str:
        ratio, held_from = scores["mse_ratio"], scores["held_from"]
        held = held_from is not None and held_from < runs
        return ("-" if ratio is None else short(ratio)) + " held" * held

    labels = [n for n in contenders(summary) if n.removesuffix(" *") in summary["controllers"]]
    rows = [
        [label, *(cell(c["controllers"][label.removesuffix(" *")], c["runs"]) for c in cases)]
        for label in labels
    ]
    return Table(
        f"If the gain is wrong: MSE ÷ logged{part}",
        ["true ÷ assumed gain", *(f"×{case['gain_factor']:g}" for case in cases)],
        [*rows, ["verdict", *(_OUTCOMES[case["verdict"]["outcome"]] for case in cases)]],
    )
