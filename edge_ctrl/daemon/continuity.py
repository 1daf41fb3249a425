"""Noticing that the broker has forgotten the daemon's session, and all that was queued in it."""

import time

import structlog

from edge_ctrl.daemon.health import Health
from edge_ctrl.store.schema import get_meta, set_meta
from edge_ctrl.store.writer import Writer

log = structlog.get_logger()

CONNECTED, LOST_AT = "connected", "session_lost_at"
"""Keys in the store: whether its daemon ever had a session, and when it last lost one."""


def note_session(store: Writer, health: Health, *, kept: bool) -> None:
    """Call this before subscribing. Both facts go to disk at once, since a kill may follow."""
    database = store.database
    # A store of an earlier release shows its connections only by what it delivered.
    if get_meta(database, CONNECTED, "") or store.delivered:
        if not kept:
            set_meta(database, LOST_AT, time.time())
            health.totals["sessions_lost"] += 1
            log.warning(
                "the broker had no session for this client id, so it kept no messages meanwhile",
                fix="have the tools resend what was not answered, and check its persistence",
            )
    else:
        set_meta(database, CONNECTED, 1)
    health.session_lost_at = float(get_meta(database, LOST_AT))
