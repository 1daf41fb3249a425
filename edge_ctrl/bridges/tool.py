"""One tool of a bridge, as a protocol sees it."""

from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

import structlog

from edge_ctrl.bridges.alarms import Alarms
from edge_ctrl.bridges.outbox import MOST_WAITING, Outbox
from edge_ctrl.bridges.reach import Reach
from edge_ctrl.bridges.recipes import Recipes
from edge_ctrl.bridges.sections import ToolSection
from edge_ctrl.bridges.state import State
from edge_ctrl.bridges.values import Lost, Note, Past
from edge_ctrl.client.answers import retirement
from edge_ctrl.client.session import Dialogue

_LOSSES = {"metrology": "measurement", "event": "maintenance event", "run": "recipe request"}


class Tool:
    """It outlives each connection to the equipment. Use it only in the event loop."""

    def __init__(self, config: ToolSection, session: Dialogue, state: State) -> None:
        self.id, self.config, self.session, self._state = session.tool, config, session, state
        self.log = structlog.get_logger().bind(tool=self.id)
        self.outbox = Outbox(session, state)
        self.alarms = Alarms(self.id, self.outbox)
        self.recipes = Recipes(config, session, state, self.outbox, self.alarms)
        self.linked = False
        self.control: str | None = None
        """The equipment's control state, if it has one: offline, local, remote, or just online."""
        self._steered = bool(config.recipe and not config.run)
        self._reach = Reach(session, self.outbox, self.alarms, steered=self._steered)
        self._offline = False
        self._retired: str | None = None

    def link_up(self) -> None:
        """The equipment is connected and set up."""
        self.linked = True
        self.alarms.clear("link_down", "setup_refused", "bridge_failed")

    def link_down(self, detail: str, type: str = "link_down") -> None:
        self.linked, self.control = False, None
        self.alarms.stand(type, detail)

    def recall(self, key: str, default: Any = None) -> Any:
        """What `submit` was last given to remember under this key, even before a restart."""
        return self._state.recall(self.id, key, default)

    @property
    def full(self) -> bool:
        """Whether `submit` would lose messages. Equipment that can keep them is told to."""
        return len(self.outbox.waiting) >= MOST_WAITING

    def submit(self, notes: Iterable[Note] = (), remember: Mapping[str, Any] | None = None) -> None:
        """Take over what the equipment said. On return it is on disk, together with `remember`.

        A message is delivered until the controller answers, and a `run` is owed its recipe.
        """
        with self.outbox.together():
            for note in notes:
                self._take(note)
            for key, value in (remember or {}).items():
                self._state.remember(self.id, key, value)

    def _take(self, note: Note) -> None:
        if isinstance(note, Lost):
            self._lose(note)
            return
        request = note.request if isinstance(note, Past) else note
        if self.full:
            self._lose(Lost(request.channel, f"{MOST_WAITING:,} messages wait already", request.id))
            return
        self.outbox.add(request)
        if request.channel in ("metrology", "trace"):
            self.recipes.gone(request.id)
        if not isinstance(note, Past):
            self.recipes.follow(request)

    def _lose(self, lost: Lost) -> None:
        if lost.channel == "metrology":
            self._state.remember(self.id, "lost", self.recall("lost", 0) + lost.count)
            if lost.run_id:
                self.recipes.gone(lost.run_id)
        what = _LOSSES.get(lost.channel, lost.channel)
        many = f"a {what} was" if lost.count == 1 else f"{lost.count:,} {what}s were"
        type = "no_recipe" if lost.channel == "run" else "lost"
        self.alarms.sound(type, f"{many} lost: {lost.why}", lost.run_id)

    def watch(self, barred: Set[Hashable] = frozenset()) -> None:
        """Notice what no event tells of. It is called several times a second."""
        self._reach.watch(barred)
        self.recipes.expire()
        if self.full:
            self.alarms.stand("backlog", f"no more events are taken: {self.session.silence}")
        elif len(self.outbox.waiting) < MOST_WAITING / 2:
            self.alarms.clear("backlog")
        actions = self.session.conversation.actions
        offline, retired = actions.offline, actions.retirement("")
        if offline and not self._offline:
            self.log.warning("the controller is offline", controller=actions.controller)
        if self._steered and retired and retired not in (self._retired, "shadow"):
            why = f"the equipment keeps its last, since {retirement(retired)}"
            self.alarms.sound("no_recipe", why)
        self._offline, self._retired = offline, retired

    def health(self) -> dict[str, Any]:
        return {
            "protocol": self.config.protocol,
            "link": "up" if self.linked else "down",
            "control": self.control,
            "waiting": len(self.outbox.waiting),
            "lost": self.recall("lost", 0),
            "standing": dict(self.alarms.standing),
            "alarms": dict(self.alarms.counts),
            "last_alarm": self.alarms.last,
        }
