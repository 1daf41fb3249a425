"""The client for asyncio code."""

import asyncio
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from edge_ctrl.client.answers import Prediction, Recipe, Repeat
from edge_ctrl.client.base import (
    BaseClient,
    Context,
    Fallback,
    Numbers,
    Outputs,
    RunId,
    Sensors,
    Time,
)


class AsyncClient(BaseClient):
    """`Client`, with `async with` and `await`. Cancelling a call does not recall its message."""

    async def __aenter__(self) -> Self:
        self._session.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self._close)

    async def recipe(
        self,
        run_id: RunId | None = None,
        *,
        context: Context | None = None,
        feedforward: Numbers | None = None,
        period: int | None = None,
        time: Time | None = None,
        timeout: float | None = None,
        fallback: Fallback = None,
    ) -> Recipe:
        """Announce a run and get its recipe or, with no `run_id`, read the newest action."""
        question = self._ask(
            run_id, timeout, context=context, feedforward=feedforward, period=period, time=time
        )
        await self._wait(question.answer, timeout)
        return self._recipe(question, fallback)

    async def trace(
        self, run_id: RunId, sensors: Sensors, *, timeout: float | None = None
    ) -> Prediction:
        """Send what the sensors read during an announced run, and get what it should measure."""
        trace = self._send("trace", run_id, sensors=sensors)
        await self._wait(trace.answer, timeout)
        return self._prediction(trace)

    async def report(
        self,
        run_id: RunId,
        outputs: Outputs,
        *,
        timeout: float | None = None,
        wait: bool = True,
        **fields: Any,
    ) -> None:
        """Report a measurement. `fields` are the message's others, such as `inputs` or `time`."""
        answer = self._report(run_id, outputs=outputs, **fields)
        self._confirm(await self._wait(answer, timeout) if wait else answer, waited=wait)

    async def maintenance(
        self, id: str | None = None, *, context: Context | None = None, timeout: float | None = None
    ) -> Repeat | None:
        """Report that a new path starts: for the whole tool, or for the part in `context`."""
        order = self._send("event", id, type="maintenance", context=context)
        await self._wait(order.answer, timeout)
        return self._obeyed(order, named=id is not None)

    async def command(
        self, type: str, id: str | None = None, *, timeout: float | None = None, **fields: Any
    ) -> Repeat | None:
        """Give a command, as in `command("set_target", targets={"depth": 91})`."""
        order = self._send("command", id, type=type, **fields)
        await self._wait(order.answer, timeout)
        return self._obeyed(order, named=id is not None)

    async def flush(self, timeout: float | None = None) -> None:
        """Wait until everything that was sent has been answered."""
        self._confirm(await self._wait(self._open_session().settled(), timeout))

    async def _wait(
        self, answer: Future[Recipe | None], timeout: float | None
    ) -> Future[Recipe | None]:
        await finished(answer, self._seconds(timeout))
        return answer


async def finished(future: Future[Any], timeout: float | None = None) -> bool:
    """Wait for another thread's future. Unlike `wrap_future`, this never cancels it."""
    loop, done = asyncio.get_running_loop(), asyncio.Event()

    def wake(_: object) -> None:
        with suppress(RuntimeError):  # the loop may have ended before a late answer
            loop.call_soon_threadsafe(done.set)

    future.add_done_callback(wake)
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout):
            await done.wait()
    return future.done()
