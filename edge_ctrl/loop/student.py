"""All that learns from a tool's runs: its controller, and its virtual metrology if it has any."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from edge_ctrl.config import ToolConfig
from rlpc_core import Controller, Review, Run, StateError
from rlpc_core.signals import Array
from rlpc_core.virtual.metrology import Traced, VirtualMetrology


class Student:
    """The two are taught together, and share one checkpoint."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self.virtual = VirtualMetrology(controller) if controller.signals.sensors else None

    def sense(self, traced: Traced) -> None:
        if self.virtual:
            self.virtual.sense(traced)

    def learn(self, run: Run, targets: Array | None = None) -> Review:
        if self.virtual:
            return self.virtual.learn(run, targets)
        return self.controller.learn_for(run, targets)

    def save(self, before: int) -> dict[str, Any]:
        """The state before this run. Traces from it on must be given again after a `restore`."""
        if self.virtual is None:
            return self.controller.save()
        self.virtual.settle(before)
        return self.controller.save() | {"virtual": self.virtual.save()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.controller.restore(state)
        if self.virtual and "virtual" in state:
            try:
                self.virtual.restore(state["virtual"])
            except (KeyError, IndexError, TypeError, ValueError) as error:
                raise StateError(f"this predictor's state cannot be read ({error!r})") from error


class Origin(NamedTuple):
    """What a history file teaches. Tools that are configured alike can share it."""

    runs: int
    end: tuple[int, int]
    learned: dict[str, Any] | None

    @classmethod
    def of(cls, spec: ToolConfig, history: Iterable[Run | Traced]) -> "Origin":
        return cls.taught_to(spec.make_controller(), history)

    @classmethod
    def taught_to(cls, controller: Controller, history: Iterable[Run | Traced]) -> "Origin":
        """A run's trace comes before its readings."""
        student, runs, end, counted = Student(controller), 0, (0, 0), -1
        for run in history:
            if isinstance(run, Traced):
                student.sense(run)
            else:
                student.learn(run)
                runs += run.place.run > counted  # a run comes once for each of its gauges
                counted = run.place.run
            paths = [run.place.path, *(part.path for part in run.place.parts)]
            end = (run.place.run + 1, max(end[1], max(paths) + 1))
        return cls(runs, end, student.save(end[0]) if end[0] else None)
