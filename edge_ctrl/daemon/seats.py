"""Members that a broker puts in one session would each get a part of the other's measurements.

That happens where the broker takes the client id from the login, and they share one. So a member
marks its session, with a subscription to a topic of its own, and looks for the others' marks before
it connects. Only one connection has a session at a time, so two cannot both find it free.
"""

from edge_ctrl.config import Config
from edge_ctrl.daemon.access import NOTHING, attend
from edge_ctrl.errors import UsageError
from edge_ctrl.messages.topics import Topics
from edge_ctrl.mqtt.link import Endpoint, Link, LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.visit import visit


class Seat:
    def __init__(self, config: Config, endpoint: Endpoint) -> None:
        self._config, self._endpoint = config, endpoint
        topics = Topics(config.mqtt.prefix)
        self._mark = f"{topics.status(endpoint.client_id)}/session"
        self._others = {f"{topics.status(config.client_id(m))}/session": m for m in config.members}
        self._others.pop(self._mark, None)
        if not config.mqtt.has_login:
            self._others.clear()

    async def require_free(self, *, take_over: bool) -> None:
        """Raises UsageError if the session that this login gets is another member's."""
        if not self._others:
            return
        shared, holder = False, None
        try:
            async with visit(self._endpoint) as link:
                if shared := link.same_session:
                    if take_over:
                        await link.unsubscribe(list(self._others))
                    if not (holder := await self._holder(link)):
                        await link.listen([self._mark])
        except LinkError:
            if shared and not holder:
                raise  # otherwise the real connection will say what is wrong
        if holder:
            text = (
                f"the broker gives each login one session, and this login's belongs to the member "
                f"{holder!r}, so each would take the other's measurements. Give every member its "
                "own login, as in 'username: edge-ctrl-{member}', and add those to the broker's "
                f"passwords and ACL. If {holder!r} has another login by now, start with --take-over"
            )
            raise UsageError(self._config.blame(("members",), text))

    async def take(self, link: Link) -> None:
        """Mark a session that the daemon's own connection has just made."""
        if self._others and not link.same_session:
            await link.listen([self._mark])

    async def _holder(self, link: Link) -> str | None:
        heard: set[str] = set()
        with attend(link).tapping(lambda m: heard.update(self._others.keys() & {m.topic})):
            for mark in self._others:
                link.publish(Publication(mark, NOTHING))
            await link.drained()
            await link.unsubscribe([f"{self._mark}/none"])  # what came back is ahead of its answer
            link.on_received()
        return min((self._others[mark] for mark in heard), default=None)
