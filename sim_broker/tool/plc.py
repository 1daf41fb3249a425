"""A simulated PLC: a table of tags, and the logic of its handshake. A protocol carries them."""

import math
import threading
from collections.abc import Mapping
from typing import Any
from uuid import uuid4

from edge_ctrl.client import NoAnswer, Prediction, Recipe
from sim_broker.sensors import Sensed
from sim_broker.tool import plc_tags as tag
from sim_broker.tool.bridged import BridgedLink
from sim_broker.tool.links import Job, Part
from sim_broker.tool.player import Player

_FLAG_PATIENCE = 5.0
"""Seconds for which a run waits after its trace, to hear whether it is to be measured."""


class PlcLink(BridgedLink):
    """A protocol gives `send`, and calls `write` for what the host writes.

    A run raises a flag, and is made when a new handshake comes while the recipe names that run.
    """

    def __init__(self, player: Player) -> None:
        super().__init__(player.scenario, player.signals)
        self.tags = tag.PlcTags(player)
        self.table = dict(self.tags.initial)
        self.lock = threading.Condition()
        """Guards the table. Hold it to send the whole table in step with its changes."""
        self._started: Recipe | None = None
        self._flagged = False

    def send(self, values: Mapping[str, Any]) -> None:
        """Pass on what one scan has set, changed or not, in this order: a trigger is last.

        It is called on any thread with `lock` held, so it must not wait for one that may `write`.
        """
        raise NotImplementedError

    def write(self, name: str, value: Any) -> bool:
        """Take the host's value, from any thread. False if this tag cannot be given that value."""
        if name not in self.tags.writable:
            return False
        try:
            value = type(self.table[name])(value)
        except (TypeError, ValueError, OverflowError):
            return False
        with self.lock:
            self.table[name] = value
            self._flagged |= name == tag.MEASURE
            if name == tag.HANDSHAKE:
                self._shake(value)
            self._set({self.tags.taken[k]: value for k, v in self.tags.recipe.items() if v == name})
            self.lock.notify_all()
        return True

    def start_by_hand(self, run_id: str) -> None:
        with self.lock:
            super().start_by_hand(run_id)
            self.lock.notify_all()

    def begin(self) -> None:
        self.maintenance()

    def maintenance(self, part: Part = None) -> None:
        parts = {name: (part or {}).get(key, "") for key, name in self.tags.parts.items()}
        self._count(tag.MAINTENANCES, {tag.MAINTENANCE_ID: uuid4().hex} | parts)

    def recipe(self, job: Job) -> Recipe:
        known = {self.tags.context[name]: value for name, value in job.context.items()}
        known |= self._numbers(self.tags.feedforward, job.feedforward)
        timeout = self._scenario.timeout
        with self.lock:
            self._started = None
            self._set({tag.RUN_ID: job.run_id, **known, tag.WAITING: True})
            self.lock.wait_for(
                lambda: self._started or job.run_id in self.by_hand, min(timeout, 1e6)
            )
            if self._started:
                return self._started
            self._set({tag.WAITING: False})
            why = f"no host came to start run {job.run_id} in {timeout:g} s; see the bridge's log"
            if job.run_id in self.by_hand:
                why = "it was started by hand"
            elif not self._scenario.fallback:
                raise NoAnswer(why)
            return Recipe(self._inputs(), "fallback", fallback=why)

    def trace(self, job: Job, sensors: Sensed) -> Prediction | None:
        """A PLC hears nothing of a prediction but whether to measure the run."""
        with self.lock:
            self._flagged = False
            values = self._numbers(self.tags.sensors, sensors)
            self._count(tag.TRACES, {tag.TRACE_ID: job.run_id} | values)
            if self.tags.sampling and self.lock.wait_for(lambda: self._flagged, _FLAG_PATIENCE):
                return Prediction({}, measure=self.table[tag.MEASURE])
        return None

    def report(
        self, job: Job, inputs: dict[str, float], outputs: dict[str, Any], *, departed: bool = False
    ) -> None:
        values = self._numbers(self.tags.inputs, inputs) | self._numbers(self.tags.outputs, outputs)
        self._count(tag.RESULTS, {tag.RESULT_ID: job.run_id, tag.GAUGE: job.gauge or ""} | values)

    def _shake(self, number: int) -> None:
        table = self.table
        self.starts.append(table[tag.RECIPE_ID])
        named = table[tag.WAITING] and table[tag.RECIPE_ID] == table[tag.RUN_ID]
        starts = named and number != table[tag.ACKNOWLEDGE]
        if starts:
            measure = table[tag.MEASURE] if self.tags.sampling else None
            self._started = Recipe(self._inputs(), "started", measure=measure)
        self._set({tag.ACKNOWLEDGE: number} | ({tag.WAITING: False} if starts else {}))

    def _inputs(self) -> dict[str, float]:
        return {signal: self.table[name] for signal, name in self.tags.recipe.items()}

    def _numbers(self, group: dict[str, str], values: Mapping[str, Any]) -> dict[str, Any]:
        """In each tag's type, with NaN for what is missing."""
        found = {}
        for signal, name in group.items():
            value = values.get(signal)
            sites = value if isinstance(value, list) else [value]
            numbers = [math.nan if site is None else float(site) for site in sites]
            found[name] = numbers if isinstance(self.tags.initial[name], list) else numbers[0]
        return found

    def _count(self, counter: str, values: dict[str, Any]) -> None:
        with self.lock:
            self._set(values | {counter: self.table[counter] + 1})

    def _set(self, values: dict[str, Any]) -> None:
        if values:
            self.table |= values
            self.send(values)
