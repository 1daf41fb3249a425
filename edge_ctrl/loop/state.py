"""What the loop remembers of a tool. It is plain data, stored under these field names.

A new field needs a default, so that what earlier releases stored still opens.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from edge_ctrl.loop.records import Count
from edge_ctrl.messages.outlet import Outlet
from rlpc_core.parts import Ages
from rlpc_core.virtual.sampling import Sampler

ORIGIN = -1
"""The key of the checkpoint that holds what the history file taught."""
WHOLE: Mapping[str, str] = {}
"""No part in particular, and so the whole tool."""


def made_on(parts: Mapping[str, str], context: Mapping[str, str]) -> bool:
    """Whether a context's runs are made on all of these parts."""
    return parts.items() <= context.items()


class FaultSpan(NamedTuple):
    """Readings that were made under a fault. They stay on record, and are not learned from."""

    first: int
    end: int | None
    """The run after the last. None until `resume`."""
    outputs: list[str]
    parts: Mapping[str, str] = WHOLE
    """Only the runs that were made on these parts are meant."""

    def covers(self, run: int, context: Mapping[str, str] = WHOLE) -> bool:
        within = self.first <= run and (self.end is None or run < self.end)
        return within and made_on(self.parts, context)

    def joined(self, other: "FaultSpan") -> "FaultSpan":
        """The least span that holds both. They must be of the same parts."""
        end = None if self.end is None or other.end is None else max(self.end, other.end)
        outputs = sorted({*self.outputs, *other.outputs})
        return FaultSpan(min(self.first, other.first), end, outputs, self.parts)


class Proven(NamedTuple):
    """What a verdict found sound."""

    inputs: dict[str, float]
    """The last recipe that a sound reading bore out, in whichever context."""
    modelled: bool
    """Whether the controller was proven too, so that it can choose for other contexts."""
    context: str | None = None
    """The key of that context, if it is known."""


class Hold(NamedTuple):
    """The recipes of the runs on some part, or of the whole tool, are held."""

    parts: Mapping[str, str]
    """Each `hardware` name, and its value."""
    reason: str
    proven: Proven | None = None
    """Set if a verdict began it."""


class Overtaken(NamedTuple):
    """A context's runs in a row that were late by their `time`."""

    runs: int
    followed: int
    """How many of the last ones ran the recipe that stood, and other inputs than the one before."""
    recipes: list[dict[str, float]]
    """Those that stood when the last ones were heard of."""
    inputs: dict[str, float]
    """Of the last one."""


class Leaving(NamedTuple):
    """The topics of an outlet are given up."""

    outlet: Outlet
    word: str
    actions: dict[str, dict[str, Any]]
    """Each context's last action there, which is yet to be published."""


class Withheld(NamedTuple):
    """Why the daemon has not taken a tool."""

    kind: Literal["rival", "foreign", "behind"]
    """Another daemon has it; another store had it; or its newer recipe cannot be read."""
    reason: str
    rival: str | None = None
    seq: int = 0
    """The highest that the tool may have had by then."""


class FormerScale(NamedTuple):
    """How to know a signal's values in the unit that it has left."""

    factor: float
    offset: float
    """They take such a value to today's scale."""
    low: float
    high: float
    """Its last values before the change, on today's scale."""
    until: int
    """The last run at which such a value is looked for."""


@dataclass
class ContextState:
    """One context of a tool. A tool without contexts has one, under the key ""."""

    values: dict[str, str]
    last_run: int = -1
    last: dict[str, float] | None = None
    """The inputs of its last run: `max_step` counts from here."""
    adopted: bool = False
    """`last` is only the broker's recipe. The real run may lie a whole step from it, either way."""
    current: dict[str, float] | None = None
    """The inputs of its last action or recipe."""
    held: dict[str, float] | None = None
    """The inputs that a hold keeps. They may be settled only when it next needs a recipe."""
    targets: dict[str, float | list[float]] = field(default_factory=dict)
    """Set by command."""
    saturation: int = 0
    saturated: bool = False
    reported: dict[str, float] | None = None
    """The inputs of the run whose metrology came last."""
    ignored: int = 0
    """Its runs in a row that reported other inputs than their recipes."""
    invalid: dict[str, int] = field(default_factory=dict)
    """Output → its runs in a row that read outside `valid` after a move of the recipe."""
    overtaken: Overtaken | None = None
    chosen: int = -1
    """Its last run that `sampling` chose."""
    often: float = 0.0
    """Under `sampling`: a count of its runs, in which older ones count less."""
    channel: str = "action"
    """Empty once that action has been retired."""
    action: dict[str, Any] | None = None
    """Its newest action, which the broker retains."""

    def __post_init__(self) -> None:
        self.overtaken = self.overtaken and Overtaken(*self.overtaken)


