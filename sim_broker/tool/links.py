"""Where a simulated tool gets its recipes, and sends its readings."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from edge_ctrl.client import Client, NoAnswer, Prediction, Recipe, Rejected, Retired
from rlpc_core import Signals
from sim_broker.sensors import Sensed
from sim_broker.tool.scenario import Scenario

_QUIET_SECONDS = 3.0
_Answer = TypeVar("_Answer")

Part: TypeAlias = dict[str, str] | None
"""Such as {"chamber": "A"}. Empty or None stands for the whole tool."""


class Job(NamedTuple):
    """What is known of a run before it starts."""

    run_id: str
    period: int
    context: dict[str, str]
    feedforward: dict[str, float]
    gauge: str | None = None
    """The gauge that will measure it, if any does. A controller hears of it with the reading."""

    @property
    def known(self) -> dict[str, Any]:
        """The fields that tell the controller of it."""
        return {"context": self.context or None, "feedforward": self.feedforward or None}

    def metrology(
        self, inputs: dict[str, float], *, full: bool, departed: bool, gaps: bool
    ) -> dict[str, Any]:
        """What goes with its reading. After `gaps`, the simple loop cannot count the period."""
        fields: dict[str, Any] = {"gauge": self.gauge} if self.gauge else {}
        if full:
            return fields | ({"inputs": inputs} if departed else {})
        return fields | {"inputs": inputs, **self.known} | ({"period": self.period} if gaps else {})


class Alarm(NamedTuple):
    """What an `alarm` message says."""

    type: str
    detail: str

    @classmethod
    def of(cls, message: dict[str, Any]) -> "Alarm":
        return cls(str(message.get("type")), str(message.get("detail", "")))


class Link:
    """No controller: recipes are drawn at random within `explore` of the initial one."""

    def __init__(self, scenario: Scenario, signals: Signals) -> None:
        self._scenario, self._signals = scenario, signals
        self._random = np.random.default_rng([scenario.seed, *b"recipes"])

    def begin(self) -> None:
        """Make sure that the controller, too, is at the start of a path."""

    def recipe(self, job: Job) -> Recipe:
        s = self._signals.at(self._signals.context_key(job.context))
        low, high = np.clip([s.initial - s.explore, s.initial + s.explore], s.low, s.high)
        inputs = self._random.uniform(low, high).tolist()
        return Recipe(dict(zip(s.input_names, inputs, strict=True)), "open loop")

    def trace(self, job: Job, sensors: Sensed) -> Prediction | None:
        """Hand over what the sensors read in a run. Gives the controller's answer, if one comes."""
        return None

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        """Hand over a reading, or raise `Rejected`. `departed` inputs are not the recipe's."""

    def maintenance(self, part: Part = None) -> None:
        """Say that a new path starts, for the tool or for one part of its hardware."""

    def resume(self, part: Part = None) -> None:
        """As an operator, tell the controller to go on after a hold."""

    def finish(self) -> None:
        """Wait for what is still unanswered."""

    def alarms(self) -> list[Alarm]:
        """The alarms that came since the last call."""
        return []


class MqttLink(Link):
    """The simple or the full loop, through an open client."""

    def __init__(self, scenario: Scenario, signals: Signals, client: Client) -> None:
        super().__init__(scenario, signals)
        self._client, self._full = client, scenario.full_loop
        self._last: dict[str, dict[str, float]] = {}
        self._gaps = not scenario.prompt

    def begin(self) -> None:
        self._start_path()
        if self._client.shadow:
            if not self._scenario.fallback:
                raise NoAnswer("the controller is in shadow mode and sets nothing; add --fallback")
            print("The controller is in shadow mode: running the initial recipe.", file=sys.stderr)

    def _start_path(self) -> None:
        # Only in the simple loop does the action tell where the controller stands.
        if not self._full and self._scenario.prompt:
            look = self._client.recipe
            if self._patiently(lambda seconds: look(timeout=seconds).period == 1, retry=None):
                return
        self._patiently(
            lambda seconds: self._client.maintenance(timeout=seconds), retry=self._client.flush
        )

    def recipe(self, job: Job) -> Recipe:
        key, fallback = repr(job.context), None
        if self._scenario.fallback:
            own = self._signals.at(self._signals.context_key(job.context))
            fallback = self._last.get(key, {signal.name: signal.initial for signal in own.inputs})
        known: dict[str, Any] = job.known if self._full else {}
        recipe = self._client.recipe(job.run_id if self._full else None, fallback=fallback, **known)
        self._last[key] = recipe.inputs
        return recipe

    def trace(self, job: Job, sensors: Sensed) -> Prediction | None:
        return self._tolerantly(lambda: self._client.trace(job.run_id, sensors))

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        fields = job.metrology(inputs, full=self._full, departed=departed, gaps=self._gaps)
        try:
            self._tolerantly(lambda: self._client.report(job.run_id, outputs, **fields))
        except Rejected:
            self._gaps = True
            raise

    def maintenance(self, part: Part = None) -> None:
        self._tolerantly(lambda: self._client.maintenance(context=part or None))

    def resume(self, part: Part = None) -> None:
        self._tolerantly(lambda: self._client.command("resume", context=part or None))

    def finish(self) -> None:
        self._client.flush()

    def alarms(self) -> list[Alarm]:
        return [Alarm.of(alarm) for alarm in self._client.take_alarms()]

    def _tolerantly(self, call: Callable[[], _Answer]) -> _Answer | None:
        try:
            return call()
        except NoAnswer:
            if not self._scenario.fallback:
                raise
            return None

    def _patiently(
        self, call: Callable[[float], object], retry: Callable[[float], object] | None
    ) -> object:
        """The first contact, which says what it is waiting for if that takes long."""
        timeout = self._scenario.timeout
        if timeout > _QUIET_SECONDS:
            try:
                return call(_QUIET_SECONDS)
            except NoAnswer as silence:
                if self._client.shadow:
                    return None
                if isinstance(silence, Retired):  # there is nothing to wait for
                    return self._tolerantly(lambda: call(0))
                print(f"Waiting up to {timeout:g} s: {silence}", file=sys.stderr)
                call, timeout = retry or call, timeout - _QUIET_SECONDS
        return self._tolerantly(lambda: call(timeout))
