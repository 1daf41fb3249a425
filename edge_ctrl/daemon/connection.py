"""Staying connected to the broker, and saying why not."""

import asyncio
import contextlib
import time
from dataclasses import replace

import structlog

from edge_ctrl.config import Config
from edge_ctrl.config.files import password, tls_context
from edge_ctrl.daemon.engine import Engine
from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.session import Session
from edge_ctrl.daemon.twins import OFFLINE, refuse_a_twin
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.topics import Topics
from edge_ctrl.mqtt.link import Endpoint, Link, LinkError
from edge_ctrl.store.change import Change

log = structlog.get_logger()

FIRST_RETRY, LONGEST_RETRY = 0.1, 3.0
GOODBYE = 3.0
"""Seconds that a shutdown waits for the broker."""
UNSUPPORTED_VERSION, BAD_LOGIN, NOT_AUTHORIZED, TAKEN_OVER = 0x84, 0x86, 0x87, 0x8E


def endpoint_of(config: Config, member: str) -> Endpoint:
    mqtt, client_id = config.mqtt, config.client_id(member)
    return Endpoint(
        mqtt.host,
        mqtt.port,
        client_id,
        version5=mqtt.protocol != "3.1.1",
        keepalive=mqtt.keepalive,
        username=mqtt.username,
        password=password(config),
        tls=tls_context(config),
        will=(Topics(mqtt.prefix).status(client_id), OFFLINE),
        websocket_path=mqtt.websocket_path if mqtt.transport == "websockets" else None,
    )


class Connection:
    """Connects for ever, with a pause that grows up to a few seconds."""

    def __init__(self, health: Health, endpoint: Endpoint, take_over: bool) -> None:
        self._health, self._endpoint, self._ours = health, endpoint, take_over
        self._router = self._new_router()
        self._session: Session | None = None

    def _new_router(self) -> Router:
        config = self._health.config
        return Router(Topics(config.mqtt.prefix), self._health.tools, by_name=bool(config.members))

    def adopt(self, endpoint: Endpoint, *, anew: bool) -> bool:
        """Follow a reloaded configuration. Says whether `keep` must be started again."""
        before, self._router = self._router, self._new_router()
        self._ours &= endpoint.client_id == self._endpoint.client_id
        self._endpoint = endpoint
        if anew or "access" in self._health.problems or not self._router.same_as(before):
            self._session = None  # the next one sends what is committed from now on
        elif self._session:
            self._session.outbox.router = self._router
        return self._session is None

    def send(self, changes: list[tuple[int, Change]]) -> None:
        if self._session:
            self._session.outbox.send(changes)

    async def keep(self, engine: Engine) -> None:
        totals, pause, brief, said = self._health.totals, FIRST_RETRY, 0, ("", 0.0)
        while True:
            began, before = time.monotonic(), totals["connections"]
            try:
                await self._connect(engine)
            except LinkError as error:
                now, connected = time.monotonic(), totals["connections"] > before
                if not connected and self._other_version(error):
                    continue
                brief = brief + 1 if connected and now - began < 2 * LONGEST_RETRY else 0
                pause = FIRST_RETRY if connected and brief < 3 else min(2 * pause, LONGEST_RETRY)
                broker, fix = f"{self._endpoint.host}:{self._endpoint.port}", _advice(error, brief)
                problem = f"no connection to {broker} ({error}); {fix}"
                self._health.problems["broker"] = problem
                if connected or problem != said[0] or now - said[1] > 60:
                    said = problem, now
                    event = "no connection to the broker; retrying"
                    log.warning(event, broker=broker, cause=str(error), fix=fix)
            await asyncio.sleep(pause)

    def _other_version(self, error: LinkError) -> bool:
        """Try 3.1.1 on a broker that refused MQTT 5 or hung up on it, and then 5 again."""
        if self._health.config.mqtt.protocol != "auto":
            return False
        older = self._endpoint.version5 and (error.code == UNSUPPORTED_VERSION or error.hung_up)
        self._endpoint = replace(self._endpoint, version5=not older)
        return older

    async def _connect(self, engine: Engine) -> None:
        health, endpoint = self._health, self._endpoint
        if not self._ours:
            status = self._router.topics.status(endpoint.client_id)
            await refuse_a_twin(endpoint, status, engine.store.identity)
        engine.store.beat()  # a daemon that has lost its store must not take the session back
        async with Link(endpoint).connected() as link:
            self._ours = True  # a twin that comes later is the one to yield
            health.totals["connections"] += 1
            session = Session(link, engine, self._router, health, endpoint.client_id)
            self._session = session
            try:
                await session.work()
            except asyncio.CancelledError:
                self._session = None
                with contextlib.suppress(LinkError, TimeoutError):
                    await asyncio.wait_for(session.close(), GOODBYE)
                raise
            finally:
                self._session = None
                health.problems["broker"] = "not connected"


def _advice(error: LinkError, brief_sessions: int) -> str:
    """What to do about a connection that failed or ended."""
    text = str(error)
    if error.code in (BAD_LOGIN, NOT_AUTHORIZED):
        return "the broker refused the login; check mqtt.username, the password and the ACL"
    if error.code == TAKEN_OVER or brief_sessions >= 3:
        return "another client may be using this client id; give each its own mqtt.client_id"
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return "the broker's TLS certificate did not verify; check mqtt.tls.ca_file and mqtt.host"
    if "SSL" in text or error.hung_up or "reset" in text:
        return "check whether this port wants TLS or a client certificate, and mqtt.tls"
    return "check that the broker is running, and mqtt.host and mqtt.port"
