"""The client for code that may block."""

from concurrent.futures import Future, wait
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


class Client(BaseClient):
    """`with Client("cmp-1", host) as client:`, then `recipe` and `report` for each run."""

    def __enter__(self) -> Self:
        self._session.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def recipe(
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
        self._wait(question.answer, timeout)
        return self._recipe(question, fallback)

    def trace(self, run_id: RunId, sensors: Sensors, *, timeout: float | None = None) -> Prediction:
        """Send what the sensors read during an announced run, and get what it should measure."""
        trace = self._send("trace", run_id, sensors=sensors)
        self._wait(trace.answer, timeout)
        return self._prediction(trace)

    def report(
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
        self._confirm(self._wait(answer, timeout) if wait else answer, waited=wait)

    def maintenance(
        self, id: str | None = None, *, context: Context | None = None, timeout: float | None = None
    ) -> Repeat | None:
        """Report that a new path starts: for the whole tool, or for the part in `context`."""
        order = self._send("event", id, type="maintenance", context=context)
        self._wait(order.answer, timeout)
        return self._obeyed(order, named=id is not None)

    def command(
        self, type: str, id: str | None = None, *, timeout: float | None = None, **fields: Any
    ) -> Repeat | None:
        """Give a command, as in `command("set_target", targets={"depth": 91})`."""
        order = self._send("command", id, type=type, **fields)
        self._wait(order.answer, timeout)
        return self._obeyed(order, named=id is not None)

    def flush(self, timeout: float | None = None) -> None:
        """Wait until everything that was sent has been answered."""
        self._confirm(self._wait(self._open_session().settled(), timeout))

    def _wait(self, answer: Future[Recipe | None], timeout: float | None) -> Future[Recipe | None]:
        wait([answer], self._seconds(timeout))
        return answer