@dataclass
class ToolState:
    """A tool's counters and switches. The controller's own state is in its checkpoints."""

    seq: int = 0
    run: int = 0
    """The place, the path and the period of the next run."""
    path: int = 0
    period: int = 1
    status: str = "exploring"
    last_context: str | None = None
    """That of the last run, leaving out contexts with an `initial` of their own."""
    targets: dict[str, float | list[float]] = field(default_factory=dict)
    """Set by command, for all contexts."""
    hold: str | None = None
    """Why the whole tool is held, if it is."""
    held_parts: list[Hold] = field(default_factory=list)
    """The holds on single parts, oldest first."""
    ages: Ages = field(default_factory=dict)
    """Each `hardware` name → a value → the path and the period of that part's next run."""
    count: Count | None = None
    """The next run's, once a tool that gives times has reported maintenance since its last."""
    latest: float | None = None
    """The latest `time` of a run, in seconds."""
    timed_from: int = 0
    """The clock was set back before this run, so earlier times are not compared with new ones."""
    leaps: list[int] = field(default_factory=list)
    """How many runs the `period` of each of the last runs leapt over. Empty if none did."""
    counter: tuple[str, int, int] | None = None
    """The last `run_id` as a stem and a number, and how many in a row rose by one."""
    conflicts: list[str] = field(default_factory=list)
    """The first ids that were a `conflict` since the last new run."""
    suspended: bool = False
    """The controller hung, and is left alone until `resume` or `reset`."""
    proven: Proven | None = None
    """Set while the hold is one that a verdict began."""
    resumed: int = 0
    """A verdict on a run before this one has been dealt with."""
    supervised: bool = False
    """False only as format 1 stored it. The runs of that time are not judged a second time."""
    faults: list[FaultSpan] = field(default_factory=list)
    """Oldest first."""
    rejected: list[str] = field(default_factory=list)
    """The last runs whose readings were outside `valid`, and that had an effect all the same."""
    bounded: str | None = None
    """Why the supervisor changed the newest recipe, if it did."""
    curbed: bool = False
    """Whether a person knows already that a trend is followed no further for want of readings."""
    delay: float = 0.0
    """How many runs late readings usually are."""
    measured: int = 0
    measured_at: float | None = None
    unmeasured: int = 0
    """Runs since the last measurement arrived."""
    stale: bool = False
    alarm: dict[str, Any] | None = None
    """The last one: its type, detail, time, and `measured` at that time."""
    history_runs: int = 0
    origin: tuple[int, int] = (0, 0)
    """The runs and the paths that the history file took up; online ones come after them."""
    started_from: tuple[str, str | None] | None = None
    """The id of the `start_from` command in force, which holds the knowledge, and the sibling."""
    since: int = 0
    """Runs before this one were forgotten by `reset`."""
    learned_to: int = -1
    behind: int | None = None
    """The first run that the controller has yet to learn, or to learn again."""
    structure: list[Any] = field(default_factory=list)
    """What the controller's state was learned for."""
    configured_targets: dict[str, Any] = field(default_factory=dict)
    outlet: Outlet | None = None
    """None once the tool is removed, and as format 1 stored it."""
    former: Outlet | None = None
    """The one before."""
    leaving: list[Leaving] = field(default_factory=list)
    withheld: Withheld | None = None
    floor: int = 0
    """The actions up to this `seq` are superseded, whoever published them."""
    settled: dict[str, int] = field(default_factory=dict)
    """Each signal whose scale has changed → the configurations since, with the one that did it."""
    former_scales: dict[str, FormerScale] = field(default_factory=dict)
    feedforward_seen: dict[str, tuple[int, float, float]] = field(default_factory=dict)
    """Each feedforward's count of values, and the lowest and the highest."""
    off_scale: dict[str, int] = field(default_factory=dict)
    """A signal → the run at which a message last had it in another unit."""
    odd_sensors: dict[str, int] = field(default_factory=dict)
    """A sensor → the last run in which it was unlike those known, if that was recent."""
    sampler: Sampler | None = None

    def __post_init__(self) -> None:
        if isinstance(self.sampler, dict):
            self.sampler = Sampler(**self.sampler)
        self.faults = [FaultSpan(*span) for span in self.faults]  # the store gives lists
        self.proven = self.proven and Proven(*self.proven)
        self.former_scales = {name: FormerScale(*f) for name, f in self.former_scales.items()}
        self.count = self.count and Count(*self.count)
        self.outlet = self.outlet and Outlet(*self.outlet)
        self.former = self.former and Outlet(*self.former)
        self.leaving = [Leaving(Outlet(*at), word, last) for at, word, last in self.leaving]
        self.withheld = self.withheld and Withheld(*self.withheld)
        self.held_parts = [
            Hold(parts, reason, proven and Proven(*proven))
            for parts, reason, proven in self.held_parts
        ]
        if not self.supervised:
            self.supervised = True
            self.dealt_with()

    def faulty(self, run: int, context: Mapping[str, str] = WHOLE) -> set[str]:
        """The outputs whose readings of this run, of this context, were made under a fault."""
        return {name for span in self.faults if span.covers(run, context) for name in span.outputs}

    def hold_on(self, context: Mapping[str, str]) -> Hold | None:
        """The oldest hold that applies to a context, or to all the runs on some parts."""
        whole = Hold(WHOLE, self.hold, self.proven) if self.hold else None
        return next((hold for hold in self.held_parts if made_on(hold.parts, context)), whole)

    def dealt_with(self) -> None:
        """Close the verdicts on the runs learned so far. Those that await metrology stay open."""
        self.resumed = max(self.resumed, self.learned_to + 1)
