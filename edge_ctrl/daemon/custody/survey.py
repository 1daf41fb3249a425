"""Reading the retained actions and records that bear on some tools."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from edge_ctrl.config import ToolConfig
from edge_ctrl.daemon.custody.records import Claim, Mark, Places, parsed
from edge_ctrl.loop.state import ToolState
from edge_ctrl.messages.outlet import Outlet
from edge_ctrl.messages.topics import PROBE, Topics, topic_problem
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import BATCH, Retained

SURELY_WHOLE = 900
"""Messages for one subscription. Past 1,000, Mosquitto and EMQX may drop some without a word."""


class Sighting(NamedTuple):
    """An action that the broker holds."""

    outlet: Outlet
    key: str
    payload: bytes
    action: dict[str, Any]
    """As much of the usual layout as the payload shows."""

    @property
    def seq(self) -> int:
        return int(self.action.get("seq", 0))

    @property
    def retired(self) -> str | None:
        return self.action.get("retired")


@dataclass(slots=True)
class Case:
    """One tool: what the store has of it, and what the broker has."""

    tool: str
    spec: ToolConfig | None
    """None if it is no longer configured for this daemon."""
    state: ToolState
    outlet: Outlet
    """Where its actions go, or went last."""
    standing: dict[str, dict[str, Any]]
    """The store's newest action for each context."""
    sightings: list[Sighting] = field(default_factory=list)
    partly_seen: bool = False
    """The broker sends nothing for a wildcard, so contexts that the store lacks are hidden."""

    @property
    def live(self) -> bool:
        return self.spec is not None and self.spec.mode == "active"

    @property
    def outlets(self) -> list[Outlet]:
        return [self.outlet, *(leaving.outlet for leaving in self.state.leaving)]

    def at(self, outlet: Outlet) -> list[Sighting]:
        if outlet == self.outlet and not self.state.leaving:
            return self.sightings
        topic = outlet.topic(self.tool)
        return [each for each in self.sightings if each.outlet.topic(self.tool) == topic]


class Survey:
    def __init__(self, retained: Retained, prefix: str, client_id: str, store: str) -> None:
        self.retained, self.held = retained, retained.held
        self._prefix, self._client_id, self._store = prefix, client_id, store
        self.saw_actions = False
        self._claims: dict[tuple[str, str], Claim | None] = {}
        self.mark = cache(self._mark)

    def claim(self, outlet: Outlet, tool: str) -> Claim | None:
        return self._claims.get((outlet.prefix, tool))

    def _mark(self, prefix: str, client_id: str, store: str) -> Mark | None:
        return parsed(Mark, self.held.get(Places(prefix).mark(client_id, store)))

    def status(self, prefix: str, client_id: str) -> bytes | None:
        return self.held.get(Places(prefix).status(client_id))

    async def look_at(self, cases: list[Case]) -> None:
        """Give each case its sightings, and read the records of whoever they name."""
        places: dict[str, dict[str, tuple[Case, Outlet]]] = defaultdict(dict)
        for case in cases:
            for outlet in case.outlets:
                places[outlet.topic(case.tool)].setdefault(case.tool, (case, outlet))
        # A mapped topic that several tools share says nothing of any one of them.
        bases = {base: each.popitem()[1] for base, each in places.items() if len(each) == 1}
        owners = {(outlet.prefix, case.tool) for case in cases for outlet in case.outlets}
        claims = {Places(prefix).claim(tool): (prefix, tool) for prefix, tool in owners}
        if len(cases) > BATCH and await self._wildcards_work():
            await self._sweep(bases, set(claims))
        else:
            await self._ask_each(bases, set(claims))
        self._claims = {claims[t]: parsed(Claim, self.held[t]) for t in claims.keys() & self.held}
        for base, key, payload in self._under(bases):
            case, outlet = bases[base]
            action = outlet.read(payload)
            if "inputs" in action and (outlet.layout is not None or "seq" in action):
                case.sightings.append(Sighting(outlet, key, payload, action))
                self.saw_actions = True
        used = {each for case in cases for each in (*case.outlets, case.state.former) if each}
        marks = {Places(each.prefix).mark(each.controller, self._store) for each in used}
        await self.retained.ask(marks | {topic for case in cases for topic in self._named(case)})

    async def _ask_each(self, bases: Mapping[str, tuple[Case, Outlet]], claims: set[str]) -> None:
        """RabbitMQ sends a retained message only to a subscription that names its topic."""
        filters = [_filter(base, *each) for base, each in bases.items()]
        await self.retained.ask([*filters, *claims], patient=True)
        unseen = bases.keys() - {base for base, _, _ in self._under(bases)}
        exact = set(unseen)
        for case, outlet in (bases[base] for base in unseen):
            case.partly_seen = bool(case.spec and case.spec.context)
            left = [key for leaving in case.state.leaving for key in leaving.actions]
            exact |= {outlet.topic(case.tool, key) for key in (*case.standing, *left)}
        await self.retained.ask(exact)

    async def _wildcards_work(self) -> bool:
        probe, link = Places(self._prefix).claim(PROBE), self.retained.link
        link.publish(Publication(probe, b"{}", True))
        await link.drained()
        await self.retained.ask([f"{probe}/#"], patient=True)
        return probe in self.held

    async def _sweep(self, bases: Mapping[str, tuple[Case, Outlet]], claims: set[str]) -> None:
        """Two wildcards serve for thousands of tools. What they may have missed is asked for."""
        whole, every_claim = Topics(self._prefix), Places(self._prefix).claim("+")
        cut = (
            await self.retained.ask([whole.topic("+", "action", "#")], patient=True) >= SURELY_WHOLE
        )
        rest = [
            _filter(base, case, outlet)
            for base, (case, outlet) in bases.items()
            if base != whole.topic(case.tool, "action") or (cut and base not in self.held)
        ]
        cut = await self.retained.ask([every_claim]) >= SURELY_WHOLE
        rest += [t for t in claims - self.held.keys() if cut or not t.startswith(every_claim[:-1])]
        await self.retained.ask(rest)

    def _under(self, bases: Mapping[str, Any]) -> Iterable[tuple[str, str, bytes]]:
        """Each message on one of these topics or below it, with the rest of its topic."""
        for topic, payload in self.held.items():
            base = topic
            while base and base not in bases:
                base = base.rpartition("/")[0]
            if base:
                yield base, topic[len(base) + 1 :], payload

    def _named(self, case: Case) -> Iterable[str]:
        """The statuses and the marks of the daemons that have had a tool."""
        for outlet in case.outlets:
            if claim := self.claim(outlet, case.tool):
                places = Places(outlet.prefix)
                yield from _safe(places.status(claim.controller))
                yield from _safe(places.mark(claim.controller, claim.store))
        for each in case.sightings:
            if (name := each.action.get("controller", self._client_id)) != self._client_id:
                yield from _safe(Places(each.outlet.prefix).status(name))


def _filter(base: str, case: Case, outlet: Outlet) -> str:
    """Below a mapped topic there may be messages of the equipment's own."""
    keys = [*case.standing, *(key for leaving in case.state.leaving for key in leaving.actions)]
    return (
        f"{base}/#" if not outlet.mapped or any(keys) or (case.spec and case.spec.context) else base
    )


def _safe(topic: str) -> list[str]:
    """A topic with a name from a payload in it, unless that makes it something else."""
    return [] if topic_problem(topic, wildcards=False) else [topic]
