"""The values of one message, between its trigger and the end of the settle time."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from edge_ctrl.bridges.assembly.samples import Sample, Table


@dataclass
class Closing:
    """What was new at the trigger is firm. What was not may still come, and then is firm too.

    A firm value that changes shows that the next run has begun, so nothing more is taken.
    """

    trigger: Sample
    level: int
    due: float
    values: Table
    firm: set[Hashable]
    sent: set[Hashable]
    """The addresses that were sent for this run, changed or not."""
    missed: int = 0
    """How many firings were not seen before this one."""
    unsure: bool = False
    """A flag was up before a cut and after it, so this may be the firing that is known."""
    late: set[Hashable] = field(default_factory=set)
    changed_again: set[Hashable] = field(default_factory=set)

    def take(self, address: Hashable, sample: Sample) -> bool:
        """Whether a value that came after the trigger is of this run."""
        same, time = sample.same(self.values.get(address)), self.trigger.time
        dated = sample.time is not None and time is not None and sample.time <= time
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
