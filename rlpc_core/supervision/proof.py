"""The proven model: the controller as it would be without the readings that are in doubt."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rlpc_core.estimation.packing import plain
from rlpc_core.runs import Place, Run

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

MOST_LESSONS = 96
"""Beyond so many, the older half is settled as it stands. It bounds the time to learn again."""


class Lesson(NamedTuple):
    """A run as a controller is taught it."""

    run: Run
    jumped: list[int]
    """The positions in which it confirms a jump."""
    doubt: str | None = None
    """The lane whose trial it belongs to."""

    def teach(self, controller: "Controller") -> None:
        """Pass it to a controller, with no supervision."""
        if self.jumped:
            controller.shifted(self.run, self.jumped)
        controller.update(self.run)


class Proof:
    """It lasts while any trial is open, and all trials share it.

    For a tool of one piece, `model` is a copy that learns no more. With `hardware` it goes on
    learning from the parts that are not on trial. Runs must reach it in order, so when a part is
    cleared it starts again from its `base`, and is taught the lessons since.
    """

    def __init__(self, model: "Controller", *, shared: bool) -> None:
        self.model = model
        self._base = model.get_state() if shared else None
        self._lessons: list[Lesson] = []

    def learn(self, lesson: Lesson) -> None:
        """Hear what the controller was taught."""
        if self._base is not None:
            self._lessons.append(lesson)
            if len(self._lessons) > MOST_LESSONS:
                self._learn_again(MOST_LESSONS // 2)
            elif lesson.doubt is None:
                lesson.teach(self.model)

    def clear(self, lane: str) -> None:
        """A lane's readings have proved sound."""
        lessons = self._lessons = [
            each._replace(doubt=None) if each.doubt == lane else each for each in self._lessons
        ]
        doubted = (i for i, each in enumerate(lessons) if each.doubt is not None)
        self._learn_again(next(doubted, len(lessons)))

    def _learn_again(self, settled: int) -> None:
        """Start again, and move the base up past so many lessons."""
        self.model.set_state(self._base or {})
        earlier, self._lessons = self._lessons[:settled], self._lessons[settled:]
        for lessons in (earlier, self._lessons):
            for lesson in lessons:
                if lesson.doubt is None:
                    lesson.teach(self.model)
            if lessons is earlier:
                self._base = self.model.get_state()

    def strike(self, lane: str) -> None:
        """A lane's readings have proved false."""
        self._lessons = [each for each in self._lessons if each.doubt != lane]

    def without(self, lane: str, controller: "Controller") -> None:
        """Have a controller know all but what is in doubt in one lane."""
        controller.set_state(self.model.get_state() if self._base is None else self._base)
        for lesson in self._lessons:
            if lesson.doubt != lane:
                lesson.teach(controller)

    def save(self) -> list[Any]:
        """As JSON data."""
        lessons = [
            [run.place.save(), run.inputs.tolist(), plain(run.outputs.tolist()), [*jumped], doubt]
            for run, jumped, doubt in self._lessons
        ]
        return [self.model.get_state(), self._base, lessons]

    @classmethod
    def load(cls, state: list[Any], spare: "Controller") -> "Proof":
        """What `save` was called on. `spare` is a copy of the controller, to become the model."""
        spare.set_state(state[0])
        proof = cls(spare, shared=False)
        proof._base = state[1]
        proof._lessons = [
            Lesson(Run(Place.load(place), np.array(u), np.array(y, dtype=float)), [*jumped], doubt)
            for place, u, y, jumped, doubt in state[2]
        ]
        return proof
