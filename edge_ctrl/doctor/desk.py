"""The daemon's side: it examines the broker for `doctor`, which must not take its session."""

import asyncio
import contextlib
import os
from dataclasses import replace
from functools import partial

import orjson
import structlog

from edge_ctrl.daemon.connection import Connection
from edge_ctrl.daemon.health import Health
from edge_ctrl.doctor.case import Case, Request
from edge_ctrl.doctor.channel import ABSTRACT, addresses, digest, login_address, peer_user
from edge_ctrl.doctor.examination import examine
from edge_ctrl.doctor.findings import Finding, sentence
from edge_ctrl.doctor.line import Line
from edge_ctrl.mqtt.link import Endpoint, LinkError
from edge_ctrl.mqtt.visit import visit

log = structlog.get_logger()

PATIENCE = 10.0
"""Seconds for a request to come, and for a daemon that is starting to come online."""


class Desk:
    def __init__(self, health: Health, connection: Connection, member: str) -> None:
        self._health, self._connection, self._member = health, connection, member
        self._servers: dict[str, asyncio.Server] = {}
        self._one_at_a_time = asyncio.Lock()

    async def open(self) -> None:
        """Listen wherever no other daemon does. Control goes on without, if it must."""
        config = self._health.config
        login = login_address(config, self._member)
        for address in filter(None, {*addresses(config, self._member), login} - {*self._servers}):
            try:
                serve = partial(self._serve, address if address == login else None)
                self._servers[address] = await asyncio.start_unix_server(serve, address)
                if not ABSTRACT:
                    os.chmod(address, 0o600)
            except OSError as error:
                if address != login:  # most brokers let several daemons share a login
                    log.info("edge-ctrl doctor may not find this daemon", cause=str(error))

    def close(self) -> None:
        for server in self._servers.values():
            server.close()

    async def _serve(
        self, login: str | None, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """With the address of a `login`, the question is only who has its session."""
        quiet = contextlib.suppress(OSError, asyncio.CancelledError)  # at a shutdown
        with contextlib.closing(writer), quiet:
            try:
                line = await asyncio.wait_for(reader.readline(), PATIENCE)
                answer: dict[str, object] = {"refused": True}
                allowed = peer_user(writer.get_extra_info("socket")) in (0, os.geteuid())
                if allowed and login:
                    answer = {"holder": self._holder(login)}
                elif allowed:
                    async with self._one_at_a_time:
                        answer = await self._answer(Request(**orjson.loads(line)))
            except Exception as error:  # whatever goes wrong here, control goes on
                log.exception("the doctor's request failed")
                answer = {"error": repr(error)}
            writer.write(orjson.dumps(answer))
            await writer.drain()

    def _holder(self, login: str) -> str | None:
        """This daemon's client id, if a connection with that login would end its own."""
        endpoint = self._connection.endpoint
        ours = login == login_address(self._health.config, self._member)
        return endpoint.client_id if ours and self._connection.logins.shared(endpoint) else None

    async def _answer(self, request: Request) -> dict[str, object]:
        health = self._health
        for _ in range(int(PATIENCE / 0.1)):
            if not health.problems.get("broker", "").startswith("not connected"):
                break
            await asyncio.sleep(0.1)
        case = Case(health.config, self._member, request, health.evidence)
        findings = await examine(line, case) if (line := await self._line(case)) else []
        problems = [
            _unready(part, text)
            for part, text in health.problems.items()
            if part != "broker" or "store" not in health.problems  # without one, it stays away
        ]
        ready = [Finding("daemon", "ok", "It is ready, and did the probing.")]
        return {
            "findings": [list(finding) for finding in (*(problems or ready), *findings)],
            "digest": digest(case.config, self._member),
            "file": str(case.config.file),
        }

    async def _line(self, case: Case) -> Line | None:
        """Connections of its own if those are known to leave the daemon's alone, else that one."""
        endpoint, prover = self._connection.endpoint, self._connection.prover
        if not case.config.mqtt.has_login or self._connection.logins.separate(endpoint):
            wanted = replace(endpoint, version5=True)  # which gives a reason for a refusal
            for each in dict.fromkeys([wanted, endpoint]):
                if await _gets_a_new_session(each):
                    return Line(each)
        if prover and prover is self._connection.prover:
            case.session_kept = prover.link.same_session or None
            return Line(endpoint, prover, case.standing)
        return None


async def _gets_a_new_session(endpoint: Endpoint) -> bool:
    """The broker may have been set up otherwise since the daemon found that out."""
    try:
        async with visit(endpoint) as link:
            return not link.same_session
    except LinkError:
        return False


def _unready(part: str, problem: str) -> Finding:
    if part == "tools":  # each tool's sentences have their own fixes, of which the last is force
        fix = "Do what it says of each tool. Start afresh only if the right store is gone for good."
        return Finding("daemon", "failed", f"It is not ready: {problem}", fix)
    cause, _, fix = problem.rpartition("; ")
    detail = sentence(f"It is not ready, because of its {part}: {cause or fix}")
    return Finding("daemon", "failed", detail, sentence(fix) if cause else "See its log.")
