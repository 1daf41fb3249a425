"""What was last heard of each tool's bridges, kept where `status` can read it."""

import json
from typing import Any, Literal, TypedDict

from edge_ctrl.store.database import Database
from edge_ctrl.store.schema import get_meta, set_meta

KEPT_FOR = 7 * 86400
"""Seconds after its last word at which a bridge is forgotten."""
MISSED = 3
"""A bridge is silent once so many of its reports are overdue. A busy broker may drop one."""
SAVED_EVERY = 15.0
"""Seconds that a report may wait for the store, if it tells of no new trouble."""


class Heard(TypedDict):
    """One bridge's word on one tool."""

    state: Literal["online", "offline", "silent"]
    heard: float
    """When it came, by the daemon's clock."""
    every: float
    digest: int
    """Of the message, to know it when the broker replays it."""
    protocol: str
    link: str | None
    control: str | None
    waiting: int
    lost: int
    standing: dict[str, str]
    alarms: dict[str, int]
    last_alarm: dict[str, Any] | None
    """The newest that told of an event, and not of a condition that stands."""
    announced: list[str | None] | None
    """The type and the time of the newest of either kind, as the bridge gave them."""


Bridges = dict[str, dict[str, Heard]]
"""Tool → the name of a bridge → its word."""


def read_bridges(database: Database) -> Bridges:
    found: Bridges = json.loads(get_meta(database, "bridges", "{}"))
    return found


def save_bridges(database: Database, bridges: Bridges) -> None:
    set_meta(database, "bridges", json.dumps(bridges))
