"""The GEM host of one tool: events go to the broker, and recipes to the equipment."""

import asyncio
import json
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import structlog

from edge_ctrl.client.answers import Recipe, retirement
from edge_ctrl.client.awaitable import finished
from edge_ctrl.client.conversation import Request
from edge_ctrl.client.session import Session
from edge_ctrl.secs.config import EquipmentConfig, RecipeConfig
from edge_ctrl.secs.hsms import Connection, Refused
from edge_ctrl.secs.items import decode, item
from edge_ctrl.secs.reports import MissingReport, Report
from edge_ctrl.secs.writing import write_recipe

_MOST_UNANSWERED = 10_000
_YES, _NO = item("B", 0), item("B", 1)
_STOCK_REPLIES = {(1, 1): [], (1, 13): [_YES, []], (5, 1): _YES, (6, 5): _YES, (10, 1): _YES}


class Host:
    """It outlives each connection, and so do the recipes that it still has to write."""

    def __init__(self, config: EquipmentConfig, session: Session) -> None:
        self.config, self._session = config, session
        self.log = structlog.get_logger().bind(tool=session.tool)
        self.trouble: str | None = None
        """What was last said of the link; None while it works."""
        self._reports = {e.event: Report(e.event, config) for e in config.events().values()}
        self._owed: deque[tuple[Request, float]] = deque()  # runs, each with its deadline
        self._news = asyncio.Event()
        self._afresh = self._offline = False
        self._retired: str | None = None

    async def talk(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, *, active: bool
    ) -> None:
        """Serve one connection, until it ends."""
        config = self.config
        link = Connection(reader, writer, self._answer, config.timers, config.session_id)
        try:
            await link.serve(lambda: self._work(link), active=active)
        except OSError as error:
            self.complain("link_down", str(error))
        except Refused as refusal:
            self.complain("setup_refused", str(refusal))

    def complain(self, type: str, detail: str) -> None:
        """Raise an alarm about the link, unless it says the same as the last."""
        if detail != self.trouble:
            self._alarm(type, f"{self.config.host}:{self.config.port}: {detail}")
        self.trouble = detail

    def watch_controller(self) -> None:
        """Say once that the controller is offline, or that the simple loop's action is retired."""
        actions = self._session.conversation.actions
        offline, retired = actions.offline, actions.retirement("")
        if offline and not self._offline:
            self.log.warning("the controller is offline", controller=actions.controller)
        simple = self.config.recipe and not self.config.run
        if simple and retired and retired not in (self._retired, "shadow"):
            self._alarm("no_recipe", f"the equipment keeps its last, since {retirement(retired)}")
        self._offline, self._retired = offline, retired

    def _alarm(self, type: str, detail: str, run_id: str | None = None) -> None:
        about = {"type": type, "detail": detail} | ({"run_id": run_id} if run_id else {})
        self.log.warning("alarm", **about)
        self._session.publish("alarm", json.dumps({"tool": self._session.tool, **about}).encode())

    # From the equipment.

    async def _answer(self, stream: int, function: int, data: bytes) -> Any:
        if (stream, function) == (6, 11):
            return await self._event(data)
        if (stream, function) not in _STOCK_REPLIES:
            raise Refused
        return _STOCK_REPLIES[stream, function]

    async def _event(self, data: bytes) -> Any:
        try:
            _, event, reports = decode(data)
            messages = self._reports[event].messages(reports) if event in self._reports else []
        except (TypeError, ValueError) as error:
            self._alarm("bad_event", f"an S6F11 was not passed on: {error}")
            if isinstance(error, MissingReport):
                self._afresh = True
                raise ConnectionError("reconnecting, to define the reports anew") from None
            return _NO
        if len(self._session.conversation.pending) >= _MOST_UNANSWERED:
            self.complain("backlog", "events are refused until the controller catches up")
            return _NO
        for message in messages:
            self._session.send(message).answer.add_done_callback(self._log_rejection)
        for message in messages:
            await finished(message.stored)
            if message.channel == "run" and all(run.id != message.id for run, _ in self._owed):
                assert self.config.recipe
                self._owed.append((message, time.monotonic() + self.config.recipe.timeout))
        self._news.set()
        return _YES

    def _log_rejection(self, answer: Future[Recipe | None]) -> None:
        if error := answer.exception():
            self.log.warning("rejected", detail=str(error))

    # To the equipment.

    async def _work(self, link: Connection) -> None:
        if not (isinstance(reply := await link.request(1, 13, []), list) and reply[:1] == [0]):
            raise Refused("S1F13 was denied; enable communication on the equipment")
        for report in self._reports.values():
            await report.set_up(link, afresh=self._afresh)
        if self.config.spool:
            await link.request(6, 23, item("U1", 0))
        self.trouble, self._afresh = None, False
        self.log.info("communicating", host=self.config.host, port=self.config.port)
        if recipe := self.config.recipe:
            await (self._write_recipes if self.config.run else self._write_actions)(link, recipe)

    async def _write_recipes(self, link: Connection, config: RecipeConfig) -> None:
        """The full loop. A run stays owed until the equipment has answered its recipe."""
        while True:
            self._news.clear()
            if not self._owed:
                await self._news.wait()
                continue
            run, deadline = self._owed[0]
            left = deadline - time.monotonic()
            if left <= 0 or not await finished(run.answer, left):
                why = "" if run.answer.done() else f": {self._session.silence}"
                self._alarm(
                    "no_recipe", f"none was written within {config.timeout:g} s{why}", run.id
                )
            elif error := run.answer.exception():
                self._alarm("no_recipe", str(error), run.id)
            elif recipe := run.answer.result():  # there is none in shadow mode
                if config.command is not None and config.run_id_parameter is None:
                    # Repeated after a cut, a command that names no run could start the wrong one.
                    self._owed.popleft()
                    await self._write(link, config, recipe, run.id)
                    continue
                await self._write(link, config, recipe, run.id)
            self._owed.popleft()

    async def _write_actions(self, link: Connection, config: RecipeConfig) -> None:
        """The simple loop. A command brings a new action without any event, so keep looking."""
        written = None
        while True:
            self._news.clear()
            newest = self._session.action("")
            try:
                await finished(newest)
            finally:
                newest.cancel()
            if (recipe := newest.result()) and recipe is not written:
                await self._write(link, config, written := recipe, None)
            with suppress(TimeoutError):
                async with asyncio.timeout(0.5):
                    await self._news.wait()

    async def _write(
        self, link: Connection, config: RecipeConfig, recipe: Recipe, run_id: str | None
    ) -> None:
        try:
            await write_recipe(link, config, self.config.id_format, recipe.inputs, run_id)
        except Refused as refusal:
            self._alarm("recipe_refused", f"the recipe did not take effect: {refusal}", run_id)
