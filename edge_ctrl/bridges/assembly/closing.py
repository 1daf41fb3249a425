"""The values of one message, between its trigger and the end of the settle time."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from edge_ctrl.bridges.assembly.samples import Sample, Table
from edge_ctrl.bridges.assembly.triggers import Firing


@dataclass
class Closing:
    """What was new at the trigger is firm. What was not may still come, and then is firm too.

    A firm value that changes shows that the next run has begun, so nothing more is taken.
    """

    trigger: Sample
    due: float
    values: Table
    firm: set[Hashable]
    sent: set[Hashable]
    """The addresses that were sent for this run, changed or not."""
    ahead: set[Hashable]
    """Those whose values may be the next run's, which overtook the trigger."""
    firing: Firing
    late: set[Hashable] = field(default_factory=set)
    changed_again: set[Hashable] = field(default_factory=set)

    def take(self, address: Hashable, sample: Sample) -> bool:
        """Whether a value that came after the trigger is of this run."""
        held, time = self.values.get(address), self.trigger.time
        same = sample.same(held)
        dated = sample.time is not None and time is not None and sample.time <= time
        if dated and held and address in self.firm and held.time is not None:
            assert sample.time is not None
            if sample.time < held.time:
                return True  # an older value, delivered again
            dated = sample.time > held.time  # a coarse clock gives two runs one time
        if not dated:
            if address in self.firm and not same:
                self.changed_again.add(address)
            if address in self.firm or self.changed_again:
                return False
            if not same:
                self.late.add(address)
        self.values[address] = sample
        self.sent.add(address)
        if not same:
            self.firm.add(address)
        return True
