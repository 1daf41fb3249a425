"""Deciding which tools the daemon serves, before it handles a message or publishes for them."""

import time
from collections.abc import Collection

import structlog

from edge_ctrl.daemon.custody.amending import Amendment, amend
from edge_ctrl.daemon.custody.checking import amendment_of, cases_of
from edge_ctrl.daemon.custody.evidence import Evidence, Setting
from edge_ctrl.daemon.custody.parcels import Parcels
from edge_ctrl.daemon.custody.peers import Peers, notices
from edge_ctrl.daemon.custody.records import Places
from edge_ctrl.daemon.custody.survey import Survey
from edge_ctrl.daemon.custody.traces import Traces
from edge_ctrl.daemon.custody.verdict import Takeover, Verdict, judge, rivalry
from edge_ctrl.daemon.custody.waiting import Waiting
from edge_ctrl.daemon.engine import Engine
from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.jobs import outlet_of
from edge_ctrl.daemon.twins import predecessor_left_no_records
from edge_ctrl.loop.state import Withheld
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import Retained

log = structlog.get_logger()

NAMED = 5
"""So many tools that are not taken are named in /readyz."""


class Custody:
    """It lasts as long as its engine. What it has to publish waits in `post` and `notices`."""

    def __init__(self, engine: Engine, health: Health, afresh: set[str]) -> None:
        """The tools in `afresh` are taken by force, each at its first check."""
        self.engine, self._health, self._afresh = engine, health, afresh
        self.waiting, self.peers = Waiting(engine), Peers(engine)
        self.withheld: dict[str, Withheld] = {}
        self.position: int | None = engine.store.last_entry
        """The store's last entry when it was opened, until the broker has its new mark."""
        self.begin("")

    def begin(self, client_id: str) -> None:
        """A connection is about to be made. All that was to be published is found again."""
        self.client_id, self.places = client_id, Places(self.engine.config.mqtt.prefix)
        self.traces = Traces(self.engine, self.places, client_id)
        self.post: list[Publication] = []
        self.notices: list[Publication] = []
        self.opened: set[str] = set()
        """The tools whose newest actions have to be sent."""
        self.checked = self.caught_up = self.needs_catching_up = False
        self.waiting.parcels = None

    async def check(self, retained: Retained, tools: Collection[str] | None = None) -> None:
        """Judge these tools, or all. The engine's lock must be held."""
        engine, store = self.engine, self.engine.store
        survey = Survey(retained, self.places.prefix, self.client_id, store.lineage[0])
        parcels = Parcels(self.places, self.client_id) if tools is None else None
        if parcels:
            status = self.places.status(self.client_id)
            await retained.ask({status, f"{status}/store", parcels.topic(1)} - retained.held.keys())
            await parcels.read(retained)
        await survey.look_at(cases := cases_of(engine, tools, self.client_id))
        self.waiting.parcels = parcels or self.waiting.parcels
        setting, self.needs_catching_up = self._setting(survey), False
        judged, amendments = [], list[Amendment]()
        engine.unchecked -= engine.refused.keys()
        for case in cases:
            engine.top_seq = max(engine.top_seq, case.state.seq)
            evidence = Evidence(case, setting)
            if verdict := self._verdict(evidence, at_connection=tools is None):
                judged.append((evidence, verdict))
                amendments += filter(None, [amendment_of(evidence, verdict)])
        await self._amend(amendments)
        self._follow(judged, {each.tool for each in amendments if not each.withheld})
        if tools is None:
            self.checked = True
            store.note_surveyed()

    def _setting(self, survey: Survey) -> Setting:
        config, store = self.engine.config, self.engine.store
        members = frozenset(map(config.client_id, config.members or ("",)))
        unsure = not (store.surveyed or survey.saw_actions) and (
            store.restored or not store.delivered
        )
        hidden = bool(unsure and config.mqtt.has_login)
        hidden &= predecessor_left_no_records(survey.held, self.places.status(self.client_id))
        position = store.last_entry if self.position is None else self.position
        return Setting(store, survey, self.client_id, members, position, hidden)

    def _verdict(self, evidence: Evidence, *, at_connection: bool) -> Verdict | None:
        """None while the session may still hold messages that the tool's last daemon answered."""
        case, verdict = evidence.case, judge(evidence)
        tool, before = case.tool, case.state.withheld
        forced = tool in self._afresh and verdict.withheld is not None
        rival = verdict.withheld.rival if verdict.withheld else None
        shadowed = case.state.former is not None and not case.state.former.active
        if not verdict.withheld and case.live:
            backlog = at_connection and self.engine.store.delivered and not shadowed
            rival = before.rival if before else verdict.predecessor if backlog else None
        if rival:
            self.waiting.leave_to(tool, rival)
            if (online := evidence.online(case.outlet, rival)) or self.caught_up:
                self.waiting.note_status(rival, online=online)
            if (forced or not verdict.withheld) and not self.caught_up:
                self.needs_catching_up = True
                self.engine.close_tools([tool])
                return None
        if forced and verdict.withheld:
            log.warning("tool started afresh", tool=tool, despite=verdict.withheld.reason)
            verdict.withheld, self.peers.forced[tool] = None, time.time()
        return verdict

    async def _amend(self, amendments: list[Amendment]) -> None:
        now = time.time()
        await self.engine.amend(
            [each.tool for each in amendments],
            lambda store: [change for each in amendments for change in amend(store, each, now)],
        )

    def _follow(self, judged: list[tuple[Evidence, Verdict]], amended: set[str]) -> None:
        """Open the tools that are taken, and tell the other daemons."""
        engine, claims, news, taken = self.engine, {}, {}, set[str]()
        self.notify("wanting", self._withhold(judged))
        for evidence, verdict in judged:
            case, tool = evidence.case, evidence.case.tool
            if verdict.withheld or case.spec is None:
                continue
            taken.add(tool)
            if case.live:
                claims[tool] = evidence.claim(case.outlet)
                authors = {*map(evidence.author, case.at(case.outlet))}
                authors |= {claim.controller} if (claim := claims[tool]) else set()
                if verdict.takeover or self.client_id not in authors:
                    news[tool] = self.peers.rank(tool, case.state.run)
        tools = {evidence.case.tool for evidence, _ in judged}
        self.post += self.waiting.release(taken, self._afresh & taken)
        self.post += self.traces.claims(claims)
        self.notify("serving", news)
        self._afresh -= tools
        self.opened |= taken & engine.closed
        engine.unchecked -= tools
        engine.commit()  # while they are closed, so that only their newest actions go out
        engine.closed -= taken
        self._report()

    def _withhold(self, judged: list[tuple[Evidence, Verdict]]) -> dict[str, int]:
        """Gives the tools that have newly turned out to be a rival's."""
        wanted = {}
        for evidence, verdict in judged:
            tool, withheld = evidence.case.tool, verdict.withheld
            before = self.withheld.pop(tool, None)
            if withheld:
                self._refuse(tool, withheld, before)
                if withheld.rival and not (self.checked and before and before.rival):
                    wanted[tool] = 0
            elif before and evidence.case.spec:
                log.info("tool taken", tool=tool)
        return wanted

    def _refuse(self, tool: str, withheld: Withheld, before: Withheld | None) -> None:
        self.withheld[tool] = withheld
        self.engine.closed.add(tool)
        if withheld.rival:
            self.waiting.leave_to(tool, withheld.rival)
        else:
            self.post += self.waiting.keep(tool)
        if not before or before.reason != withheld.reason:
            log.error(
                "tool not taken; nothing is published for it", tool=tool, cause=withheld.reason
            )

    async def yield_to(self, rival: str, tools: list[str]) -> None:
        engine, withheld = self.engine, rivalry(rival)
        await self._amend([self._amendment(tool, withheld=withheld) for tool in tools])
        self.waiting.note_status(rival, online=True)
        for tool in tools:
            self._refuse(tool, withheld, None)
        engine.commit()
        states = {tool: engine.store.state(tool) for tool in tools}
        self.notify("wanting", {tool: max(state.seq, 1) for tool, state in states.items() if state})
        self._report()

    async def reassert(self, spoilt: dict[str, int]) -> None:
        """Replace what a daemon published before it yielded."""
        await self._amend([self._amendment(t, takeover=Takeover({}, s)) for t, s in spoilt.items()])
        self.engine.commit()
        self.engine.closed.difference_update(spoilt)
        self.opened.update(spoilt)
        self.post += map(self.traces.claim_on, spoilt)

    def _amendment(
        self, tool: str, withheld: Withheld | None = None, takeover: Takeover | None = None
    ) -> Amendment:
        outlet = outlet_of(self.engine.config, tool)
        return Amendment(tool, self.engine.specs[tool], outlet, withheld, takeover)

    def notify(self, kind: str, tools: dict[str, int] | dict[str, tuple[float, bool]]) -> None:
        self.notices += notices(self.places, self.client_id, kind, tools)

    def _report(self) -> None:
        reasons = [f"{tool} is not taken. {each.reason}" for tool, each in self.withheld.items()]
        more = [f"Nor are {len(reasons) - NAMED:,} more tools."] * (len(reasons) > NAMED)
        if reasons:
            self._health.problems["tools"] = " ".join(reasons[:NAMED] + more)
        else:
            self._health.problems.pop("tools", None)
