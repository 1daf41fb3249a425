"""Staying connected to the broker, and saying why not."""

import asyncio
import contextlib
import time
from dataclasses import replace

import structlog

from edge_ctrl.config import Config
from edge_ctrl.config.files import password, tls_context
from edge_ctrl.daemon.access import Prover
from edge_ctrl.daemon.custody.keeper import Custody
from edge_ctrl.daemon.custody.watch import look_first
from edge_ctrl.daemon.evidence import Evidence
from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.remedies import connection_fix, loss_fix
from edge_ctrl.daemon.seats import Seat
from edge_ctrl.daemon.session import Session
from edge_ctrl.daemon.shortcomings import diagnose, require, warn_of
from edge_ctrl.daemon.twins import OFFLINE
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.topics import Topics
from edge_ctrl.mqtt.culprits import Attempt, Culprits
from edge_ctrl.mqtt.link import Endpoint, Link, LinkError
from edge_ctrl.mqtt.offer import Offer
from edge_ctrl.mqtt.reasons import NO_QOS, UNSUPPORTED_VERSION
from edge_ctrl.mqtt.visit import Logins
from edge_ctrl.store.change import Change

log = structlog.get_logger()

FIRST_RETRY, LONGEST_RETRY = 0.1, 3.0
SEARCH_RETRY = 0.02
"""Seconds before the next connection, when the broker is well and one packet ended the last."""
GOODBYE = 3.0
"""Seconds that a shutdown waits for the broker."""


def endpoint_of(config: Config, member: str) -> Endpoint:
    mqtt, client_id = config.mqtt, config.client_id(member)
    return Endpoint(
        mqtt.host,
        mqtt.port,
        client_id,
        version5=mqtt.protocol != "3.1.1",
        keepalive=mqtt.keepalive,
        username=config.username(member),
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
        self._take_over, self._culprits = take_over, Culprits()
        self._offer, self._said = Offer(), ("", 0.0)
        self.logins = Logins()

    @property
    def endpoint(self) -> Endpoint:
        return self._endpoint

    @property
    def prover(self) -> Prover | None:
        """For round trips on the daemon's own connection, while it has one."""
        return self._session.rights.prover if self._session else None

    def _new_router(self) -> Router:
        health, config = self._health, self._health.config
        return Router(
            Topics(config.mqtt.prefix),
            health.tools,
            by_name=bool(config.members),
            strangers=health.strangers,
            everyone=config.tools,
        )

    def adopt(self, endpoint: Endpoint, *, anew: bool) -> bool:
        """Follow a reloaded configuration. Says whether `keep` must be started again."""
        before, self._router = self._router, self._new_router()
        self._ours &= endpoint.client_id == self._endpoint.client_id
        self._endpoint = endpoint
        self._culprits.forgive()
        # Only a new connection shows a new right to subscribe, or a new limit on size.
        troubled = self._health.undelivered or self._health.problems.keys() & {"access", "broker"}
        if anew or troubled or not self._router.same_as(before):
            self._session = None  # the next one sends what is committed from now on
            self._health.evidence = Evidence()
        elif self._session:
            self._session.outbox.router = self._router
            self._session.watch.wake()
        return self._session is None

    def send(self, changes: list[tuple[int, Change]]) -> None:
        if self._session:
            self._session.outbox.send(changes)

    async def keep(self, custody: Custody) -> None:
        totals, culprits, pause, brief = self._health.totals, self._culprits, FIRST_RETRY, 0
        diagnosis: LinkError | None = None
        suspect: Attempt | None = None
        while True:
            began, before, tried = time.monotonic(), totals["connections"], self._endpoint
            try:
                await self._connect(custody)
            except LinkError as error:
                if totals["connections"] > before and error.code != NO_QOS:
                    diagnosis, earlier, suspect = None, suspect, culprits.suspect
                    lasted = time.monotonic() - began >= 2 * LONGEST_RETRY
                    brief = 0 if lasted or suspect else brief + 1
                    self._say(error, loss_fix(error, suspect, brief), again=True)
                    stuck = suspect == earlier if suspect else brief >= 3
                    if suspect and (culprits.witnessed or not suspect.topic):
                        pause = SEARCH_RETRY
                    else:
                        pause = _longer(pause) if stuck else FIRST_RETRY
                elif self._other_version(error):
                    continue
                else:
                    known, path = diagnosis, self._health.config.mqtt.websocket_path
                    diagnosis = await diagnose(error, tried, path)
                    if diagnosis and not known:
                        continue  # the broker may just have come back
                    pause, brief, cause = _longer(pause), 0, diagnosis or error
                    self._say(cause, connection_fix(cause, tried))
            await asyncio.sleep(pause)

    def _say(self, error: LinkError, fix: str, *, again: bool = False) -> None:
        """The log has the same words once a minute, unless this is another loss."""
        broker, now = f"{self._endpoint.host}:{self._endpoint.port}", time.monotonic()
        problem = self._health.problems["broker"] = f"no connection to {broker} ({error}); {fix}"
        if again or problem != self._said[0] or now - self._said[1] > 60:
            self._said, event = (problem, now), "no connection to the broker; retrying"
            if self._culprits.suspect:  # a search must not use up the lines that outages get
                event = "the broker hung up on one packet"
            log.warning(event, broker=broker, cause=str(error), fix=fix)

    def _other_version(self, error: LinkError) -> bool:
        """Try 3.1.1 on a broker that refused MQTT 5 or hung up on it, and then 5 again."""
        if self._health.config.mqtt.protocol != "auto":
            return False
        older = self._endpoint.version5 and (error.code == UNSUPPORTED_VERSION or error.hung_up)
        self._endpoint = replace(self._endpoint, version5=not older)
        return older

    async def _connect(self, custody: Custody) -> None:
        health, endpoint = self._health, self._endpoint
        seat = Seat(health.config, endpoint)
        await seat.require_free(take_over=self._take_over)
        await look_first(custody, endpoint, twin=not self._ours)
        if health.config.mqtt.has_login:
            await self.logins.learn(endpoint)
        custody.engine.store.beat()  # a daemon that has lost its store must not take the session
        async with Link(endpoint, self._culprits).connected() as link:
            self._ours, self._take_over = True, False  # a twin that comes later is the one to yield
            require(link.offer)
            if link.offer != self._offer:
                self._offer = link.offer
                warn_of(link.offer, endpoint.client_id)
            await seat.take(link)
            health.totals["connections"] += 1
            session = Session(link, custody, self._router, health)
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


def _longer(pause: float) -> float:
    return min(max(2 * pause, FIRST_RETRY), LONGEST_RETRY)
