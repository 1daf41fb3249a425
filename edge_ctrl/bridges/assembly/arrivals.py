"""What came between two triggers, and so which run each value is of."""

from collections import Counter
from collections.abc import Hashable

from edge_ctrl.bridges.assembly.samples import Sample, Table

_BURST = 0.25
"""Seconds within which messages are taken to have been sent together."""


class Arrivals:
    """`per_run` has the addresses that are sent once for each run, and `id` that of its name."""

    def __init__(self, per_run: set[Hashable], outputs: set[Hashable], id: Hashable) -> None:
        self._per_run, self._outputs, self._id = per_run, outputs, id
        self.overdue: set[Hashable] = set()
        """What the last run lacked. It may yet come, and be that run's."""
        self._fired_at: float | None = None
        self._counts: Counter[Hashable] = Counter()
        self._changes: Counter[Hashable] = Counter()
        self._versions: Counter[Hashable] = Counter()
        self._since_id: set[Hashable] = set()
        self._early: dict[Hashable, bool] = {}
        """What came before any output, and whether it had changed."""
        self._overtaken: set[Hashable] = set()
        self._scanned = False

    def hear(self, address: Hashable, sample: Sample, before: Sample | None) -> None:
        changed = not sample.same(before)
        self._counts[address] += 1
        self._changes[address] += changed
        if address == self._id and changed:
            self._since_id.clear()
        self._since_id.add(address)
        if sample.blank:
            return
        if address not in self._outputs and address != self._id:
            if not any(self._versions[output] for output in self._outputs):
                self._early[address] = changed or self._early.get(address, False)
            elif changed and address in self._early:
                self._overtaken.add(address)
        self._versions[address] += changed

    @property
    def whole(self) -> bool:
        return self._per_run <= self._counts.keys()

    def repeated(self, *, old: bool) -> None:
        """The trigger was sent again, in a scan or as a duplicate, and so was what came with it.

        `old` says that the id and the outputs are the last run's.
        """
        for address in (self._outputs | {self._id}) & self._per_run:
            if old or not self._changes[address]:
                del self._counts[address], self._changes[address]
        self._scanned = True
        self._forget_versions()

    def take(
        self, trigger: Sample, values: Table, missed: int
    ) -> tuple[set[Hashable], set[Hashable], set[Hashable]]:
        """At a trigger: what is firm, what was sent for this run, and what may be of the next."""
        sent, renamed = set(self._counts), self._changes[self._id] > 1
        midway = ((self._fired_at or 0.0) + trigger.arrived) / 2
        sent -= {a for a in self.overdue & sent if values[a].arrived < midway}
        # After a run without a trigger, what was sent only once may be from that run.
        counts = {address: self._counts[address] for address in self._per_run & sent}
        if (missed or renamed) and max(counts.values(), default=0) > 1:
            named = self._since_id if renamed else set()
            sent -= {a for a, count in counts.items() if count == 1 and a not in named}
        if missed and self._fired_at is not None:  # so may what came long before the trigger
            period = (trigger.arrived - self._fired_at) / (missed + 1)
            earliest = trigger.arrived - max(period / 2, _BURST)
            sent -= {address for address in counts if values[address].arrived < earliest}
        firm = {a for a in sent if self._changes[a] or (counts.get(a) == 1 and not self._scanned)}
        runs = max(missed + 1, self._versions[self._id])
        ahead = {a for a in self._per_run if self._versions[a] - (a in self.overdue) > runs}
        overtaken = self._overtaken & self._per_run if runs == 1 and not self.overdue else set()
        # Such a value is the next run's early one, so a PLC that is always ahead stays in view.
        carried = {a: True for a in overtaken if self._early[a] and self._fired_at is not None}
        self.clear()
        self._early, self._fired_at = carried, trigger.arrived
        return firm, sent, ahead | overtaken

    def clear(self) -> None:
        for seen in (self._counts, self._changes, self._since_id):
            seen.clear()
        self._scanned = False
        self._forget_versions()

    def _forget_versions(self) -> None:
        for seen in (self._versions, self._early, self._overtaken):
            seen.clear()
