"""One section's trigger, and the message that its values make."""

import zlib
from collections.abc import Hashable, Mapping
from typing import Any
from uuid import uuid4

from edge_ctrl.bridges.assembly.arrivals import Arrivals
from edge_ctrl.bridges.assembly.closing import Closing
from edge_ctrl.bridges.assembly.config import TagTool, Triggered
from edge_ctrl.bridges.assembly.judge import Judge
from edge_ctrl.bridges.assembly.samples import Sample, Table
from edge_ctrl.bridges.assembly.triggers import Firing, Seen, Trigger
from edge_ctrl.bridges.values import Lost, Note, Past, message, text


class Gatherer:
    """`memory` is all that must outlast a restart. It moves on only when a run is dealt with."""

    def __init__(
        self, source: Triggered[Any], config: TagTool[Any], memory: dict[str, Any]
    ) -> None:
        self.source, self._config, self.memory = source, config, memory
        self.closing: Closing | None = None
        self.trigger = Trigger(source, memory)
        self._judge = judge = Judge(source, config)
        self._own = judge.own
        self._id = next(iter(source.addresses("run_id", "id")), None)
        self._telling = source.addresses("run_id", "id", "outputs")
        self._arrivals = Arrivals(judge.per_run, judge.outputs, self._id)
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
        old = mark == self._mark(last.values) if last else trigger.was_last(mark)
        repeats = trigger.repeats(sample)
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
            mark, level = self._mark(closing.values), memory.get("level")
            judged = self.trigger.without_news(firing) if self._idle(closing, mark) else firing
            self.trigger.settle(firing, mark)
            if judged is None:
                return []
            closing.firing = judged
            if firing.missed and channel != "trace":
                why = f"the counter leapt from {level} to {firing.level}"
                notes.append(Lost(channel, why, count=firing.missed))
        name, last = self._name(closing), memory.get("id")
        if firing.unsure and (self._id is None or name == last) and channel != "run":
            return notes
        memory.pop("open", None)
        overdue = self._arrivals.overdue = self._judge.per_run - closing.sent
        if not closing.trigger.replayed or name != last:
            memory["id"] = name
        since, memory["time"] = memory.get("time"), closing.trigger.time or memory.get("time")
        try:
            self._judge.check(closing, self._last, since, hurried=hurried)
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

    def _idle(self, closing: Closing, mark: int | None) -> bool:
        """Whether the values that tell one run from another are blank, or still the last run's."""
        if mark is None:
            return bool(self._telling)
        if closing.trigger.replayed:
            return self.trigger.was_last(mark)
        return not closing.firm.intersection(self._telling)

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
