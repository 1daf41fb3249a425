"""All that the dashboard shows of one tool. It costs the same however long the past is."""

import time
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BaseModel, Field

from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ToolState
from edge_ctrl.messages.parsing import read_json
from edge_ctrl.reports.bridges import bridges
from edge_ctrl.reports.contexts import newest_action, newest_advice, recent_contexts
from edge_ctrl.reports.explanation import explain
from edge_ctrl.reports.explanation.finding import recommendations
from edge_ctrl.reports.explanation.tables import tables
from edge_ctrl.reports.glance import bridged, glance
from edge_ctrl.reports.parts import parts
from edge_ctrl.reports.predictions import scores
from edge_ctrl.store.reader import END, Entry, Reader
from edge_ctrl.web.course import course
from edge_ctrl.web.profiles import profiles

LOG_PAGE = 8
CONTEXTS_SHOWN = PARTS_SHOWN = 100
PAYLOAD_SHOWN = 300

Position = Annotated[int, Field(ge=0, le=END)]
Text = Annotated[str, Field(pattern=r"^[^\x00]*$")]


class ToolWish(BaseModel):
    tool: str
    count: Annotated[int, Field(ge=1, le=2000)] = 100
    before: Position = END
    after: Position | None = None
    around: Text | None = None
    """The runs shown are those around this run, else after a number, else before one."""
    context: Text | None = None
    run: Text | None = None
    """The run whose recipe is explained, in place of the newest."""
    events: Position = END
    rejected: Position = END
    """Each list starts before this journal entry."""


def tool_page(store: Reader | None, spec: ToolConfig, wish: ToolWish) -> dict[str, Any]:
    tool = wish.tool
    state = (store and store.state(tool)) or ToolState()
    contexts = recent_contexts(store, tool, spec) if store else {}
    page = bridged(glance(store, tool, spec, contexts), bridges(store, time.time()).get(tool, []))
    page |= {"period": state.period, "path": state.path + 1}
    if store is None:
        return {**page, "course": None}
    runs, action, hardware = _window(store, wish), newest_action(contexts), parts(state)
    recent = sorted(contexts.items(), key=lambda item: -item[1].last_run)
    own = dict([item for item in recent if item[0]][:CONTEXTS_SHOWN])
    shown = runs
    if wish.context and (chosen := store.context(tool, wish.context)):
        own[wish.context], shown = chosen, [run for run in runs if run.context == chosen.values]
    advice, grounds = recommendations(store, tool, shown), newest_advice(store, tool, action)[1]
    return page | {
        "course": course(shown, spec, state, advice, grounds.get("estimate", {}).get("gain", {})),
        "profiles": profiles(shown, spec, advice, wish.run),
        **scores(shown, spec, state),
        "sensor_shares": grounds.get("sensor_shares"),
        "parts": hardware[:PARTS_SHOWN],
        "part_count": len(hardware),
        "window": {
            "first": runs[0].run + 1 if runs else None,
            "last": runs[-1].run + 1 if runs else None,
            "older": bool(runs and store.last_runs(tool, 1, runs[0].run)),
            "newer": bool(runs and store.last_runs(tool, 1)[0].run > runs[-1].run),
        },
        "context_count": store.context_count(tool),
        "contexts": [
            {
                "key": key,
                "name": ", ".join(context.values.values()),
                "last_run": context.last_run + 1,
                "recipe": list((context.current or {}).items()),
                "saturated": context.saturated,
                "held": not state.hold and state.hold_on(context.values) is not None,
            }
            for key, context in own.items()
        ],
        "explanation": _explanation(store, wish, action is not None),
        "events": _log(store, tool, ("alarm", "event", "command", "config"), wish.events),
        "rejected": _log(store, tool, ("rejected",), wish.rejected),
    }


def _window(store: Reader, wish: ToolWish) -> list[RunRecord]:
    ledger, before = store.ledger(wish.tool), wish.before
    if wish.around is not None and (run := ledger.run(wish.around)):
        before = run.run + wish.count // 2 + 1
    elif wish.after is not None:
        runs = store.first_runs(wish.tool, wish.count, wish.after)
        if len(runs) == wish.count:
            return runs
    return store.last_runs(wish.tool, wish.count, before)


def _explanation(store: Reader, wish: ToolWish, has_action: bool) -> dict[str, Any]:
    run_id = wish.run
    if run_id is None and not has_action:
        run_id = next((run.run_id for run in store.last_runs(wish.tool, 1)), None)
    try:
        facts = explain(store, wish.tool, run_id=run_id)
    except UsageError as error:
        return {"story": [f"{error}."], "notes": [], "tables": {}}
    return {"story": facts["story"], "notes": facts["notes"], "tables": tables(facts)}


def _log(store: Reader, tool: str, marks: tuple[str, ...], before: int) -> dict[str, Any]:
    entries = [entry for mark in marks for entry in store.marked(tool, mark, LOG_PAGE + 1, before)]
    entries.sort(key=lambda entry: -entry.id)
    return {
        "lines": [{"time": e.time, **line} for e in entries[:LOG_PAGE] for line in _lines(e)],
        "older": entries[LOG_PAGE - 1].id if len(entries) > LOG_PAGE else None,
    }


def _lines(entry: Entry) -> Iterator[dict[str, Any]]:
    payload = f"{entry.channel} {entry.payload[:PAYLOAD_SHOWN].decode(errors='replace')}"
    for channel, body, _ in entry.answers:
        if channel == "alarm":
            yield {"kind": "alarm", "label": body["type"], **_gist(body)}
        elif channel == "rejected":
            yield {"kind": "rejected", "label": body["reason"], "payload": payload, **_gist(body)}
    if entry.outcome != "accepted":
        return
    if entry.channel == "config":
        yield {"kind": "note", "label": "configured", "detail": "A configuration was taken up."}
    elif entry.channel in ("event", "command"):
        yield {"kind": entry.channel, "label": read_json(entry.payload)["type"], "payload": payload}


def _gist(body: dict[str, Any]) -> dict[str, Any]:
    return {"detail": body["detail"], "run_id": body.get("run_id")}
