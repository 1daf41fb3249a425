"""A simulated tool's link as GEM equipment, which waits for a host to connect over HSMS."""

import asyncio
import math
import sys
import threading
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from edge_ctrl.client import NoAnswer, Prediction, Recipe
from edge_ctrl.errors import Failure
from edge_ctrl.secs.items import item
from sim_broker.sensors import Sensed
from sim_broker.tool import gem_ids as gem
from sim_broker.tool.bridged import BridgedLink
from sim_broker.tool.equipment import HOST_OFF_LINE, LOCAL, REMOTE, Equipment
from sim_broker.tool.links import Job, Part
from sim_broker.tool.player import Player

_EVERY = {"busy": 3, "resend": 4, "offline": 5, "local": 7, "spool": 11}
"""A quirk strikes one run in so many. No two share a factor, so they meet in all combinations."""
_IN_LOCAL = 0.3  # seconds
_FLAG_PATIENCE = 5.0
"""Seconds for which a run waits after its trace, to hear whether it is to be measured."""


class SecsLink(BridgedLink):
    """Each run is announced by an event, and is made when the host commands START."""

    def __init__(self, player: Player, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__(player.scenario, player.signals)
        self._ids, has = (
            gem.GemIds(player.signals, gem.sensors_of(player)),
            self._scenario.has_quirk,
        )
        self.equipment, self._loop = Equipment(player.signals, self._ids), loop
        self.starts, self._number = self.equipment.starts, 0
        self.equipment.annotated, self.equipment.enhanced = has("annotated"), has("enhanced")
        self.equipment.control = HOST_OFF_LINE if has("offline") else REMOTE
        if has("shared"):
            self.equipment.reports.add_foreign(gem.MEASURED)

    def start_by_hand(self, run_id: str) -> None:
        super().start_by_hand(run_id)
        self._loop.call_soon_threadsafe(self.equipment.changed.set)

    def begin(self) -> None:
        self.maintenance()

    def maintenance(self, part: Part = None) -> None:
        values = {vid: item("A", (part or {}).get(key, "")) for key, vid in self._ids.parts.items()}
        values[gem.MAINTENANCE_ID] = item("A", uuid4().hex)
        self._wait(self.equipment.send(gem.MAINTAINED, values), "accept a maintenance event")

    def recipe(self, job: Job) -> Recipe:
        self._number += 1
        why = self._wait(self._await_start(job), f"start run {job.run_id}", may_fall_back=True)
        if not why and self.equipment.started not in (job.run_id, ""):
            why = "it was started by hand"
        status = "fallback" if why else "started"
        measure = self.equipment.measure.pop(job.run_id, None)
        return Recipe(dict(self.equipment.constants), status, fallback=why, measure=measure)

    def trace(self, job: Job, sensors: Sensed) -> Prediction | None:
        """Equipment hears nothing of a prediction but whether to measure the run."""
        self._wait(self._send_trace(job, sensors), f"accept the trace of {job.run_id}")
        measure = self.equipment.measure.pop(job.run_id, None)
        return None if measure is None else Prediction({}, measure=measure)

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        values = self._values(job, inputs | outputs)
        self._wait(self._send_reading(job, values), f"accept the reading of {job.run_id}")

    def finish(self) -> None:
        self._wait(self._until(lambda: not self.equipment.spool), "ask for the spool")

    def _strikes(self, quirk: str) -> bool:
        return self._scenario.has_quirk(quirk) and self._number % _EVERY[quirk] == 0

    async def _await_start(self, job: Job) -> None:
        equipment, values = self.equipment, self._values(job, {})
        equipment.started = None
        if self._strikes("busy"):
            equipment.busy = {15, 41, 49}
        if self._strikes("local"):
            equipment.switch(LOCAL)
            self._loop.call_later(_IN_LOCAL, equipment.switch, REMOTE)
        told = await equipment.send(gem.RUN_READY, values)
        if self._strikes("offline") and equipment.started is None and not equipment.spool:
            equipment.switch(HOST_OFF_LINE)
        while equipment.started not in (job.run_id, "") and job.run_id not in self.by_hand:
            if equipment.link and told is not equipment.link:  # a new host may not know of it
                told = await equipment.send(gem.RUN_READY, values)
            else:
                equipment.changed.clear()
                await equipment.changed.wait()
        if self._strikes("resend"):
            await equipment.send(gem.RUN_READY, values)

    async def _send_trace(self, job: Job, sensors: Sensed) -> None:
        values = _numbers(self._ids.sensors, sensors) | {gem.RUN_ID: item("A", job.run_id)}
        await self.equipment.send(gem.SENSED, values)
        if self._scenario.sampling_rate:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(_FLAG_PATIENCE, self._scenario.timeout / 2)):
                    await self._until(lambda: job.run_id in self.equipment.measure)

    async def _send_reading(self, job: Job, values: dict[int, Any]) -> None:
        if self._strikes("spool"):
            self.equipment.keep(gem.RUN_READY, self._values(job, {}))
            self.equipment.keep(gem.MEASURED, values)
            await self.equipment.communicate()
            return
        for _ in range(1 + self._strikes("resend")):
            await self.equipment.send(gem.MEASURED, values)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self.equipment.changed.clear()
            await self.equipment.changed.wait()

    def _values(self, job: Job, numbers: dict[str, Any]) -> dict[int, Any]:
        texts = {self._ids.context[name]: text for name, text in job.context.items()}
        texts |= {gem.RUN_ID: job.run_id, gem.GAUGE: job.gauge or ""}
        values = _numbers(self._ids.by_name, job.feedforward | numbers)
        return values | {vid: item("A", text) for vid, text in texts.items()}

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


def _numbers(ids: dict[str, int], values: Mapping[str, Any]) -> dict[int, Any]:
    """Each as an array, with NaN for what is missing."""
    arrays = {name: v if isinstance(v, list) else [v] for name, v in values.items()}
    return {
        ids[name]: item("F8", [math.nan if site is None else float(site) for site in sites])
        for name, sites in arrays.items()
    }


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
