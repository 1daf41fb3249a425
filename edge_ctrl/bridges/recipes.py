"""Getting each recipe to the equipment once: in time, for the right run, and never twice."""

import asyncio
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from edge_ctrl.bridges.alarms import Alarms
from edge_ctrl.bridges.outbox import Outbox
from edge_ctrl.bridges.sections import ToolSection
from edge_ctrl.bridges.state import RunRow, Stage, State
from edge_ctrl.bridges.writer import Busy, Order, Refused, Unconfirmed, Writer, put
from edge_ctrl.client.answers import Recipe
from edge_ctrl.client.awaitable import finished
from edge_ctrl.client.conversation import Request
from edge_ctrl.client.session import Dialogue

_BUSY_PAUSE = 0.25
_ACTION_POLL = 0.5  # seconds; a command brings a new action without any event
_FLAGS_KEPT = 100
_WENT_ON = "the run went on before its recipe was written"


@dataclass
class _Owed:
    request: Request
    number: int
    deadline: float
    stage: Stage
    unsent: bool = False
    """It is certain that its number has never gone to the equipment."""
    obstacle: str = "the link to the equipment is down"


class Recipes:
    """A start is on disk before it is sent, so one whose fate is unknown is never repeated."""

    def __init__(
        self, config: ToolSection, session: Dialogue, state: State, outbox: Outbox, alarms: Alarms
    ) -> None:
        self._session, self._state, self._outbox, self._alarms = session, state, outbox, alarms
        self._tool, self._full = session.tool, bool(config.run)
        self._places = config.recipe.places() if config.recipe else {}
        self._timeout = config.recipe.timeout if config.recipe else 0.0
        self.last_written: str | None = None
        """The run whose values this process last began to write."""
        self._owed: dict[str, _Owed] = {}
        self._flags: deque[tuple[str, bool]] = deque(maxlen=_FLAGS_KEPT)
        self._news = asyncio.Event()
        for row in state.open_runs(self._tool) if self._full else ():
            self._owe(session.send(Request("run", row.run_id, row.payload)), row)

    @property
    def owed(self) -> list[str]:
        """The runs that wait for a recipe, oldest first."""
        return list(self._owed)

    def may_ask(self, run_id: str) -> bool:
        """Whether a `run` message would make this run owed: it is new, or surely not started."""
        known = self._state.run(self._tool, run_id)
        return known is None or known.stage == "missed"

    def follow(self, request: Request) -> None:
        """Act on the answer to this message. `Tool.submit` calls it, in its transaction."""
        if request.channel == "run":
            if self.may_ask(request.id):
                now = time.time()
                row = self._state.add_run(self._tool, request.id, "owed", now, request.payload)
                self._outbox.afterwards(lambda: self._owe(request, row, unsent=True))
        else:
            self._outbox.when_done(request.answer, lambda: self._answered(request))

    def gone(self, run_id: str, why: str | None = _WENT_ON) -> None:
        """This run has been made, or has left. It is never started from now on.

        If it was owed its recipe, an alarm says `why`, unless that is None.
        """
        if not self._full:
            return
        if self._state.run(self._tool, run_id) is None:
            self._state.add_run(self._tool, run_id, "gone", time.time(), b"")
        elif (run := self._owed.get(run_id)) and run.stage == "owed":
            self._close(run, "gone", "no_recipe" if why else "", why or "")
        else:
            self._state.set_stage(self._tool, run_id, "gone")
            self._owed.pop(run_id, None)

    def expire(self) -> None:
        """Give up on the runs whose time is over, even while there is no link."""
        for run in list(self._owed.values()):
            if run.stage == "owed" and time.monotonic() >= run.deadline:
                why = run.obstacle if run.request.answer.done() else self._session.silence
                detail = f"none was written within {self._timeout:g} s: {why}"
                self._close(run, "missed", "no_recipe", detail)

    async def serve(self, writer: Writer) -> None:
        """Write recipes for as long as this link stands. Cancel it when the link ends."""
        if not self._places:
            await asyncio.Future()
        await (self._write_recipes if self._full else self._write_actions)(writer)

    def _owe(self, request: Request, row: RunRow, *, unsent: bool = False) -> None:
        age = time.time() - row.asked
        left = self._timeout - age if age > -1 else 0.0  # else the clock was set back
        deadline = time.monotonic() + left
        self._owed[row.run_id] = _Owed(request, row.number, deadline, row.stage, unsent)
        self._outbox.when_done(request.answer, self._news.set)
        self._news.set()

    def _answered(self, request: Request) -> None:
        if request.prediction and request.prediction.measure is not None:
            self._flags.append((request.id, request.prediction.measure))
        self._news.set()

    def _mark(self, run: _Owed, stage: Stage) -> None:
        if self._owed.get(run.request.id) is run:
            self._state.set_stage(self._tool, run.request.id, stage)
            run.stage = stage

    def _close(self, run: _Owed, stage: Stage, type: str = "", detail: str = "") -> None:
        if self._owed.get(run.request.id) is run:
            with self._outbox.together():
                self._mark(run, stage)
                if type:
                    self._alarms.sound(type, detail, run.request.id)
            del self._owed[run.request.id]
            self._news.set()

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._news.wait()

    # The full loop.

    async def _write_recipes(self, writer: Writer) -> None:
        while True:
            self._news.clear()
            self.expire()
            run = next(iter(self._owed.values()), None)
            if self._flags:
                await self._write_flag(writer)
            elif run is None:
                await self._news.wait()
            elif run.stage == "starting":
                await self._inquire(writer, run)
            elif not run.request.answer.done():
                await self._pause(run.deadline - time.monotonic())
            elif error := run.request.answer.exception():
                self._close(run, "missed", "no_recipe", str(error))
            elif isinstance(recipe := run.request.answer.result(), Recipe):
                await self._write_recipe(writer, run, recipe)
            else:  # shadow mode
                self._close(run, "missed")

    async def _write_recipe(self, writer: Writer, run: _Owed, recipe: Recipe) -> None:
        order = Order(recipe.inputs, run.request.id, run.number, recipe.measure)
        try:
            if run.unsent and await writer.spent(order):  # left from before this bridge's state
                run.number = self._state.renumber(self._tool, run.request.id)
                order = order._replace(number=run.number)
            if not await self._still_due(writer, run):
                return
            self.last_written = order.run_id
            await put(writer, self._places, order)
            if writer.starts:
                if not await self._still_due(writer, run):
                    return
                run.unsent = False
                self._mark(run, "starting")
                await writer.start(order)
        except Busy as busy:
            self._mark(run, "owed")
            run.obstacle = str(busy)
            await asyncio.sleep(_BUSY_PAUSE)
        except Refused as refusal:
            self._close(run, "missed", "recipe_refused", _ineffective(refusal))
        except Unconfirmed as doubt:
            self._doubt(run, str(doubt))
        else:
            self._close(run, "started")

    async def _still_due(self, writer: Writer, run: _Owed) -> bool:
        if not await writer.waiting(run.request.id):
            self._close(run, "missed", "no_recipe", "the run no longer waited for its recipe")
        self.expire()
        return self._owed.get(run.request.id) is run

    async def _inquire(self, writer: Writer, run: _Owed) -> None:
        started = None
        with suppress(Refused):
            started = await writer.started(Order({}, run.request.id, run.number))
        if started is None:
            self._doubt(run, "the link or the bridge went down while this run was being started")
        elif started:
            self._close(run, "started")
        else:
            self._mark(run, "owed")

    def _doubt(self, run: _Owed, why: str) -> None:
        detail = f"{why}, so it is not started again; if it still waits, start it at the equipment"
        self._close(run, "started", "start_uncertain", detail)

    async def _write_flag(self, writer: Writer) -> None:
        run_id, measure = self._flags[0]
        try:
            await writer.flag(run_id, measure)
        except Refused as refusal:
            self._alarms.sound("recipe_refused", f"'measure' was not changed: {refusal}", run_id)
        self._flags.popleft()

    # The simple loop.

    async def _write_actions(self, writer: Writer) -> None:
        tried, done, deadline = None, False, 0.0
        while True:
            self._news.clear()
            newest = self._session.action("")
            try:
                await finished(newest)
            finally:
                newest.cancel()
            if isinstance(recipe := newest.result(), Recipe):
                if recipe is not tried:
                    tried, done, deadline = recipe, False, time.monotonic() + self._timeout
                done = done or await self._write_action(writer, recipe, deadline)
            await self._pause(_ACTION_POLL)

    async def _write_action(self, writer: Writer, recipe: Recipe, deadline: float) -> bool:
        """False if it is to be tried again."""
        order = Order(recipe.inputs, None, recipe.seq or 0)
        try:
            await put(writer, self._places, order)
            if writer.starts:
                await writer.start(order)
        except Refused as refusal:
            if isinstance(refusal, Busy) and time.monotonic() < deadline:
                return False
            self._alarms.sound("recipe_refused", _ineffective(refusal))
        return True


def _ineffective(refusal: Refused) -> str:
    return f"the recipe did not take effect: {refusal}"
