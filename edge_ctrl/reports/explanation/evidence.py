"""The measurements that were known when a decision was made.

A run's record shows it as it is now, with whatever came late or was withdrawn since. So the
readings are taken from the journalled messages themselves.
"""

from dataclasses import dataclass, field
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ToolState
from edge_ctrl.messages.incoming import Command, Metrology, site_mean
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import parse, read_json
from edge_ctrl.reports.explanation.finding import Decision
from edge_ctrl.store.reader import Entry, Reader
from rlpc_core import Signals

LOOK_BACK = 100
SHOWN, SHOWN_OF_CONTEXT = 10, 3


@dataclass
class _Known:
    inputs: dict[str, float] = field(default_factory=dict)
    outputs: dict[str, float] = field(default_factory=dict)
    gauges: dict[str, str] = field(default_factory=dict)
    alarms: list[str] = field(default_factory=list)


def measurements(
    store: Reader, decision: Decision, spec: ToolConfig, state: ToolState
) -> list[dict[str, Any]]:
    """The newest runs, those of the same context, and the one that set it off, in run order."""
    tool, advice = decision.entry.tool, decision.advice
    entries = store.actions_up_to if spec.actions else store.news_up_to
    known = _replay(entries(tool, decision.entry.id, LOOK_BACK), spec.signals)
    records = filter(None, (store.ledger(tool).run(i) for i in known if known[i].outputs))
    runs = sorted((r for r in records if r.run >= decision.grounds["since"]), key=lambda r: r.run)
    own = [run for run in runs if run.context == advice.get("context", {})]
    wanted = {run.run_id for run in runs[-SHOWN:] + own[-SHOWN_OF_CONTEXT:]}
    if decision.entry.channel == "metrology":
        wanted.add(advice["after"])
    return [
        _row(run, known[run.run_id], state.faulty(run.run, run.context))
        for run in runs
        if run.run_id in wanted
    ]


def _replay(entries: list[Entry], signals: Signals) -> dict[str, _Known]:
    known: dict[str, _Known] = {}
    for entry in reversed(entries):
        if entry.channel not in ("metrology", "command") or entry.outcome != "accepted":
            continue
        try:
            message = parse(entry.channel, read_json(entry.payload), signals)
        except RejectionError:  # it was sent when the tool had other signals
            continue
        if isinstance(message, Metrology):
            run = known.setdefault(message.run_id, _Known())
            run.inputs |= {n: v for n, v in (message.inputs or {}).items() if v is not None}
            means = {name: site_mean(sites) for name, sites in message.outputs.items()}
            run.outputs |= {name: mean for name, mean in means.items() if mean is not None}
            if gauge := message.gauge:
                run.gauges = {name: gauge for name in means if means[name] is not None} | run.gauges
            run.alarms += [a.body["type"] for a in entry.answers if a.channel == "alarm"]
        elif isinstance(message, Command) and message.type == "withdraw":
            known.pop(message.run_id or "", None)
    return known


def _row(run: RunRecord, known: _Known, faulty: set[str]) -> dict[str, Any]:
    unchanged = run.outputs == known.outputs
    return {
        "run_id": run.run_id,
        "period": run.period,
        "context": run.context,
        "inputs": (run.inputs or {}) | known.inputs,
        "outputs": known.outputs,
        "gauges": known.gauges,
        "expected": {name: mean for name, (mean, _) in run.forecast.items() if unchanged},
        "alarms": known.alarms,
        "dropped": [name for name in known.outputs if name in faulty],
    }
