"""The daemon's loop with no broker and no store, for benchmarks, notebooks and tests."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.checkpoints import COPIED_A_RUN
from edge_ctrl.loop.decide import decide
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.ledger import RECENT
from edge_ctrl.loop.profiles import means
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.setup import configure
from edge_ctrl.loop.state import ORIGIN, WHOLE, Hold
from edge_ctrl.loop.student import Origin
from edge_ctrl.messages.outgoing import Answer
from rlpc_core import Run
from rlpc_core.virtual.metrology import Traced


class Rehearsal:
    """One tool. Give it its messages, and it gives what the daemon would publish.

    With `lean`, it gives the same recipes sooner and in bounded memory: they have only `inputs` and
    `status`, no action follows a measurement, and only the last `lean` runs are sure to be known.
    """

    def __init__(
        self,
        spec: ToolConfig | dict[str, Any],
        history: Iterable[Run | Traced] | Origin = (),
        tool: str = "tool",
        *,
        lean: int | None = None,
    ) -> None:
        self.action: dict[str, Any] | None = None
        """The newest action, of whichever context."""
        self._ledger = _MemoryLedger(lean)
        config = ToolConfig.model_validate(spec)
        origin = history if isinstance(history, Origin) else Origin.of(config, history)
        self._tool, effects = configure(tool, config, None, self._ledger, lambda: origin, 0.0)
        self._apply("config", effects)
        if lean:
            self._tool.lean = True
            self._tool.learner.checkpoints.weigh(COPIED_A_RUN * RECENT)  # as seldom as can be

    @property
    def holds(self) -> list[Hold]:
        """The holds that are in force, each part's and then the whole tool's."""
        state = self._tool.state
        return state.held_parts + ([Hold(WHOLE, state.hold, state.proven)] if state.hold else [])

    def send(self, channel: str, message: Any) -> list[Answer]:
        """The answers to one message, each with its `channel`, `body` and `context`."""
        return self._apply(channel, decide(self._tool, channel, message, self._ledger, 0.0))

    def forecast(self, run_id: str) -> dict[str, float]:
        """What the controller now expects of a run with known inputs. NaN where it cannot say."""
        tool, record = self._tool, self._ledger.run(run_id)
        if record is None or record.inputs is None:
            raise KeyError(f"run {run_id!r} has no inputs on record")
        place = tool.learner.place_of(record, tool.key_of(record.context) or "")
        inputs = tool.spec.signals.input_array(record.inputs)
        return means(tool.spec.signals, tool.learner.controller.forecast(inputs, place).mean)

    def _apply(self, channel: str, effects: Effects) -> list[Answer]:
        self._ledger.apply(channel, effects)
        for answer in effects.answers:
            if answer.retained:
                self.action = answer.body
        return effects.answers


class _MemoryLedger:
    def __init__(self, kept: int | None) -> None:
        self._kept, self._rejections = kept, 0
        self._by_id: dict[str, list[RunRecord]] = {}
        self._runs: list[RunRecord] = []
        self._orders: dict[tuple[str, str | None], str] = {}
        self._checkpoints: list[tuple[int, bool, dict[str, Any]]] = []

    def run(self, run_id: str, before: int | None = None) -> RunRecord | None:
        namesakes = reversed(self._by_id.get(run_id, ()))
        return next((run for run in namesakes if before is None or run.run < before), None)

    def order(self, channel: str, order_id: str) -> str | None:
        return self._orders.get((channel, order_id))

    def rejections(self) -> int:
        return self._rejections

    def runs_from(self, run: int) -> Iterator[RunRecord]:
        return iter(self._runs[bisect_left(self._runs, run, key=lambda record: record.run) :])

    def checkpoint(self, run: int) -> tuple[int, dict[str, Any]] | None:
        count = self._checkpoints_to(run)
        return (self._checkpoints[count - 1][0], self._checkpoints[count - 1][2]) if count else None

    def apply(self, channel: str, effects: Effects) -> None:
        self._rejections += effects.outcome == "rejected"
        if record := effects.record:
            self._keep(record, [run for _, run in effects.moved])
        if effects.order:
            self._orders[channel, effects.key] = effects.order
        if effects.rewound_to is not None:
            del self._checkpoints[self._checkpoints_to(effects.rewound_to) :]
        for checkpoint in effects.checkpoints:
            self._checkpoints.append(checkpoint)
            old = self._checkpoints_to(checkpoint[0] - RECENT) - 1
            if old >= 0 and not self._checkpoints[old][1]:
                del self._checkpoints[old]
        if self._kept and len(self._runs) > 2 * self._kept:
            self._forget(self._runs[-self._kept].run)

    def _forget(self, run: int) -> None:
        """Drop the runs before this one, and the checkpoints that lead on to them."""
        for record in self._runs[: bisect_left(self._runs, run, key=lambda record: record.run)]:
            self._by_id.pop(record.run_id, None)
        self._runs = list(self.runs_from(run))
        self._checkpoints = [each for each in self._checkpoints if not ORIGIN < each[0] < run]

    def _keep(self, record: RunRecord, moved: list[RunRecord]) -> None:
        """A run that is kept already was changed in place."""
        if moved or not self._runs or record.run > self._runs[-1].run:
            self._rejections = self._rejections if moved else 0
            for _ in moved:
                self._by_id[self._runs.pop().run_id].pop()
            for run in (record, *moved):
                self._runs.append(run)
                self._by_id.setdefault(run.run_id, []).append(run)

    def _checkpoints_to(self, run: int) -> int:
        return bisect_right(self._checkpoints, run, key=lambda checkpoint: checkpoint[0])
