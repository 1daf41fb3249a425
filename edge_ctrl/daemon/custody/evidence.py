"""Holding what the broker has of one tool against the store's own record."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from edge_ctrl.daemon.custody.records import Claim, Mark
from edge_ctrl.daemon.custody.survey import Case, Sighting, Survey
from edge_ctrl.daemon.twins import ONLINE
from edge_ctrl.messages.outlet import Outlet
from edge_ctrl.store.writer import Writer

SEARCHED = 500
"""So many of a tool's last journal entries are searched for a mapped action that has no `seq`."""


@dataclass
class Setting:
    """What is the same for all the tools of one survey."""

    store: Writer
    survey: Survey
    client_id: str
    members: frozenset[str]
    """The client ids of this configuration. They divide its tools, so none is another's rival."""
    position: int
    """The store's last entry that a mark of its own can tell of."""
    hidden_past: bool
    """A release that left no records used this client id, and the ACL may hide its actions."""


class Evidence:
    def __init__(self, case: Case, setting: Setting) -> None:
        self.case, self.setting, self._store = case, setting, setting.store
        outlets = [*case.outlets, *filter(None, [case.state.former])]
        self._outlets = outlets
        self._names = {None, setting.client_id, *(outlet.controller for outlet in outlets)}

    @property
    def agrees(self) -> bool:
        """Whether the broker has just the store's newest actions, as for nearly every tool."""
        case, me = self.case, self.setting.client_id
        if case.state.withheld or case.partly_seen or self.claim(case.outlet):
            return False
        seen = {
            each.key: each.action for each in case.sightings if each.action.get("controller") == me
        }
        return len(seen) == len(case.sightings) > 0 and seen == case.standing

    @property
    def mark(self) -> Mark | None:
        """This store's own."""
        survey, store = self.setting.survey, self._store.lineage[0]
        marks = (survey.mark(each.prefix, each.controller, store) for each in self._outlets)
        return max(filter(None, marks), key=lambda mark: mark.entry, default=None)

    @property
    def behind(self) -> bool:
        """Whether the store may once have been further on than it is now."""
        if (mark := self.mark) is None:
            return False
        return mark.entry > self.setting.position or (self._store.restored and not mark.closed)

    def claim(self, outlet: Outlet) -> Claim | None:
        return self.setting.survey.claim(outlet, self.case.tool)

    def strange_claim(self, outlet: Outlet) -> Claim | None:
        """A claim that is not this store's, unless the actions show that it is out of date."""
        claim, seen = self.claim(outlet), self.case.at(outlet)
        if claim and self.is_me(claim.controller):
            ours = claim.store in self._store.lineage
            return None if ours or (seen and all(map(self.knows, seen))) else claim
        return claim

    def author(self, sighting: Sighting) -> str | None:
        """The client id behind an action. A mapped one may leave that to its tool's claim."""
        claim = None if sighting.outlet.layout is None else self.claim(sighting.outlet)
        return sighting.action.get("controller", claim and claim.controller)

    def is_me(self, name: str | None) -> bool:
        """Whether this store has gone by that client id. A nameless action may be its own too."""
        return name in self._names

    def online(self, outlet: Outlet, name: str) -> bool:
        return self.setting.survey.status(outlet.prefix, name) == ONLINE

    def online_rival(self, outlet: Outlet) -> str | None:
        """Another daemon that is keeping this outlet up, even if from a copy of this store."""
        claim = self.claim(outlet)
        names = [self.author(each) for each in self.case.at(outlet) if not each.retired]
        names += [claim.controller] if claim and not claim.retired else []
        rivals = {name for name in names if name} - self.setting.members
        return next((name for name in sorted(rivals) if self.online(outlet, name)), None)

    def knows(self, sighting: Sighting) -> bool:
        """Whether the store has published this action, or has superseded it."""
        case, state, seq = self.case, self.case.state, sighting.seq
        newest = [case.standing, *(leaving.actions for leaving in state.leaving)]
        if self._among(sighting, (each[sighting.key] for each in newest if sighting.key in each)):
            return True
        if 0 < seq <= state.floor:
            return True
        planned = (each["seq"] for leaving in state.leaving for each in leaving.actions.values())
        if seq > state.seq or seq in planned:  # those are numbered, but not yet published
            return False
        entry = self._store.entry_of_action(case.tool, seq) if seq else None
        if entry is None and (seq or sighting.retired):  # retired, or older than the journal
            return bool(self.mark) and not state.withheld and self.is_me(self.author(sighting))
        if entry is None and self.behind:  # an old recipe may have come round again
            return False
        last = self._store.last_entry
        entries = [entry] if entry else self._store.actions_up_to(case.tool, last, SEARCHED)
        answers = (answer for each in entries for answer in each.answers)
        wanted = ("action", sighting.key)
        return self._among(sighting, (a.body for a in answers if (a.channel, a.context) == wanted))

    def _among(self, sighting: Sighting, actions: Iterable[Mapping[str, Any] | None]) -> bool:
        return any(any(self._likenesses(sighting, each)) for each in actions if each)

    def _likenesses(self, sighting: Sighting, action: Mapping[str, Any]) -> Iterator[bool]:
        """An action of format 1 has no `controller`, and may have been given one since."""
        seen, name = sighting.action, "controller"
        yield {name: action.get(name), **seen} == {name: seen.get(name), **action}
        for outlet in self._outlets:
            yield outlet.payload(action) == sighting.payload
