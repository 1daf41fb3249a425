"""Reading the store for HTTP requests, without holding up control."""

import asyncio
from collections.abc import Callable
from time import monotonic, thread_time
from typing import Any, NamedTuple, TypeVar

import structlog

from edge_ctrl.config import ToolConfig
from edge_ctrl.daemon.threads import Threads
from edge_ctrl.errors import Failure
from edge_ctrl.loop.state import ToolState
from edge_ctrl.store.database import StoreError
from edge_ctrl.store.location import Location
from edge_ctrl.store.reader import Reader

log = structlog.get_logger()

Result = TypeVar("Result")
Report = Callable[[Reader | None, str, ToolConfig], dict[str, Any]]

PATIENCE = 15.0
LONGEST_REST = 0.5
COSTLY_REST = 50
"""A page that stays open then spends 2% of a core at most on such a report."""


class Paced:
    """One job at a time, in a thread, and each followed by a rest as long as it took.

    However many requests come, these jobs thus get about half of the interpreter at most.
    """

    def __init__(self) -> None:
        self._threads, self._turn, self._rested = Threads(), asyncio.Lock(), 0.0

    async def run(self, job: Callable[[], Result]) -> Result:
        async with self._turn:
            await asyncio.sleep(max(self._rested - monotonic(), 0))
            began = monotonic()
            try:
                return await self._threads.run(job)
            finally:
                now = monotonic()
                self._rested = now + min(now - began, LONGEST_REST)


class Reads:
    """Each read has a connection of its own, so a store that fails and returns needs no care."""

    def __init__(self, location: Location) -> None:
        self._location, self._paced = location, Paced()

    async def run(self, job: Callable[[Reader | None], Result], within: float = PATIENCE) -> Result:
        """The job's result. It is given None if there is no store yet. May raise a Failure."""

        def read() -> Result:
            with self._location.reading() as store:
                if store:
                    store.database.begin_snapshot()
                return job(store)

        try:
            return await asyncio.wait_for(self._paced.run(read), within)
        except TimeoutError:
            raise StoreError(f"the store gave no answer in {within:g} s; try again") from None


class EveryTool:
    """A report on each tool, made anew only for those whose state or configuration changed.

    `gist` gives the part of a state whose change is worth a new report.
    """

    def __init__(self, report: Report, gist: Callable[[ToolState], object] = lambda s: s) -> None:
        self._report, self._gist = report, gist
        self._kept: dict[str, tuple[object, ToolConfig, dict[str, Any]]] = {}

    def read(self, store: Reader | None, tools: dict[str, ToolConfig]) -> dict[str, dict[str, Any]]:
        stored = store.states() if store and tools else {}
        states = {tool: self._gist(state) for tool, state in stored.items()}
        for tool, spec in tools.items():
            kept = self._kept.get(tool)
            if kept is None or kept[0] != states.get(tool) or kept[1] is not spec:
                self._kept[tool] = states.get(tool), spec, self._report(store, tool, spec)
        self._kept = {tool: self._kept[tool] for tool in tools}
        return {tool: kept[2] for tool, kept in self._kept.items()}


class _Kept(NamedTuple):
    state: ToolState | None
    spec: ToolConfig
    report: dict[str, Any] | None
    fresh_until: float


class Sparingly:
    """A costly report on one tool. It is made anew once the tool has changed, but only after a
    rest that is `COSTLY_REST` times the CPU time that it took.
    """

    def __init__(self, report: Callable[[Reader, str, ToolConfig], dict[str, Any] | None]) -> None:
        self._report = report
        self._kept: dict[str, _Kept] = {}

    def read(self, store: Reader | None, tool: str, spec: ToolConfig) -> dict[str, Any] | None:
        if store is None:
            return None
        state, kept = store.state(tool), self._kept.get(tool)
        if kept and kept.spec is spec and (kept.state == state or monotonic() < kept.fresh_until):
            return kept.report
        began = thread_time()
        try:
            report = self._report(store, tool, spec)
        except Failure:
            raise
        except Exception:  # a controller failed, and that is when its page is needed most
            log.exception("a part of a tool's page is left out", tool=tool)
            report = None
        rest = COSTLY_REST * (thread_time() - began)
        self._kept[tool] = _Kept(state, spec, report, monotonic() + rest)
        return report
