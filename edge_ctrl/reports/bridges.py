"""The state of each tool's bridges, as the daemon last heard it."""

import time
from typing import Any

from edge_ctrl.store.bridges import KEPT_FOR, MISSED, SAVED_EVERY, Heard, read_bridges
from edge_ctrl.store.reader import Reader

BRIDGE_TROUBLES = ("bridge down", "link down", "bridge alarm")
ALARM_LASTS = 900
"""Seconds for which an alarm about one event keeps a tool among those in trouble."""
_PRIVATE = ("every", "digest", "announced")
_DOWN = {"offline": "has stopped, or lost the broker", "silent": "has stopped reporting"}

Report = dict[str, Any]


def bridges(store: Reader | None, now: float) -> dict[str, list[Report]]:
    """Each tool that has bridges → a report on each of them."""
    found: dict[str, list[Report]] = {}
    for tool, own in read_bridges(store.database).items() if store else ():
        reports = [
            _report(name, each, now)
            for name, each in sorted(own.items())
            if now - each["heard"] <= KEPT_FOR and not _replaced(each, own)
        ]
        found |= {tool: reports} if reports else {}
    return found


def _replaced(bridge: Heard, own: dict[str, Heard]) -> bool:
    """Whether a bridge is down, and another speaks its protocol to the tool."""
    live = {each["protocol"] for each in own.values() if each["state"] == "online"}
    return bridge["state"] != "online" and bridge["protocol"] in live


def _report(name: str, heard: Heard, now: float) -> Report:
    report: Report = {"name": name, **{k: v for k, v in heard.items() if k not in _PRIVATE}}
    overdue = now - heard["heard"] > MISSED * heard["every"] + 2 * SAVED_EVERY
    if heard["state"] == "online" and overdue:  # a daemon that listened would have found it silent
        report["state"] = "unknown"
    if report["state"] != "online":
        report |= {"link": None, "control": None, "standing": {}}
    return report | {"troubles": _troubles(report, now)}


def _troubles(bridge: Report, now: float) -> dict[str, str]:
    found, name, standing = {}, f"bridge {bridge['name']!r}", dict(bridge["standing"])
    if what := _DOWN.get(bridge["state"]):
        found["bridge down"] = (
            f"The {name} {what}, so no recipe or reading passes. Start it, or see its log."
        )
    elif bridge["link"] == "down":
        why = standing.pop("link_down", "see its log")
        found["link down"] = f"The {name} has no link to the equipment: {why}"
    if (last := bridge["last_alarm"]) and now - last["time"] < ALARM_LASTS:
        standing.setdefault(last["type"], last["detail"])
    if standing:
        told = (f"The {name} raised {kind}: {why.rstrip('.')}." for kind, why in standing.items())
        found["bridge alarm"] = " ".join(told)
    return found


def bridge_troubles(reports: list[Report]) -> dict[str, str]:
    """Those of all of a tool's bridges."""
    told = {k: [r["troubles"][k] for r in reports if k in r["troubles"]] for k in BRIDGE_TROUBLES}
    return {kind: " ".join(texts) for kind, texts in told.items() if texts}


def with_bridges(store: Reader | None, statuses: dict[str, Report]) -> dict[str, Report]:
    """Each tool's status, with its `bridges`."""
    known = bridges(store, time.time())
    return {tool: status | {"bridges": known.get(tool, [])} for tool, status in statuses.items()}
