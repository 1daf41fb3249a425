"""A tool's measured runs, as CSV or JSON lines."""

import csv
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, TextIO

import orjson

from edge_ctrl.config import ToolConfig
from edge_ctrl.histories.columns import bookkeeping
from edge_ctrl.histories.options import WHOLE_TOOL, age_column, gauge_column
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.reports.predictions import prediction_facts, prediction_of

_PREDICTED = ("predicted", "predicted_low", "predicted_high")


def write_jsonl(runs: Iterable[RunRecord], spec: ToolConfig, out: TextIO) -> None:
    """A history file too. An output with `sites` has a list, as in `metrology`."""
    for run in runs:
        line = _bookkeeping(run, spec) | {
            "context": run.context,
            "feedforward": run.feedforward,
            "inputs": run.inputs,
            "outputs": dict.fromkeys(spec.outputs) | run.outputs | run.sites,
            "targets": run.targets | run.site_targets,
            "recommended": run.recommended,
            "alarms": run.alarms,
        }
        if said := prediction_facts(run):
            line |= {"sensors": _sensors(run), "prediction": said}
        out.write(orjson.dumps(line).decode() + "\n")


def write_csv(runs: Iterable[RunRecord], spec: ToolConfig, out: TextIO) -> None:
    """A history file, as `replay`, `init --from` and the `history` key read it."""
    signals = [*spec.context, *spec.feedforward, *spec.inputs, *spec.signals.output_names]
    own = [name for name in bookkeeping(spec.signals) if name not in (*signals, *spec.outputs)]
    counts = {output.name: output.sites for output in spec.signals.declared}
    listed = () if spec.signals.sensors == "auto" else spec.signals.sensors or ()
    blank = dict.fromkeys(listed) | _predicted(RunRecord(0, "", 0, 0, 0.0), spec)
    extra = [name for name in blank if name not in (*own, *signals)]
    writer = csv.writer(out)
    writer.writerow(map(guarded, own + signals + extra))
    for run in runs:
        # What was recorded under another number of sites says nothing of today's.
        sites = {name: each for name, each in run.sites.items() if len(each) == counts.get(name)}
        values = run.context | run.feedforward | (run.inputs or {}) | run.outputs
        values |= spec.signals.by_site(sites)
        books, said = _bookkeeping(run, spec), _sensors(run) | _predicted(run, spec)
        row = [*map(books.get, own), *map(values.get, signals), *map(said.get, extra)]
        writer.writerow(map(guarded, row))


def _sensors(run: RunRecord) -> dict[str, float | None]:
    """Each sensor's first feature: its number, or the mean of its samples."""
    return {name: next(iter(features), None) for name, features in (run.trace or {}).items()}


def _predicted(run: RunRecord, spec: ToolConfig) -> dict[str, Any]:
    """A prediction's columns. They are so named that no reader takes one for a sensor."""
    if not spec.sensors:
        return {}
    found: dict[str, Any] = {}
    for name in spec.outputs:
        value, interval = prediction_of(run, name)
        for suffix, each in zip(_PREDICTED, [value, *(interval or (None, None))], strict=True):
            found[f"{name}_{suffix}"] = each
    trust = run.prediction and ("trusted" if run.prediction["trusted"] else "untrusted")
    return found | {"prediction": trust}


def _bookkeeping(run: RunRecord, spec: ToolConfig) -> dict[str, Any]:
    """Which run it is, where it stands, and which gauge measured it."""
    books: dict[str, Any] = {"run_id": run.run_id, "path": run.path + 1, "period": run.period}
    books["time"] = _time(run)
    if spec.hardware:
        books[age_column(WHOLE_TOOL, "period")] = run.tool_period or run.period
    for name, _, path, period in run.parts:
        books |= {age_column(name, "path"): path + 1, age_column(name, "period"): period}
    if run.gauges or spec.reference_gauge is not None:
        gauges = {name: run.gauges.get(name, spec.reference_gauge) for name in run.outputs}
        books["gauge"] = usual = next(iter(gauges.values()), None)
        books |= {gauge_column(name): own for name, own in gauges.items() if own != usual}
    return books


def _time(run: RunRecord) -> str:
    """The tool's own time, or else when the run was first heard of."""
    return run.time or datetime.fromtimestamp(run.received, UTC).isoformat(timespec="milliseconds")


def guarded(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    risky = isinstance(value, str) and (
        value[:1] in ("\t", "\r") or value.lstrip()[:1] in tuple("=+-@")
    )
    return f"'{value}" if risky else value
