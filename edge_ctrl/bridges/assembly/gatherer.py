"""One section's trigger, and the judgement of whether its values make a message."""

import zlib
from collections.abc import Hashable, Mapping
from typing import Any
from uuid import uuid4

from edge_ctrl.bridges.assembly.arrivals import Arrivals
from edge_ctrl.bridges.assembly.closing import Closing
from edge_ctrl.bridges.assembly.config import TagTool, Triggered
from edge_ctrl.bridges.assembly.samples import Sample, Table
from edge_ctrl.bridges.assembly.triggers import Firing, Seen, Trigger
from edge_ctrl.bridges.values import Lost, Note, Past, message, text

_PER_RUN = ("run_id", "id", "feedforward", "inputs", "outputs")


class Gatherer:
    """`memory` is all that must outlast a restart. It moves on only when a run is dealt with."""

    def __init__(
        self, source: Triggered[Any], config: TagTool[Any], memory: dict[str, Any]
    ) -> None:
        self.source, self._config, self.memory = source, config, memory
        self.closing: Closing | None = None
        self.trigger = Trigger(source, memory)
        self._own = set(source.addresses()) - set(source.addresses("sensors"))
        self._outputs = set(source.addresses("outputs"))
        self._id = next(iter(source.addresses("run_id", "id")), None)
        self._telling = source.addresses("run_id", "id", "outputs")
        others = [other for other in config.triggered() if other is not source]
        self._shared = {address for other in others for address in other.addresses()}
        every_run = config.publishing == "every_run"
        self._per_run = {
            tag.address
            for key, _, tag in source.places()
            if key in _PER_RUN and every_run and not tag.held
        }
        self._arrivals = Arrivals(self._per_run, self._outputs, self._id)
        self._last: Closing | None = None

    @property
    def whole(self) -> bool:
        """Whether a run is settling, and none of its values is merely taken to be unchanged."""
        return self.closing is not None and self._own <= self.closing.sent

    def hear(self, address: Hashable, sample: Sample, before: Sample | None) -> None:
        """A value has come, in place of `before`."""
        if address not in self._own or (self.closing and self.closing.take(address, sample)):
            return
        if not sample.replayed:
            self._arrivals.hear(address, sample, before)

    def fires(self, sample: Sample, table: Mapping[Hashable, Sample]) -> Firing | None:
        """Whether this value of the trigger fires. `table` has the values that stand with it."""
        trigger = self.trigger
        last, mark = self.closing or self._last, self._mark(table)
        old, repeats = last is not None and mark == self._mark(last.values), trigger.repeats(sample)
        if self.source.kind == "counter":
            fresh = not (old or sample.replayed or mark is None)
            firing = trigger.count(sample, Seen(mark, fresh, self._arrivals.whole))
        else:
            firing = trigger.flag(sample, closing=bool(self.closing))
        if firing or sample.replayed or sample.level() is None:
            return firing
        if repeats:
            self._arrivals.repeated(old=old)
        elif self.source.kind == "counter":
            self._arrivals.clear()  # they came with a reset, or with a duplicate
        return None

    def open(self, trigger: Sample, table: Table, firing: Firing) -> None:
        values = {address: table[address] for address in self._own & table.keys()}
        firm, sent, ahead = self._arrivals.take(trigger, values, firing.missed)
        due = trigger.arrived + (0 if firing.doubt else self._config.settle)
        self.closing = Closing(trigger, due, values, firm, sent, ahead, firing)
        if self.source.kind != "counter" and not firing.unsure:
            self.memory["open"] = True

    def close(self, sensors: dict[Hashable, Any] | None, *, hurried: bool = False) -> list[Note]:
        """`hurried`: the trigger fired again before the settle time was over."""
        closing, channel, memory = self.closing, self.source.CHANNEL, self.memory
        assert closing
        self.closing, notes, firing = None, list[Note](), closing.firing
        if self.source.kind == "counter":
            if firing.missed and channel != "trace":
                why = f"its counter leapt from {memory.get('level')} to {firing.level}"
                notes.append(Lost(channel, why, count=firing.missed))
            self.trigger.settle(firing, self._mark(closing.values))
        name, last = self._name(closing), memory.get("id")
        if firing.unsure and (self._id is None or name == last) and channel != "run":
            return notes
        memory.pop("open", None)
        overdue = self._arrivals.overdue = self._per_run - closing.sent
        if not closing.trigger.replayed or name != last:
            memory["id"] = name
        try:
            self._check(closing, hurried)
            if sensors is None:
                raise ValueError("the bridge did not see the whole of the run")
            values = {address: sample.value for address, sample in closing.values.items()}
            made = message(self.source, values | sensors, name)
        except ValueError as error:
            # An id that may be another run's would mark that run as gone.
            known = name != last and not (self._id and (self._id in overdue or closing.ahead))
            return [*notes, Lost(channel, str(error), name if known else None)]
        finally:
            self._last = closing
        return [*notes, Past(made) if self._may_have_left(closing) else made]

    def interrupt(self) -> list[Note]:
        """Values may have been missed. A counter tells later what was lost, but a flag cannot."""
        self.closing = None
        self.trigger.forget()
        self._arrivals.clear()
        if self.memory.pop("open", None) and self.source.CHANNEL != "run":
            return [Lost(self.source.CHANNEL, "the link ended just after its trigger")]
        return []

    def _mark(self, values: Mapping[Hashable, Sample]) -> int | None:
        telling = [values[address] for address in self._telling if address in values]
        if all(sample.blank for sample in telling):
            return None
        return zlib.crc32(repr([sample.value for sample in telling]).encode())

    def _name(self, closing: Closing) -> str | None:
        if self._id is None:
            if self.source.kind != "counter" or self.source.CHANNEL == "event":
                return uuid4().hex
            lap, level = self.memory.get("lap"), closing.firing.level
            return f"{level}-{lap + 1}" if lap else str(level)
        try:
            return text(self._id, closing.values[self._id].value)
        except (KeyError, ValueError):
            return None

    def _may_have_left(self, closing: Closing) -> bool:
        """A counter that ticked unseen does not say that its run still waits."""
        recipe = self._config.recipe
        unseen = closing.trigger.replayed and self.source.kind == "counter"
        return self.source.CHANNEL == "run" and unseen and not (recipe and recipe.run_id)

    def _check(self, closing: Closing, hurried: bool) -> None:
        """Raise ValueError unless all values are good, and are of this one run."""
        trigger, values = closing.trigger, closing.values
        if closing.firing.doubt:
            raise ValueError(closing.firing.doubt)
        if unknown := self._own - values.keys():
            raise ValueError(f"no value has come for {_listed(unknown)}; check the address")
        if bad := [f"{a} ({sample.bad})" for a, sample in values.items() if sample.bad]:
            raise ValueError(f"the quality is bad of {_listed(set(bad))}")
        mixed = closing.changed_again & self._outputs if not hurried else set()
        if closing.late:
            mixed |= closing.late if hurried else closing.changed_again - self._shared
        if mixed:
            raise ValueError(
                f"the values may be of two runs, since {_listed(mixed)} changed after the "
                "trigger; send the trigger last and set settle to 0, or leave more time"
            )
        asks = self.source.CHANNEL == "run"
        if trigger.replayed:
            times = [sample.time for sample in values.values()]
            if not asks and not (trigger.time and all(t and t <= trigger.time for t in times)):
                raise ValueError(
                    "its trigger came while the link was down, and the values may be a later run's"
                )
            return
        stale = {a for a in self._per_run - closing.sent if not (asks and values[a].replayed)}
        if stale:
            raise ValueError(
                f"{_listed(stale)} was not sent for this run, so it is stale; if it comes later "
                "raise settle, and if it is sent only on change set publishing: on_change"
            )
        if closing.firing.missed and not asks and (unsent := self._outputs - closing.sent):
            raise ValueError(f"{_listed(unsent)} may be stale, since messages were missed")
        if closing.ahead:
            raise ValueError(
                f"the values may be of two runs, since {_listed(closing.ahead)} came twice before "
                "the trigger; send it sooner, or set held: true if only the last value counts"
            )
        self._check_times(closing)

    def _check_times(self, closing: Closing) -> None:
        trigger, values, last = closing.trigger, closing.values, self._last
        times = {a: s.time for a, s in values.items() if s.time is not None}
        if trigger.time is not None and self._outputs:
            limit, ran = trigger.time + self._config.settle, self.source.addresses("inputs")
            if later := {a for a in {*ran, *self._outputs} if times.get(a, limit) > limit}:
                raise ValueError(
                    f"the values may be of two runs, since the time of {_listed(later)} is after "
                    "the trigger's; set the trigger last, or raise settle"
                )
            if last and (before := last.trigger.time) is not None and before < trigger.time:
                old = {
                    a
                    for a in self._outputs & self._per_run & times.keys()
                    if times[a] < before - self._config.settle or _resent(values[a], last, a)
                }
                if old:
                    raise ValueError(f"{_listed(old)} is stale: its time is an earlier run's")
        age = self._config.max_age
        if age and (old := {a for a in self._outputs if _age(values[a], trigger) > age}):
            raise ValueError(f"{_listed(old)} is stale: older than max_age, {age:g} s")


def _resent(sample: Sample, last: Closing, address: Hashable) -> bool:
    return sample.same(used := last.values.get(address)) and bool(used and used.time == sample.time)


def _age(sample: Sample, trigger: Sample) -> float:
    if sample.time is None or trigger.time is None:
        return trigger.arrived - sample.arrived
    return trigger.time - sample.time


def _listed(addresses: set[Any]) -> str:
    return ", ".join(sorted(map(str, addresses)))
