"""The claims and the mark that a daemon leaves with the broker, for whoever comes after it."""

from edge_ctrl.config import ToolConfig
from edge_ctrl.daemon.custody.records import Claim, Mark, Places
from edge_ctrl.daemon.engine import Engine
from edge_ctrl.messages.topics import Topics
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import Retained

TRIED = 10
"""So many tools are searched for an action that should come back."""


class Traces:
    """A plain tool's action says all there is to say, so it costs no record and no message."""

    def __init__(self, engine: Engine, places: Places, client_id: str) -> None:
        self._engine, self._places, self._client_id = engine, places, client_id
        self.claim = Claim(controller=client_id, store=engine.store.lineage[0])
        self.blind: bool | None = None
        """Whether the daemon's actions are hidden from it. None until it has looked."""
        self._claimed: set[str] = set()
        self._marked: Mark | None = None
        self._followed = False

    def claims(self, found: dict[str, Claim | None]) -> list[Publication]:
        """Those that these tools need, given what the broker has."""
        specs, due = self._engine.specs, []
        for tool, claim in found.items():
            if claim or self.blind or _needs_claim(specs[tool]):
                self._claimed.add(tool)
                due += [tool] * (claim != self.claim)
            self._followed |= not specs[tool].actions or specs[tool].map.action is not None
        return [self.claim_on(tool) for tool in due]

    def claim_on(self, tool: str) -> Publication:
        return Publication(self._places.claim(tool), self.claim.payload(), True)

    def mark(self, *, closed: bool = False) -> list[Publication]:
        """One for each connection. It is kept up only where actions do not show the progress."""
        engine = self._engine
        blind = engine.config.mqtt.has_login if self.blind is None else self.blind
        mark = Mark(entry=engine.store.last_entry, seq=engine.top_seq, blind=blind, closed=closed)
        old = self._marked
        if old and (mark == old or not (old.blind or blind or self._followed)):
            return []
        self._marked = mark
        return [
            Publication(self._places.mark(self._client_id, self.claim.store), mark.payload(), True)
        ]

    async def look_back(self, retained: Retained) -> list[Publication]:
        """Ask for an action that was published. If an ACL hides it, each tool needs a claim."""
        engine = self._engine
        served = [
            t for t, s in engine.specs.items() if s.mode == "active" and t not in engine.closed
        ]
        usual = [t for t in served if engine.specs[t].actions and not engine.specs[t].map.action]
        for tool in sorted(usual, key=lambda tool: bool(engine.specs[tool].context))[:TRIED]:
            if any(context.action for context in engine.store.contexts(tool).values()):
                await retained.link.drained()
                topics = Topics(self._places.prefix).topic(tool, "action", "#")
                self.blind = not await retained.ask([topics], patient=True)
                return self.claims(dict.fromkeys(set(served) - self._claimed if self.blind else ()))
        return []


def _needs_claim(spec: ToolConfig) -> bool:
    return not spec.actions or bool(spec.context) or spec.map.action is not None
