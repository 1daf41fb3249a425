"""What this machine and the store show: room on the disk, past losses, and the clocks."""

import os
import shutil
import time
from collections.abc import Iterator

from edge_ctrl.daemon.continuity import LOST_AT
from edge_ctrl.doctor.findings import Finding, duration, listed
from edge_ctrl.doctor.queueing import ENLARGE
from edge_ctrl.messages.moments import moment
from edge_ctrl.messages.parsing import read_json
from edge_ctrl.messages.topics import INCOMING
from edge_ctrl.store.location import Location
from edge_ctrl.store.reader import Entry, Reader
from edge_ctrl.store.schema import get_meta

FULL, TIGHT = 10e6, 500e6
"""Free bytes below which a commit may fail, and below which the disk needs attention."""
SKEW = 30.0
"""Seconds. A message is not under way for so long, so a greater difference is the clocks'."""
RECENT, COMPARED = 2000, 10
"""Journal entries that are read, and the last messages of each sender that are compared."""
REMEMBERED = 7 * 86400
"""Seconds for which a lost session or a gap is worth a warning."""

SET_IT = "Set the clock by NTP, and send times in UTC or with their zone."


def check_disk(location: Location) -> Finding:
    if location.dsn is not None:
        detail = "The store is in PostgreSQL, which does not tell how much room it has."
        return Finding("disk", "unknown", detail, "Watch the server's disk.")
    folder = location.folder
    nearest = next(each for each in (folder, *folder.parents) if each.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        fix = "Run doctor as the daemon's user, or name a state_dir that it may write to."
        return Finding("disk", "failed", f"This user cannot write to {folder}.", fix)
    free = shutil.disk_usage(nearest).free
    used = sum(file.stat().st_size for file in folder.glob("*.db*"))
    detail = (
        f"{free / 1e6:,.0f} MB are free for {folder}, and the store takes {used / 1e6:,.1f} MB."
    )
    if free >= max(TIGHT, used):  # a restore and an upgrade need the store's size again
        return Finding("disk", "ok", detail)
    fix = "Make room, or lower journal_days. On a full disk the daemon goes offline."
    return Finding("disk", "failed" if free < FULL else "warning", detail, fix)


def message_rate(entries: list[Entry]) -> float | None:
    """Messages a second. A burst, as after an outage, says nothing of the usual traffic."""
    times = [entry.time for entry in entries if entry.channel in INCOMING]
    span = max(times, default=0) - min(times, default=0)
    return (len(times) - 1) / span if span > SKEW else None


def check_gaps(entries: list[Entry]) -> Iterator[Finding]:
    """An overflow shows here also where the queue cannot be measured, or is very long."""
    tools = [
        entry.tool
        for entry in entries
        for answer in entry.answers
        if answer.channel == "alarm" and answer.body["type"] == "gap"
        if time.time() - entry.time < REMEMBERED
    ]
    if tools:
        detail = (
            f"Runs of {listed(tools)} have gone unheard of, as when the broker's queue overflows "
            "while the daemon is down."
        )
        yield Finding("queue", "warning", detail, f"{ENLARGE} Have the tools resend those runs.")


def check_restarts(store: Reader | None) -> Finding:
    lost_at = float(get_meta(store.database, LOST_AT)) if store else 0.0
    fix = "In Mosquitto, set persistence true, autosave_on_changes true and autosave_interval 1."
    if lost_at and (ago := time.time() - lost_at) < REMEMBERED:
        detail = f"The daemon found its session gone {duration(ago)} ago, with all that was queued."
        return Finding("persistence", "warning", detail, fix)
    detail = "Whether sessions outlive a restart of the broker cannot be seen without one."
    return Finding("persistence", "unknown", detail, fix)


def check_clocks(entries: list[Entry]) -> Iterator[Finding]:
    """MQTT does not tell the broker's time. What matters is the tools', which orders their runs."""
    if entries and (ahead := max(entry.time for entry in entries) - time.time()) > SKEW:
        detail = f"This machine's clock is {duration(ahead)} behind the store's newest entry."
        yield Finding("clock", "warning", detail, "Set this machine's clock by NTP.")
    skews = _skews(entries)
    # Delay only makes a time look older, so the least delayed message is the best measure.
    wrong = {key: skew for key, skew in skews.items() if abs(skew) > SKEW}
    late = {key: skew for key, skew in wrong.items() if skew < 0 and key[1] == "metrology"}
    if certain := {key: skew for key, skew in wrong.items() if key not in late}:
        detail = f"Against this machine's clock, the times are off in {_named(certain)}."
        yield Finding("clock", "warning", detail, SET_IT)
    if late:
        detail = f"Either a clock is off or the readings come late, in {_named(late)}."
        yield Finding("clock", "unknown", detail, SET_IT)
    if right := [tool for tool, channel in skews if (tool, channel) not in wrong]:
        detail = f"The times from {listed(right)} are within {SKEW:.0f} s of this machine's clock."
        yield Finding("clock", "ok", detail)
    if not skews:
        detail = "Clock skew cannot be measured: no recent message has a time, and MQTT tells none."
        yield Finding("clock", "unknown", detail, "Have the tools send a time with each run.")


def _skews(entries: list[Entry]) -> dict[tuple[str, str], float]:
    """Seconds by which each tool's times on each channel are ahead of their arrival."""
    found: dict[tuple[str, str], list[float]] = {}
    for entry in entries:
        if entry.outcome == "accepted" and entry.channel in ("run", "metrology"):
            given = read_json(entry.payload).get("time")
            if (seconds := moment(None if given is None else str(given))) is not None:
                found.setdefault((entry.tool, entry.channel), []).append(seconds - entry.time)
    return {key: max(skews[:COMPARED]) for key, skews in found.items()}


def _named(skews: dict[tuple[str, str], float]) -> str:
    return listed(
        f"{tool}'s {channel} ({duration(abs(skew))} {'ahead' if skew > 0 else 'behind'})"
        for (tool, channel), skew in skews.items()
    )
