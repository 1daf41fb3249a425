"""The dashboard's first page: all tools, trouble first."""

from typing import Any, Literal

from pydantic import BaseModel, NonNegativeInt

from edge_ctrl.reports.bridges import bridges
from edge_ctrl.reports.glance import TROUBLES, bridged
from edge_ctrl.store.reader import Reader

PAGE = 50
TREND_RUNS = 40
REJECTION_LASTS = 600
"""Seconds for which a rejection counts as trouble, even though good measurements follow."""
_GRAVITY = (*TROUBLES, "rejected")

Glance = dict[str, Any]


class FleetWish(BaseModel):
    find: str = ""
    only: Literal["all", "trouble", "fine", "shadow"] = "all"
    page: NonNegativeInt = 0


def fleet(
    store: Reader | None, glances: dict[str, Glance], wish: FleetWish, now: float
) -> dict[str, Any]:
    rejections = store.last_rejections() if store else {}
    known = bridges(store, now)
    tools = [
        _with_rejection(bridged(glance, known.get(tool, [])), rejections.get(tool), now)
        for tool, glance in glances.items()
    ]
    tools.sort(key=lambda g: min(map(_GRAVITY.index, g["troubles"]), default=len(_GRAVITY)))
    groups = {
        "all": tools,
        "trouble": [g for g in tools if g["troubles"]],
        "fine": [g for g in tools if not g["troubles"]],
        "shadow": [g for g in tools if g["mode"] == "shadow"],
    }
    found = [g for g in groups[wish.only] if wish.find.casefold() in g["tool"].casefold()]
    page = min(wish.page, max(len(found) - 1, 0) // PAGE)
    shown = []
    for glance in found[page * PAGE :][:PAGE]:
        kept = glances[glance["tool"]]  # it is replaced when the tool changes, and these with it
        if "misses" not in kept:
            kept["misses"] = _misses(store, kept)
        shown.append({**glance, "misses": kept["misses"]})
    return {
        "counts": {name: len(group) for name, group in groups.items()},
        "found": len(found),
        "page": page,
        "page_size": PAGE,
        "tools": shown,
    }


def _with_rejection(glance: Glance, when: float | None, now: float) -> Glance:
    if when is None or when < min(now - REJECTION_LASTS, glance["measured_at"] or 0):
        return glance
    return {**glance, "troubles": {**glance["troubles"], "rejected": "A message was rejected."}}


def _misses(store: Reader | None, glance: Glance) -> list[float]:
    """How far the last readings were from their targets."""
    name = glance["output"]
    runs = store.last_runs(glance["tool"], TREND_RUNS) if store and name else []
    return [r.outputs[name] - r.targets[name] for r in runs if name in r.outputs.keys() & r.targets]
