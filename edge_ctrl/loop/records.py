"""What is on record of each run. It is plain data, stored under these field names.

A new field needs a default, so that what earlier releases stored still opens.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rlpc_core.parts import Ages


class Count(NamedTuple):
    """All that is needed to count a run again, should an earlier one be heard of after it."""

    run: int
    """This and the next three are the tool's counters, as the run before left them."""
    path: int
    period: int
    ages: Ages
    maintained: list[dict[str, str]]
    """The parts of each maintenance that was reported between the two runs."""
    moment: float | None = None
    """The `time` of its first message, in seconds."""
    reported: int | None = None
    """The `period` of that message."""


@dataclass
class RunRecord:
    """One run, announced or measured. These stay in the store, not in memory."""

    run: int
    """Its place in the tool's order of runs, from 0."""
    run_id: str
    path: int
    period: int
    """As published. With `hardware`, it is the age of the youngest part that the run is made on."""
    received: float
    """When it was first heard of, in Unix time."""
    time: str | None = None
    """The time that the tool gave."""
    context: dict[str, str] = field(default_factory=dict)
    feedforward: dict[str, float] = field(default_factory=dict)
    inputs: dict[str, float] | None = None
    """As reported, else as recommended. None if a run in shadow mode has not reported them."""
    recommended: dict[str, float] | None = None
    """The recipe that stood for this run; in shadow mode, what would have been done."""
    outputs: dict[str, float] = field(default_factory=dict)
    """Of an output with `sites`, this, `targets` and `forecast` have the mean over them."""
    targets: dict[str, float] = field(default_factory=dict)
    forecast: dict[str, tuple[float, float | None]] = field(default_factory=dict)
    """Output → the mean and the standard deviation that were expected of it."""
    alarms: list[str] = field(default_factory=list)
    announced: dict[str, Any] | None = None
    """What its `run` message said, to tell a repeat from a conflict."""
    recipe: dict[str, Any] | None = None
    """The answer to that message."""
    reported: bool = False
    """Whether any `metrology` came."""
    confirmed: list[str] = field(default_factory=list)
    """The inputs that `metrology` gave, which later metrology must not contradict."""
    withdrawn: list[dict[str, Any]] = field(default_factory=list)
    """The measurements that were withdrawn, as `readings.Readings.claims` gives them."""
    failed: bool = False
    """The controller failed on it, so it is recorded but not learned."""
    sites: dict[str, list[float | None]] = field(default_factory=dict)
    """The readings of each output with `sites`; None where one failed."""
    site_targets: dict[str, list[float]] = field(default_factory=dict)
    gauges: dict[str, str] = field(default_factory=dict)
    """Output → the gauge that measured it, where its `metrology` named one."""
    parts: list[tuple[str, str, int, int]] = field(default_factory=list)
    """With `hardware`: each part's name and value, and the run's path and period on it."""
    tool_period: int | None = None
    """With `hardware`: the run's number since the whole tool was maintained."""
    count: Count | None = None
    """Kept from the tool's first run with a `time` on."""
    trace: dict[str, list[float | None]] | None = None
    """Each sensor's features. Its samples are not kept."""
    trace_failed: bool = False
    """The controller failed on that trace, so the run is learned without it."""
    prediction: dict[str, Any] | None = None
    """The answer to that `trace` message."""
    predicted_at: float | None = None
    """When that was given, in Unix time."""
    unsensed: dict[str, tuple[float, float | None]] = field(default_factory=dict)
    """As `forecast`, but what was expected at that time without the sensors."""

    def __post_init__(self) -> None:
        self.count = self.count and Count(*self.count)  # the store gives lists
