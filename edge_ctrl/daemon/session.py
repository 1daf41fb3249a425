"""One connection's worth of work: receive, decide, commit, publish, acknowledge."""

import asyncio
import contextlib
import time
from functools import partial

import structlog

from edge_ctrl.daemon.bridges import BridgeWatch
from edge_ctrl.daemon.continuity import note_session
from edge_ctrl.daemon.custody.keeper import Custody
from edge_ctrl.daemon.custody.watch import Watch
from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.outbox import Outbox
from edge_ctrl.daemon.rights import Rights
from edge_ctrl.daemon.shortcomings import note_downgrade
from edge_ctrl.daemon.twins import OFFLINE, claim
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import message_key, read_json
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.strangers import no_such_tool
from edge_ctrl.messages.topics import PROBE, STATUS, level_problem
from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import WINDOW, Link
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.store.receipts import Receipts

log = structlog.get_logger()

PATIENCE = 0.1
"""Seconds after which a batch of messages is committed, though more are waiting."""
BACKLOG = 20_000
"""Past this many unsent answers, QoS 0 messages are dropped. QoS 1 ones wait in the broker."""


class Session:
    def __init__(self, link: Link, custody: Custody, router: Router, health: Health) -> None:
        engine, client_id = custody.engine, custody.client_id
        self._link, self._engine, self._health = link, engine, health
        self._status = router.topics.status(client_id)
        self.outbox = Outbox(link, engine, router, health, self._status)
        self._arrived = asyncio.Event()
        self._receipts = Receipts(engine.store.database, WINDOW, same_session=link.same_session)
        self.rights = Rights(link, health, router, custody)
        self.outbox.refusals.on_denied = self.rights.denied
        link.on_received = self._arrived.set
        self.watch = Watch(custody, link, self.outbox.send_newest)
        self._bridges = BridgeWatch(link, health, router.topics, engine.store.database)

    @property
    def router(self) -> Router:
        return self.outbox.router

    async def _attend(self) -> None:
        """Subscribe before any action goes out, so that no answer to one can be missed.

        `work` runs meanwhile: the broker sends what it had queued before it answers.
        """
        note_session(self._engine.store, self._health, kept=self._link.same_session)
        filters = [self.router.topics.status("+"), *self.router.filters]
        live = {topic for topic in self.router.filters if not self._is_command(topic)}
        await self.rights.subscribe(filters, live)
        await self._bridges.listen()
        await self.watch.enter()
        self._greet()
        await self._link.alongside(
            self.rights.keep(),
            self.outbox.refusals.attend(),
            self.watch.run(),
            self._bridges.keep(),
        )

    def _greet(self) -> None:
        """Send what was never delivered, then the newest actions, then the online status."""
        self.outbox.open()
        claim(self._link, self._status, self._engine.instance, recorded=self.watch.whole)
        self._link.then(self._online)
        self._link.flush()

    async def work(self) -> None:
        """Handle messages until the connection ends."""
        link, engine = self._link, self._engine
        ended = asyncio.ensure_future(link.until(self._attend()))
        ended.add_done_callback(lambda _: self._arrived.set())
        try:
            while not ended.done():
                link.read()
                batch, deadline = [], time.monotonic() + PATIENCE
                while time.monotonic() < deadline and (message := link.inflow.take()):
                    batch.append(message)
                    self._take(message)
                self._receipts.save()
                self.outbox.save()
                engine.commit()
                for message in batch:
                    link.acknowledge(message)
                link.flush()
                if link.inflow.more:
                    await asyncio.sleep(0)
                else:
                    self._arrived.clear()
                    await self._arrived.wait()
            ended.result()
        finally:
            if not ended.cancel():
                ended.exception()

    async def close(self) -> None:
        self.watch.leave()
        self._link.publish(Publication(self._status, OFFLINE, True))
        await self._link.drained()
        await self._link.say_goodbye()

    def _take(self, message: Received) -> None:
        if self._bridges.heard(message) or self.rights.heard(message):
            pass
        elif message.topic.startswith(statuses := self.router.topics.status("")):
            self.watch.heard(message)
            if message.topic != self._status and "/" not in message.topic[len(statuses) :]:
                self._receipts.note_neighbour(message.topic, present=bool(message.payload))
        elif not message.qos and self._link.backlog > BACKLOG:
            self._health.totals["dropped"] += 1
            log.error("a flood of QoS 0 messages is being dropped; send at QoS 1")
        elif message.again and self._receipts.has(message.mid, message.topic, message.payload):
            pass  # its effects are on disk, and only the acknowledgement was lost
        elif message.payload or not message.retained:  # else a retained message was cleared
            known = True
            for delivery in self._deliveries(message):
                if spec := self._engine.specs.get(delivery.tool):
                    self._health.strangers.check_names(delivery, message.topic, spec.signals)
                    known &= not self.watch.admits(delivery) or self._engine.submit(delivery)
                else:
                    self._stranger(delivery, message.topic)
            if message.qos and not known:
                self._receipts.add(message.mid, message.topic, message.payload)

    def _deliveries(self, message: Received) -> list[Delivery]:
        try:
            return self.router.deliveries(*message[:2], self._replayed(message), time.time())
        except Exception:  # one message must never stop the daemon each time it is redelivered
            self._health.totals["dropped"] += 1
            log.exception("a message could not be read", topic=message.topic[:200])
            return []

    def _replayed(self, message: Received) -> bool:
        """Whether the broker may have held a message since before the daemon subscribed.

        Over MQTT 3.1.1 only those carry the retain flag. Over MQTT 5 all carry it that were sent
        with it, but the broker is asked to replay only commands, so that they can be refused.
        """
        return message.retained and (not self._link.version5 or self._is_command(message.topic))

    def _is_command(self, topic: str) -> bool:
        return (self.router.topics.parse(topic) or ())[1:] == ("command", "")

    def _stranger(self, delivery: Delivery, topic: str) -> None:
        """Note a message for an unknown tool, and reject it unless another daemon may know it."""
        tool, config = delivery.tool, self._health.config
        if tool in (STATUS, PROBE) or (config.members and tool in config.tools):
            return
        self._health.strangers.note("tool", tool, topic, partial(no_such_tool, tool, config.tools))
        if self._receipts.neighbours or config.members or level_problem(tool):
            return
        rejection = RejectionError("unknown_tool", "No such tool is configured; check the topic.")
        with contextlib.suppress(RejectionError):
            rejection.key = message_key(delivery.channel, read_json(delivery.payload))
        self._engine.submit(delivery._replace(refusal=rejection))

    def _online(self) -> None:
        self._health.problems.pop("broker", None)
        note_downgrade(self._health, self._link.downgraded)
        log.info(
            "online", tools=len(self._engine.specs), mqtt="5" if self._link.version5 else "3.1.1"
        )
