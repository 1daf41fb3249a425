"""Whether a tool's messages get through. Under MQTT 3.1.1 a broker may drop them without a word."""

import time
from collections.abc import Hashable, Set

from edge_ctrl.bridges.alarms import Alarms
from edge_ctrl.bridges.outbox import Outbox
from edge_ctrl.client.session import Dialogue

PATIENCE = 10.0
"""Seconds of silence on a standing connection. By then a message has been sent four times."""


class Reach:
    """It raises `denied` where the broker shows a denial, and `unanswered` where only silence does.

    `steered` says that the tool lives on actions, and so should hear one without asking.
    """

    def __init__(self, session: Dialogue, outbox: Outbox, alarms: Alarms, *, steered: bool) -> None:
        self._session, self._outbox, self._alarms, self._steered = session, outbox, alarms, steered
        self._own = session.rights.removesuffix("#")
        self._awaited: int | None = None
        self._since = time.monotonic()

    def watch(self, barred: Set[Hashable]) -> None:
        """`barred` has the topics that the broker hangs up on."""
        session, alarms = self._session, self._alarms
        topics = sorted(t for t in barred if isinstance(t, str) and t.startswith(self._own))
        rights = [f"write {topic}" for topic in topics] + [f"read {t}" for t in session.denied]
        if rights:
            fix = "allow that in its ACL, and restart the bridge"
            alarms.stand("denied", f"the broker does not let the bridge {', '.join(rights)}; {fix}")
        else:
            alarms.clear("denied")
        self._watch_silence(explained=bool(set(rights) - {f"write {self._own}alarm"}))

    def _watch_silence(self, *, explained: bool) -> None:
        session, actions = self._session, self._session.conversation.actions
        place, oldest = next(iter(self._outbox.waiting.items()), (None, None))
        if oldest is None and self._steered and not (actions.decided("") or actions.retired):
            place = 0
        if place != self._awaited:
            self._alarms.clear("unanswered")
        if place != self._awaited or explained or session.trouble or actions.offline:
            self._awaited, self._since = place, time.monotonic()
        elif place is not None and time.monotonic() - self._since >= PATIENCE:
            what = f"answer to {oldest.channel} {oldest.id!r}" if oldest else "action"
            write = f"write {self._own}{oldest.channel} and " if oldest else ""
            self._alarms.stand(
                "unanswered",
                f"no {what} has come in {PATIENCE:g} s; check that the broker's ACL lets the "
                f"bridge's login {write}read {session.rights}, and that the controller runs "
                "with this tool and this prefix",
            )
