"""The checks of the broker, in order, on a line that a running daemon or the command provides."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import replace

from edge_ctrl.daemon.access import NOTHING, attend, canary, scratch
from edge_ctrl.daemon.remedies import connection_fix
from edge_ctrl.daemon.shortcomings import diagnose
from edge_ctrl.doctor.case import Case
from edge_ctrl.doctor.findings import Finding, sentence
from edge_ctrl.doctor.limits import check_packets, check_retain, private_topic
from edge_ctrl.doctor.line import Line
from edge_ctrl.doctor.neighbours import check_publishers, read_statuses
from edge_ctrl.doctor.queueing import check_queue
from edge_ctrl.doctor.reading import check_reading
from edge_ctrl.doctor.writing import check_writing
from edge_ctrl.mqtt.link import Endpoint, LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import UNSUPPORTED_VERSION
from edge_ctrl.mqtt.visit import one_session_a_login, visit

TIME_LIMIT = 120.0
"""Seconds for all the checks, beyond any that are spent listening."""


async def examine_alone(endpoint: Endpoint, case: Case) -> list[Finding]:
    """With no daemon connected under this login, or on a broker that needs none."""
    try:
        endpoint, shared = await _reach(endpoint, case)
        if not shared:
            return await examine(Line(endpoint), case)
        async with visit(endpoint) as link:
            line = Line(endpoint, attend(link), case.standing if link.same_session else ())
            case.session_kept = link.same_session
            return await examine(line, case)
    except LinkError as error:
        cause = await diagnose(error, endpoint, case.config.mqtt.websocket_path) or error
        detail = f"There is no connection to {endpoint.host}:{endpoint.port} ({cause})."
        return [Finding("connection", "failed", detail, sentence(connection_fix(cause, endpoint)))]


async def _reach(endpoint: Endpoint, case: Case) -> tuple[Endpoint, bool]:
    """The endpoint that works, and whether a connection to it gets the daemon's session.

    MQTT 5 is tried even where the daemon speaks 3.1.1, since it gives a reason for a refusal.
    """
    try:
        return (newer := replace(endpoint, version5=True)), await one_session_a_login(newer)
    except LinkError as error:
        lacks_it = error.code == UNSUPPORTED_VERSION or error.hung_up
        if case.config.mqtt.protocol == "5" or not lacks_it:
            raise
    return (older := replace(endpoint, version5=False)), await one_session_a_login(older)


async def examine(line: Line, case: Case) -> list[Finding]:
    """What was found before a failure of the line is kept."""
    findings: list[Finding] = []
    fix = "Run doctor again. If a daemon with this login runs elsewhere, run it there."
    try:
        with line.borrowed.tapping(line.note) if line.borrowed else contextlib.nullcontext():
            async with asyncio.timeout(TIME_LIMIT + case.request.listen):
                async for finding in _checks(line, case):
                    findings.append(finding)
    except (LinkError, TimeoutError) as error:
        detail = f"The checks were cut short ({str(error) or 'the broker is too slow'})."
        findings.append(Finding("connection", "failed", detail, fix))
    return findings


async def _checks(line: Line, case: Case) -> AsyncIterator[Finding]:
    async with line.connection() as prover:
        offer = prover.link.offer
    endpoint = line.endpoint
    means = ["MQTT 5" if endpoint.version5 else "MQTT 3.1.1"]
    means += ["TLS"] * bool(endpoint.tls) + ["WebSockets"] * bool(endpoint.websocket_path)
    detail = f"Connected to {endpoint.host}:{endpoint.port} with {', '.join(means)}."
    yield Finding("connection", "ok", detail)

    case.statuses = await read_statuses(line, case)
    case.guarded = not await line.returns(Publication(canary(case.client_id), NOTHING))
    if await line.returns(Publication(own := scratch(case.status), NOTHING)):
        yield Finding("status", "ok", f"A probe came back on {own}.")
    else:
        fix = f"Let the daemon's login read and write {case.topics.status('#')}, in the ACL."
        yield Finding("status", "failed", f"A probe did not come back on {own}.", fix)
    private = await private_topic(line, case)
    yield (retain := await check_retain(line, case, offer, private))
    case.retains = retain.status == "ok"
    for check in check_reading, check_writing, check_publishers:
        async for finding in check(line, case):
            yield finding
    sensors = any(spec.sensors for spec in case.tools.values())
    yield await check_packets(line, offer, private, sensors=sensors)
    for finding in await check_queue(line, case, offer, private):
        yield finding
