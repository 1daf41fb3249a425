"""Publishing what was committed. The journal is the outbox, so nothing is lost with the line."""

from functools import partial

from edge_ctrl.daemon.engine import Engine
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.messages.router import Router
from edge_ctrl.mqtt.link import Link
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.store.change import Change


class Outbox:
    """The answers of one connection. It sends nothing until it is opened."""

    def __init__(self, link: Link, engine: Engine, router: Router) -> None:
        self.router = router
        self._link, self._engine, self._open = link, engine, False

    def open(self) -> None:
        """Queue what was never delivered, and then the newest actions."""
        store, specs = self._engine.store, self._engine.specs
        newest = {
            (tool, action.context): action for tool, action in store.actions() if tool in specs
        }
        for entry in store.entries_after(store.delivered):
            for answer in entry.answers:
                if not answer.retained or answer.body is None:
                    self._publish(entry.tool, answer, answer.retained)
                elif latest := newest.get((entry.tool, answer.context)) == answer:
                    self._publish(entry.tool, newest.pop((entry.tool, answer.context)), latest)
                else:  # the broker may hold a newer one already, which this must not replace
                    self._publish(entry.tool, answer, False)
        self._link.then(partial(self._delivered, store.last_entry))
        for (tool, _), action in newest.items():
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

    def _publish(self, tool: str, answer: Answer, retain: bool) -> None:
        if tool in self._engine.refused and answer.channel in ("action", "recipe"):
            return  # it is on a scale that the configuration no longer has
        self._link.publish(Publication(*self.router.address(tool, answer), retain))

    def _delivered(self, entry: int) -> None:
        self._engine.store.delivered = max(entry, self._engine.store.delivered)
