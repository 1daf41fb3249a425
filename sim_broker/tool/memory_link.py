"""A simulated tool's link to the daemon's loop in this process, with no broker and no store."""

from itertools import count
from typing import Any

from edge_ctrl.client import Prediction, Recipe, Rejected
from edge_ctrl.client.answers import read_prediction, read_recipe
from edge_ctrl.errors import Failure
from edge_ctrl.loop import Rehearsal
from rlpc_core import Signals
from sim_broker.sensors import Sensed
from sim_broker.tool.links import Alarm, Job, Link, Part
from sim_broker.tool.scenario import Scenario


class MemoryLink(Link):
    """The simple or the full loop, with the messages that `MqttLink` would send."""

    def __init__(self, scenario: Scenario, signals: Signals, loop: Rehearsal) -> None:
        super().__init__(scenario, signals)
        self._loop, self._full, self._gaps = loop, scenario.full_loop, not scenario.prompt
        self._heard: list[Alarm] = []
        self._orders = count(1)

    def begin(self) -> None:
        if self._full or self._gaps:
            self.maintenance()

    def recipe(self, job: Job) -> Recipe:
        if self._full:
            message = self._send("run", run_id=job.run_id, **job.known).get("recipe")
        else:
            message = self._loop.action
        if (recipe := read_recipe(message or {})) is None:
            raise Failure(f"the loop gave no recipe for run {job.run_id}")
        return recipe

    def trace(self, job: Job, sensors: Sensed) -> Prediction | None:
        message = self._send("trace", run_id=job.run_id, sensors=sensors).get("prediction")
        return read_prediction(message) if message else None

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        fields = job.metrology(inputs, full=self._full, departed=departed, gaps=self._gaps)
        self._send("metrology", run_id=job.run_id, outputs=outputs, **fields)

    def maintenance(self, part: Part = None) -> None:
        self._send(
            "event", id=f"order-{next(self._orders)}", type="maintenance", context=part or None
        )

    def resume(self, part: Part = None) -> None:
        self._send("command", id=f"order-{next(self._orders)}", type="resume", context=part or None)

    def alarms(self) -> list[Alarm]:
        heard, self._heard = self._heard, []
        return heard

    def _send(self, channel: str, **fields: Any) -> dict[str, Any]:
        """The answers to a message, by channel."""
        message = {key: value for key, value in fields.items() if value is not None}
        answers = self._loop.send(channel, message)
        self._heard += [Alarm.of(answer.body) for answer in answers if answer.channel == "alarm"]
        bodies = {answer.channel: answer.body for answer in answers}
        if rejection := bodies.get("rejected"):
            self._gaps = True
            raise Rejected(rejection["reason"], rejection["detail"])
        return bodies
