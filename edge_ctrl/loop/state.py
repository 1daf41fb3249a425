"""What the loop remembers. All of it is plain data, and is stored under these field names.

A new field needs a default, so that what earlier releases stored still opens.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from edge_ctrl.messages.outgoing import Answer

ORIGIN = -1
"""The key of the checkpoint that holds what the history file taught."""


@dataclass
class RunRecord:
    """One run, announced or measured. These stay in the store, not in memory."""

    run: int
    """Its place in the tool's order of runs, from 0."""
    run_id: str
    path: int
    period: int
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
    withdrawn: list[dict[str, float]] = field(default_factory=list)
    failed: bool = False
    """The controller failed on it, so it is recorded but not learned."""


@dataclass
class ContextState:
    """One context of a tool. A tool without contexts has one, under the key ""."""

    values: dict[str, str]
    last_run: int = -1
    last: dict[str, float] | None = None
    """The inputs of its last run: `max_step` counts from here."""
    current: dict[str, float] | None = None
    """The inputs of its last action or recipe."""
    held: dict[str, float] | None = None
    targets: dict[str, float] = field(default_factory=dict)
    """Set by command."""
    saturation: int = 0
    saturated: bool = False
    reported: dict[str, float] | None = None
    """The inputs of the run whose metrology came last."""
    ignored: int = 0
    """Its runs in a row that reported other inputs than their recipes."""
    channel: str = "action"
    action: dict[str, Any] | None = None
    """Its newest action, which the broker retains."""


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
    targets: dict[str, float] = field(default_factory=dict)
    """Set by command, for all contexts."""
    hold: str | None = None
    """Why the recipe is held, if it is."""
    suspended: bool = False
    """The controller hung, and is left alone until `resume` or `reset`."""
    resumed: int = 0
    """A fault before this run has been dealt with."""
    faults: list[list[Any]] = field(default_factory=list)
    """Readings that are not learned from: the first run, the run after the last (None until
    `resume`), and the names of the outputs."""
    invalid: list[str] = field(default_factory=list)
    """The last runs in a row whose readings left `valid` after a move of the recipe."""
    bounded: str | None = None
    """Why the supervisor changed the newest recipe, if it did."""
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
    since: int = 0
    """Runs before this one were forgotten by `reset`."""
    learned_to: int = -1
    behind: int | None = None
    """The first run that the controller has yet to learn, or to learn again."""
    structure: list[Any] = field(default_factory=list)
    """What the controller's state was learned for."""
    configured_targets: dict[str, Any] = field(default_factory=dict)

    def faulty(self, run: int) -> set[str]:
        """The outputs whose readings of this run were made under a fault."""
        spans = [
            names
            for first, end, names in self.faults
            if first <= run and (end is None or run < end)
        ]
        return {name for names in spans for name in names}


@dataclass(slots=True)
class Effects:
    """All that one message led to, besides the tool's new state. It is committed as a whole."""

    key: str | None = None
    """The message's `run_id` or `id`."""
    outcome: Literal["accepted", "repeat", "rejected"] = "accepted"
    changed: bool = False
    """Whether the tool changed although the message was not accepted."""
    answers: list[Answer] = field(default_factory=list)
    grounds: list[dict[str, Any]] = field(default_factory=list)
    """For each new action or recipe among the answers, in order, what it was based on."""
    record: RunRecord | None = None
    order: str | None = None
    """The content of an event or a command, to tell a repeat from a conflict."""
    contexts: dict[str, ContextState | None] = field(default_factory=dict)
    """Those that changed; None for one that is gone."""
    rewound_to: int | None = None
    """Checkpoints after this key no longer hold."""
    checkpoints: list[tuple[int, bool, dict[str, Any]]] = field(default_factory=list)
    """The key, whether to keep it for good, and the controller's state before that run."""
    notes: list[str] = field(default_factory=list)
    """For the log."""
