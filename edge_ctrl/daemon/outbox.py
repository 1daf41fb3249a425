"""Publishing what was committed. The journal is the outbox, so nothing is lost with the line."""

from collections.abc import Callable, Collection
from functools import partial

import orjson

from edge_ctrl.daemon.engine import Engine
from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.refusals import Refusals, is_undelivered
from edge_ctrl.messages.outgoing import RETIRED, Answer
from edge_ctrl.messages.router import Router
from edge_ctrl.mqtt.link import Link
from edge_ctrl.mqtt.outflow import Settled
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import Refusal
from edge_ctrl.store.aside import Unsent
from edge_ctrl.store.change import Change


class Outbox:
    """The answers of one connection. It sends nothing until it is opened.

    An entry counts as delivered once each of its answers is with the broker, or set aside on disk.
    """

    def __init__(
        self, link: Link, engine: Engine, router: Router, health: Health, status_topic: str
    ) -> None:
        self.router = router
        self.refusals = Refusals(link, engine, health, self._resend)
        self._link, self._engine, self._open = link, engine, False
        self._spare_topic = f"{status_topic}/alarm"
        """Where the alarm about a refusal goes if the tool's own topic is refused too."""
        self._settled_to = 0
        self._newest: dict[str, Publication] = {}
        """Each topic's latest retained publish, while the broker has yet to answer it."""

    def open(self) -> None:
        """Queue what was never delivered, and then the newest actions."""
        store, specs = self._engine.store, self._engine.specs
        newest = {
            (tool, action.context): action for tool, action in store.actions() if tool in specs
        }
        for entry in store.undelivered():
            for answer in entry.answers:
                if not answer.retained or answer.body is None or answer.channel == RETIRED:
                    self._publish(entry.tool, answer, answer.retained)
                elif latest := newest.get((entry.tool, answer.context)) == answer:
                    self._publish(entry.tool, newest.pop((entry.tool, answer.context)), latest)
                else:  # the broker may hold a newer one already, which this must not replace
                    self._publish(entry.tool, answer, False)
            self._link.then(partial(self._delivered, entry.id))
        self._link.then(partial(self._delivered, store.last_entry))
        held = self._link.culprits.retained  # a hang-up on one packet has not harmed the others
        for (tool, _), action in newest.items():
            if not (held and self.router.address(tool, action)[0] in held):
                self._publish(tool, action, True)
        self._open = True

    def send(self, changes: list[tuple[int, Change]]) -> None:
        """Publish the answers of what was just committed, unless `open` is yet to."""
        if not self._open:
            return
        for _, change in changes:
            for answer in change.effects.answers:
                self._publish(change.delivery.tool, answer, answer.retained)
        if changes:
            self._link.then(partial(self._delivered, changes[-1][0]))
            self._link.flush()

    def send_newest(self, tools: Collection[str]) -> None:
        """Publish the newest actions of tools that were closed until now."""
        for tool in sorted(tools) if self._open else ():
            for key, context in self._engine.store.contexts(tool).items():
                if context.action:
                    self._publish(tool, Answer(context.channel, context.action, key), True)

    def save(self) -> None:
        """Write what was refused. Call this just before a commit."""
        if self.refusals.unsaved:
            self.refusals.save()
        self._delivered(self._settled_to)

    def _publication(self, tool: str, answer: Answer, retain: bool) -> Publication:
        topic, payload = self.router.address(tool, answer)
        owner = tool if tool in self._engine.specs else ""  # strangers are all alike
        return Publication(topic, payload, retain, None, owner, answer.channel)

    def _publish(self, tool: str, answer: Answer, retain: bool) -> None:
        if not self._engine.publishes(tool, answer):
            return
        self._send(self._publication(tool, answer, retain), partial(self._settled, tool, answer))

    def _send(self, publication: Publication, settled: Settled) -> None:
        """Of the retained publishes on a topic, only the latest one's end is told."""
        if publication.retain:
            self._newest[publication.topic] = publication
            settled = partial(self._if_newest, settled)
        self._link.publish(publication, settled)

    def _if_newest(self, then: Settled, publication: Publication, refusal: Refusal | None) -> None:
        if self._newest.get(publication.topic) is publication:
            del self._newest[publication.topic]
            then(publication, refusal)
        elif refusal:
            self.refusals.superseded(publication, refusal)

    def _settled(
        self, tool: str, answer: Answer, publication: Publication, refusal: Refusal | None
    ) -> None:
        if not refusal:
            if publication.retain and publication.topic in self.refusals.waiting:
                self.refusals.note(Unsent(tool, publication.topic, answer), None)
        elif answer.retained and not publication.retain:
            self.refusals.superseded(publication, refusal)
        else:
            self.refusals.note(Unsent(tool, publication.topic, answer), refusal)
            if is_undelivered(answer):
                self.refusals.keep(Unsent(tool, self._spare_topic, answer), refusal.size)

    def _resend(self, unsent: Unsent, settled: Callable[[Refusal | None], None]) -> None:
        tool, topic, answer = unsent
        publication = self._publication(tool, answer, answer.retained)
        if not self._engine.publishes(tool, answer):
            if tool not in self._engine.closed:
                settled(None)
            return
        if answer.retained and topic in self._newest:
            return  # a newer one is on its way, and will take this one's place
        if topic == self._spare_topic:  # one try, since the alarm also waits on its own topic
            self._send(Publication(topic, orjson.dumps(answer.body)), lambda *_: settled(None))
        elif self._outdated(unsent) or (answer.retained and publication.topic != topic):
            settled(None)
        else:
            self._send(publication, lambda _, refusal: settled(refusal))

    def _outdated(self, unsent: Unsent) -> bool:
        """Whether this is the recipe or prediction of a run whose id has gone to another."""
        tool, _, (channel, body, *_) = unsent
        of_a_run = channel in ("recipe", "prediction")
        record = of_a_run and self._engine.store.ledger(tool).run(body["run_id"])
        return bool(record and getattr(record, channel) != body)

    def _delivered(self, entry: int) -> None:
        self._settled_to = entry
        if not self.refusals.unsaved:
            self._engine.store.delivered = max(entry, self._engine.store.delivered)
