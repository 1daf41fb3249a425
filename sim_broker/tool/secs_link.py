"""A simulated tool's link as GEM equipment, which waits for a host to connect over HSMS."""

import asyncio
import sys
import threading
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

from edge_ctrl.client import NoAnswer, Recipe
from edge_ctrl.errors import Failure
from edge_ctrl.secs.items import item
from sim_broker.tool.bridged import BridgedLink
from sim_broker.tool.equipment import Equipment
from sim_broker.tool.gem_ids import MAINTAINED, MAINTENANCE_ID, MEASURED, RUN_ID, RUN_READY
from sim_broker.tool.links import Job, Part
from sim_broker.tool.player import Player


class SecsLink(BridgedLink):
    """Each run is announced by an event, and is made when the host commands START."""

    def __init__(self, player: Player, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__(player.scenario, player.signals)
        self.equipment, self._loop = Equipment(player.signals), loop
        self.starts = self.equipment.starts

    def start_by_hand(self, run_id: str) -> None:
        super().start_by_hand(run_id)
        self._loop.call_soon_threadsafe(self.equipment.changed.set)

    def begin(self) -> None:
        self.maintenance()

    def maintenance(self, part: Part = None) -> None:
        values = {MAINTENANCE_ID: item("A", uuid4().hex)}
        self._wait(self.equipment.send(MAINTAINED, values), "accept a maintenance event")

    def recipe(self, job: Job) -> Recipe:
        why = self._wait(self._await_start(job), f"start run {job.run_id}", may_fall_back=True)
        if not why and self.equipment.started not in (job.run_id, ""):
            why = "it was started by hand"
        return Recipe(
            dict(self.equipment.constants), "fallback" if why else "started", fallback=why
        )

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        values = self._values(job, inputs | outputs)
        self._wait(self.equipment.send(MEASURED, values), f"accept the reading of {job.run_id}")

    async def _await_start(self, job: Job) -> None:
        equipment, told = self.equipment, None
        equipment.started = None
        while equipment.started not in (job.run_id, "") and job.run_id not in self.by_hand:
            if told is None or told is not equipment.link:  # a new host may not know of this run
                told = await equipment.send(RUN_READY, self._values(job, {}))
            else:
                equipment.changed.clear()
                await equipment.changed.wait()

    def _values(self, job: Job, numbers: dict[str, Any]) -> dict[int, Any]:
        ids = self.equipment.ids.by_name
        values = {ids[name]: item("F8", v) for name, v in (job.feedforward | numbers).items()}
        values |= {ids[name]: item("A", text) for name, text in job.context.items()}
        return values | {RUN_ID: item("A", job.run_id)}

    def _wait(
        self, work: Coroutine[Any, Any, object], what: str, *, may_fall_back: bool = False
    ) -> str | None:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            future.result(min(self._scenario.timeout, 1e6))
        except TimeoutError:
            why = f"no host came to {what} in {self._scenario.timeout:g} s; see the bridge's log"
            if may_fall_back and self._scenario.fallback:
                return why
            raise NoAnswer(why) from None
        finally:
            future.cancel()
        return None


@contextmanager
def over_hsms(player: Player, host: str, port: int) -> Iterator[SecsLink]:
    """Listen on this address. HSMS has a thread of its own, to answer link tests during a run."""
    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        link = SecsLink(player, loop)
        try:
            server = runner.run(asyncio.start_server(link.equipment.serve, host, port))
        except OSError as error:
            raise Failure(f"cannot listen on {host}:{port}: {error}") from None
        print(f"Waiting for a GEM host on {host}:{port}", file=sys.stderr, flush=True)
        thread = threading.Thread(target=loop.run_forever, name="equipment", daemon=True)
        thread.start()
        try:
            yield link
        finally:
            loop.call_soon_threadsafe(server.close)
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
