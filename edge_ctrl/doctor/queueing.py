"""Whether the broker keeps messages for a client that is away, and how many.

This is measured on a session of the doctor's own. Filling the daemon's would lose measurements.
"""

import asyncio
import contextlib
import hashlib
from dataclasses import replace

from edge_ctrl.daemon.access import NOTHING, PRIVATE, attend, scratch
from edge_ctrl.doctor.case import Case
from edge_ctrl.doctor.findings import Finding, duration
from edge_ctrl.doctor.line import Line
from edge_ctrl.mqtt.link import Link, LinkError
from edge_ctrl.mqtt.offer import Offer
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.visit import erase

TRIED = 1200
"""Messages: more than the 1,000 that Mosquitto and EMQX keep by default."""
BURST = 50
"""Messages sent at once, so that the daemon's own get their turn at the broker."""
TIME_LIMIT = 30.0
"""Seconds."""
MOSQUITTOS_WINDOW = 20
"""The default of max_inflight_messages, which it announces. The shipped file raises both."""
LONG_OUTAGE = 7 * 86400
"""Seconds that a session should outlast."""

ENLARGE = "In Mosquitto, set max_queued_messages 1000000, and no max_queued_bytes."
KEEP = "Let the broker keep sessions: in Mosquitto, persistence true, and no expiration."


async def check_queue(line: Line, case: Case, offer: Offer, private: str | None) -> list[Finding]:
    kept = resumed = None
    with contextlib.suppress(LinkError, TimeoutError):
        if private:
            resumed, kept = await _measure(line, case, private, TRIED)
        elif not line.borrowed:
            resumed, _ = await _measure(line, case, scratch(case.status), 0)
    why = "the measurement was cut short"
    if line.borrowed:
        why = "a second session under this login may be the daemon's own"
    elif not private:
        why = f"the daemon's login may not read and write {PRIVATE}/#"
    session = _session(offer, case.session_kept or resumed, why)
    if case.session_kept is False and session.status == "unknown":
        detail = "The broker has no session for the daemon, so it keeps no messages for it now."
        session = Finding("session", "warning", detail, "Start the daemon before the tools.")
    return [session, _queue(case, offer, kept, why)]


async def _measure(line: Line, case: Case, topic: str, count: int) -> tuple[bool, int]:
    """Whether a session outlived its connection, and how many messages it kept."""
    # One name for each daemon, so that the next try clears what a killed one left.
    name = f"edgeq{hashlib.sha256(case.status.encode()).hexdigest()[:16]}"
    away = replace(line.endpoint, client_id=name, will=None)
    await erase(away)
    try:
        async with asyncio.timeout(TIME_LIMIT):
            async with Link(away).connected() as link:
                await link.subscribe([topic])
                await link.say_goodbye()
            async with line.connection() as sender:
                for _ in range(count // BURST):
                    for _ in range(BURST):
                        sender.link.publish(Publication(topic, NOTHING))
                    await sender.link.drained()
            async with Link(away).connected() as link:
                prover, before, all_in = attend(link, acknowledge=True), -1, asyncio.Event()
                with prover.tapping(lambda _: all_in.set() if prover.messages >= count else None):
                    while before < prover.messages < count:
                        before = prover.messages
                        await prover.settle(all_in)
                await link.say_goodbye()
            return link.same_session or bool(prover.messages), prover.messages
    finally:
        await erase(away)


def _session(offer: Offer, resumed: bool | None, why: str) -> Finding:
    if offer.max_qos < 1:
        detail = "The broker allows only QoS 0, so it keeps nothing while the daemon is away."
        return Finding("session", "failed", detail, "In Mosquitto, set max_qos 2.")
    if resumed is False or not offer.session_expiry:
        detail = "The broker forgets a session with its connection, and all that was queued in it."
        return Finding("session", "failed", detail, KEEP)
    if offer.session_expiry < LONG_OUTAGE:
        detail = f"The broker forgets a session after {duration(offer.session_expiry)} away."
        return Finding("session", "warning", detail, "Raise its limit on a session's expiry.")
    if resumed:
        return Finding("session", "ok", "A session outlived its connection.")
    return Finding("session", "unknown", f"No session was tried, since {why}.", KEEP)


def _queue(case: Case, offer: Offer, kept: int | None, why: str) -> Finding:
    if kept is None:
        detail = (
            f"The queue was not measured, since {why}. By default, Mosquitto keeps 1,000 messages "
            "while the daemon is down, and drops the rest in silence."
        )
        if offer.receive_maximum == MOSQUITTOS_WINDOW:
            detail += " This broker announces another of Mosquitto's defaults."
            return Finding("queue", "warning", detail, ENLARGE)
        return Finding("queue", "unknown", detail, ENLARGE)
    rate = case.request.rate
    lasts = f" That is {duration(kept / rate)} of this daemon's recent traffic." if rate else ""
    if kept >= TRIED:
        detail = f"The broker kept all {TRIED:,} messages for a client that was away."
        return Finding("queue", "ok", f"{detail}{lasts} No more are tried.")
    detail = (
        f"The broker kept only {kept:,} of {TRIED:,} messages for a client that was away, so its "
        f"queue overflows in silence while the daemon is down.{lasts}"
    )
    return Finding("queue", "warning" if kept else "failed", detail, ENLARGE)
