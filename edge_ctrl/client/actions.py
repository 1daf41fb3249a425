"""The newest action of each context, and whether anybody still keeps it up. No I/O, no clock."""

from dataclasses import dataclass, replace

from edge_ctrl.client.answers import Payload, Recipe
from edge_ctrl.messages.topics import topic_problem

CLEARED = "cleared"
"""Stands for `retired` where the retained action was deleted without a last word."""


@dataclass(frozen=True)
class Action:
    seq: int
    recipe: Recipe
    retired: str | None


class Actions:
    """Messages may come twice, late or in any order, so `seq` decides which is the newest."""

    def __init__(self) -> None:
        self.shadow = False
        self.controller: str | None = None
        """The client id of the daemon behind the newest message, if that names one."""
        self._actions: dict[str, Action] = {}
        self._offline: dict[str, bool] = {}
        self._unconfirmed: set[str] = set()
        """The contexts whose actions were last heard on an earlier connection."""
        self._newest = -1

    @property
    def offline(self) -> bool:
        """Whether that daemon's status says so. A status that cannot be read says nothing."""
        return self._offline.get(self.controller or "", False)

    @property
    def status_heard(self) -> bool:
        return self.controller in self._offline

    @property
    def retired(self) -> str | None:
        """Why the tool gets no more actions, if every one that is known is retired."""
        actions = list(self._actions.values())  # another thread may add one
        if actions and all(action.retired for action in actions):
            return max(actions, key=lambda action: action.seq).retired
        return None

    def retirement(self, context: str) -> str | None:
        return self._actions[context].retired if context in self._actions else None

    def recipe(self, context: str) -> Recipe | None:
        """The recipe that may be run now."""
        action = self._actions.get(context)
        return None if self.shadow or action is None or action.retired else action.recipe

    def decided(self, context: str) -> bool:
        """Whether there is nothing to wait for. After a clearing, a new action may follow."""
        return self.shadow or (context in self._actions and self.retirement(context) != CLEARED)

    def hear_action(
        self, context: str, message: Payload, recipe: Recipe, *, news: bool, answer: bool
    ) -> None:
        """`news` is published now for the first time, and an `answer` is to one of our requests."""
        word = message.get("retired")
        new = Action(message["seq"], recipe, str(word) if word else None)
        old = self._actions.get(context)
        self._unconfirmed.discard(context)
        # A controller that started afresh counts from 1 again.
        afresh = answer or bool(old and old.retired and _first(message))
        if old is None or afresh or _follows(new, old):
            self._actions[context] = new
        shadow = new.retired == "shadow"
        self._hear_mode(message, shadow=shadow, certain=afresh or (news and not shadow))

    def hear_shadow(self, message: Payload, *, retained: bool) -> None:
        self._hear_mode(message, shadow=True, certain=not retained)

    def hear_clearing(self, context: str) -> None:
        if (old := self._actions.get(context)) and not old.retired:
            self._actions[context] = replace(old, retired=CLEARED)

    def hear_status(self, client_id: str, message: Payload) -> None:
        self._offline[client_id] = message.get("state") == "offline"

    def reconnected(self) -> None:
        """All may have changed unheard, and a broker says nothing of what it no longer has."""
        self._offline.clear()
        self._unconfirmed = set(self._actions)

    def looked_up(self, context: str) -> None:
        """A broker that kept the status but not the action has not forgotten it: it was cleared."""
        if context in self._unconfirmed and self.status_heard:
            self.hear_clearing(context)

    def _hear_mode(self, message: Payload, *, shadow: bool, certain: bool) -> None:
        """Whichever is newer, an action or a shadow, tells the present mode and controller."""
        seq, name = message.get("seq"), message.get("controller")
        if not isinstance(seq, int):
            self.shadow |= shadow and certain
        elif certain or seq > self._newest or (seq == self._newest and shadow):
            self.shadow, self._newest = shadow, seq
            fit = isinstance(name, str) and not topic_problem(name, wildcards=False)
            self.controller = name if fit else None


def _first(message: Payload) -> bool:
    return message["seq"] == 1 and not message.get("retired")


def _follows(new: Action, old: Action) -> bool:
    """Under one `seq`, an action may be retired, or be published again after it was cleared."""
    if new.seq == old.seq:
        return bool(new.retired) or old.retired == CLEARED
    return new.seq > old.seq
