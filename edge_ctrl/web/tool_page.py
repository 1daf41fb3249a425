"""All that the dashboard shows of one tool. It costs the same however long the past is."""

from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any

from pydantic import BaseModel, Field

from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.loop.state import RunRecord, ToolState
from edge_ctrl.messages.parsing import read_json
from edge_ctrl.reports.explanation import explain
from edge_ctrl.reports.explanation.finding import recommendations
from edge_ctrl.reports.explanation.tables import tables
from edge_ctrl.reports.glance import glance
from edge_ctrl.reports.status import tool_status
from edge_ctrl.store.reader import END, Entry, Reader
from edge_ctrl.web.course import course

LOG_PAGE = 8
CONTEXTS_SHOWN = 100
PAYLOAD_SHOWN = 300

Position = Annotated[int, Field(ge=0, le=END)]
RunId = Annotated[str, Field(pattern=r"^[^\x00]*$")]


class ToolWish(BaseModel):
    tool: str
    count: Annotated[int, Field(ge=1, le=2000)] = 100
    before: Position = END
    after: Position | None = None
    around: RunId | None = None
    """The runs shown are those around this run, else after a number, else before one."""
    context: str | None = None
    run: RunId | None = None
    """The run whose recipe is explained, in place of the newest."""
    events: Position = END
    rejected: Position = END
    """Each list starts before this journal entry."""


def tool_page(store: Reader | None, spec: ToolConfig, wish: ToolWish) -> dict[str, Any]:
    tool = wish.tool
    status = tool_status(store, tool, spec)
    page = {**glance(store, tool, spec), "period": status["period"], "path": status["path"]}
    if store is None:
        return {**page, "course": None}
    runs = _window(store, wish)
    contexts = sorted(store.contexts(tool).items(), key=lambda item: -item[1].last_run)
    own = {key: context for key, context in contexts if key}
    values = own[wish.context].values if wish.context in own else None
    shown = [run for run in runs if values in (None, run.context)]
    state, gains = store.state(tool) or ToolState(), (status["estimate"] or {}).get("gain", {})
    return page | {
        "course": course(shown, spec, state, recommendations(store, tool, shown), gains),
        "window": {
            "first": runs[0].run + 1 if runs else None,
            "last": runs[-1].run + 1 if runs else None,
            "older": bool(runs and store.last_runs(tool, 1, runs[0].run)),
            "newer": bool(runs and store.last_runs(tool, 1)[0].run > runs[-1].run),
        },
        "context_count": len(own),
        "contexts": [
            {
                "key": key,
                "name": ", ".join(context.values.values()),
                "last_run": context.last_run + 1,
                "recipe": list((context.current or {}).items()),
                "saturated": context.saturated,
            }
            for key, context in islice(own.items(), CONTEXTS_SHOWN)
        ],
        "explanation": _explanation(store, wish, status["action"] is not None),
        "events": _log(store, tool, ("alarm", "event", "command", "config"), wish.events),
        "rejected": _log(store, tool, ("rejected",), wish.rejected),
    }


def _window(store: Reader, wish: ToolWish) -> list[RunRecord]:
    ledger, before = store.ledger(wish.tool), wish.before
    if wish.around is not None and (run := ledger.run(wish.around)):
        before = run.run + wish.count // 2 + 1
    elif wish.after is not None:
        runs = list(islice(ledger.runs_from(wish.after), wish.count))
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
