"""Telling the runs that wait from those that a spool only reports.

A spooled event bears no mark, and a spool's end is not announced. So whenever communication
begins again, no run is started until the events that come first have ended and can be judged
together. Until then their runs are in doubt, which is kept on disk.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from edge_ctrl.bridges.tool import Tool
from edge_ctrl.client.conversation import Request
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.turns import Turns

_SENDING, _BUSY = 0, 1  # RSDA; 2 is that there is no spool
_LONGEST_WAIT = 5.0
"""Seconds. Events of other hosts that never pause must not hold a run back for ever."""
_FIRST_MESSAGE = 1.0
"""Seconds for a spool to begin, before it is asked for again."""
_LAST_LOOK = 0.01
"""Seconds to read what has come meanwhile, in case the silence was only our own being held up."""
_EMPTY_ROUNDS = 3
"""Some equipment accepts each S6F23, even with nothing to send."""
_STAMPS_KEPT = 100
_SPOOLED = (
    "this run was announced from the equipment's spool, so it may be long gone, and is not "
    "started; if it or an earlier one still waits, start it at the equipment. "
    "With run.clock set, the bridge goes by a run's age"
)


class Backlog:
    """All events go to the tool through this. It outlives each connection."""

    def __init__(self, config: EquipmentConfig, tool: Tool) -> None:
        self._config, self._tool, self._recipes = config, tool, tool.recipes
        kept = tool.recall("backlog", {})
        self._doubtful: list[str] = kept.get("doubtful", [])
        self.spooled: bool = kept.get("spooled", False)
        """Whether the events that now come are known to be a spool's."""
        self.stamps: dict[str, Any] = kept.get("stamps", {})
        """Run → the equipment's clock when it was first announced."""
        self.judged = asyncio.Event()
        """Whether runs may be started."""
        self._early = True  # whether an event that comes now may have been waiting for a host
        self._several = False  # whether several runs came so early
        self._events = self._messages = self._open = 0
        self._last = self._longest_gap = 0.0
        self._news = asyncio.Event()
        self.turns = Turns(config.recipe, tool.recipes)

    def reopen(self) -> None:
        """Communication begins again, so what comes next may be old."""
        self.judged.clear()
        self._early, self._events = True, 0

    def enabling(self, *, known: bool) -> None:
        """The events are about to be enabled. None was held back unless our reports were `known`.

        Equipment that spools keeps them until it is asked.
        """
        self._early = known and not self._config.spool

    @contextmanager
    def hearing(self) -> Iterator[None]:
        """Around the handling of any message that the equipment could have spooled."""
        began = time.monotonic()
        if not self._open and (gap := began - self._last) < _LONGEST_WAIT:
            self._longest_gap = max(self._longest_gap, gap)
        self._open += 1
        try:
            yield
        finally:
            self._open, self._messages = self._open - 1, self._messages + 1
            self._last = time.monotonic()
            self.turns.answered(self._last - began)
            self._news.set()

    def take(self, messages: Sequence[Request], stamp: Any = None) -> None:
        """Submit one event's messages. `stamp` is the equipment's clock at that event."""
        self._events += 1
        owed, fresh = self._recipes.owed, False
        with self._tool.outbox.together():
            for message in messages:
                if message.channel != "run" and message.id in self._doubtful:
                    self.spooled = True  # it was made without us
                    self._recipes.gone(message.id, None)
                elif message.channel == "run" and message.id not in owed:
                    fresh = self._announce(message.id, stamp)
            self._tool.submit(messages, self._memory() if fresh or self._doubtful else None)

    async def drain(self, ask: Callable[[], Awaitable[Any]]) -> None:
        """Once the reports are set up: see the first events through, and judge their runs.

        `ask` sends S6F23, and gives its RSDA.
        """
        spool, self._last = self._config.spool, time.monotonic()
        if self._early:
            await self._silence(self._config.timers.quiet)
            self._early = False
        if spool or (spool is None and (self._several or self.spooled)):
            code = await ask()
            if code in (_SENDING, _BUSY):
                await self._unload(ask, code)
                self._judge()
                return
            self._last = time.monotonic()
        while not (self._events or self._recipes.owed or self._doubtful or self.spooled):
            self._news.clear()
            await self._news.wait()
        await self._silence(self._config.timers.quiet)
        self._judge()

    async def _unload(self, ask: Callable[[], Awaitable[Any]], code: Any) -> None:
        """The equipment sends at most MaxSpoolTransmit messages each time that it is asked."""
        self.spooled, self._longest_gap, batch, empty = True, 0.0, 0, 0
        self._last, before = time.monotonic(), self._messages
        while code in (_SENDING, _BUSY) and empty < _EMPTY_ROUNDS:
            least = max(self._config.timers.quiet, _FIRST_MESSAGE if code == _SENDING else 0)
            await self._silence(least, before + 1)
            if self._messages > before or self._open:
                await self._silence(None, before + batch if batch and code == _SENDING else None)
            sent = self._messages - before
            while self._tool.full:  # a spooled event that is refused is lost
                await asyncio.sleep(_FIRST_MESSAGE)
            empty = empty + 1 if code == _SENDING and not sent else 0
            self._last, before = time.monotonic(), self._messages
            if (code := await ask()) == _SENDING:
                batch = max(batch, sent)

    async def _silence(self, seconds: float | None, enough: int | None = None) -> None:
        """Until nothing has come for so long, or by default for twice the longest gap so far.

        It ends at once when the count of messages is `enough`.
        """
        began, events, overdue = time.monotonic(), self._events, False
        while enough is None or self._messages < enough:
            now = time.monotonic()
            if self._events != events or self._open:
                began, events = now, self._events
            quiet = seconds or max(self._config.timers.quiet, 2 * self._longest_gap)
            last = now if self._open else self._last
            left = min(last + quiet, began + max(quiet, _LONGEST_WAIT)) - now
            if left <= 0 and overdue:
                return
            overdue = left <= 0
            self._news.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(max(left, _LAST_LOOK)):
                    await self._news.wait()

    def _announce(self, run_id: str, stamp: Any) -> bool:
        """True if there is something new to remember."""
        if not self._recipes.may_ask(run_id):
            return False
        if stamp is not None:
            self.stamps = dict([*self.stamps.items(), (run_id, stamp)][-_STAMPS_KEPT:])
        if self._early and self._doubtful:
            self._several = True
            self.spooled |= not self.turns.queueing  # they may have been announced far apart
        if self.spooled:
            self._drop_earlier(than=run_id)
        self.turns.announce()
        if not self.judged.is_set():
            self._doubtful.append(run_id)
        return stamp is not None

    def _drop_earlier(self, than: str) -> None:
        """The equipment has gone on. One alarm, for the newest run, stands for a spool's all."""
        for run_id in self._recipes.owed:
            if run_id != than:
                self._tool.log.info("not started, since a spool has a later run", run_id=run_id)
                self._recipes.gone(run_id, None if run_id in self._doubtful else _SPOOLED)
        self._doubtful = [run_id for run_id in self._doubtful if run_id == than]

    def _judge(self) -> None:
        with self._tool.outbox.together():
            if self.spooled and self._doubtful:
                self._drop_earlier(than=(newest := self._doubtful[-1]))
                if newest not in self.stamps:  # else its age is checked before it is started
                    self._recipes.gone(newest, _SPOOLED)
            self._doubtful, self.spooled, self._several = [], False, False
            self._tool.submit(remember=self._memory())
        self.judged.set()

    def _memory(self) -> dict[str, Any]:
        kept = {"doubtful": self._doubtful, "spooled": self.spooled, "stamps": self.stamps}
        return {"backlog": kept}
