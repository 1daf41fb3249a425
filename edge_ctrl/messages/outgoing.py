"""What the daemon sends. These are plain dictionaries: they are made for every run."""

from typing import Annotated, Any, NamedTuple, NotRequired

from pydantic import Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from edge_ctrl.messages.alarms import ALARMS, FAULTS
from edge_ctrl.messages.topics import BY_RUN
from rlpc_core.runs import Status

_BOUNDED = Field(description="Why the supervisor changed the recipe. Absent if it did not.")
_PROFILE = Field(description="What is expected at each site of the outputs that have `sites`.")
_MEASURE = Field(description="Under `sampling`: whether this run should go to the gauge.")
_UNLIKE = Field(description="The sensors that are unlike those learned from, worst first.")
_MATTERED = Field(description="Output → the sensors that moved its prediction most → how far.")
_FINAL = Field(description="No action follows, since the tool has `actions: false`.")
_CHANNEL = Field(description="`trace` for a repeated trace, whose id its run's metrology has too.")
_STANDING = Field(description="Given for a command or an event that was handled before.")
_PART = Field(description="The part that it is about, by its `hardware` name.")
_CONTROLLER = Field(description="The client id whose status says whether this is being kept up.")
_RETIRED = Field(
    description="Why this is the last action on its topic. Absent from any other.",
    examples=["shadow", "removed", "moved"],
)
_TYPE = Field(
    description=f"An active tool holds its proven recipe after: {', '.join(FAULTS)}.",
    examples=list(ALARMS),
)


class _Recommendation(TypedDict):
    tool: str
    period: int
    inputs: dict[str, float]
    predicted: dict[str, float | None]
    interval: dict[str, tuple[float, float] | None]
    profile: NotRequired[Annotated[dict[str, list[float | None]], _PROFILE]]
    status: Status
    limited: list[str]
    bounded: NotRequired[Annotated[str, _BOUNDED]]
    context: NotRequired[dict[str, str]]


class Action(_Recommendation):
    """The recipe for the next run. It is retained."""

    seq: int
    after: str | None
    controller: NotRequired[Annotated[str, _CONTROLLER]]
    retired: NotRequired[Annotated[str, _RETIRED]]


class Recipe(_Recommendation):
    """The recipe for one announced run."""

    run_id: str
    measure: NotRequired[Annotated[bool, _MEASURE]]


class Prediction(TypedDict):
    """What a run is expected to measure, going by its sensors."""

    tool: str
    run_id: str
    outputs: dict[str, float | None]
    interval: dict[str, tuple[float, float] | None]
    spec_risk: float | None
    trusted: bool
    unlike: NotRequired[Annotated[list[str], _UNLIKE]]
    mattered: NotRequired[Annotated[dict[str, dict[str, float]], _MATTERED]]
    measure: NotRequired[Annotated[bool, _MEASURE]]


class Standing(TypedDict):
    """How a tool stands now. `targets` are those of a context that has none of its own."""

    status: Status
    held: bool
    held_parts: list[dict[str, str]]
    period: int
    seq: int
    targets: dict[str, float | list[float]]


class Reply(TypedDict):
    """The answer to a command, to a repeat, or to a message that no action answers."""

    id: str
    ok: bool
    repeat: NotRequired[bool]
    channel: NotRequired[Annotated[str, _CHANNEL]]
    final: NotRequired[Annotated[bool, _FINAL]]
    detail: NotRequired[str]
    state: NotRequired[Annotated[Standing, _STANDING]]


class Rejected(TypedDict):
    """A message was refused, and nothing was learned from it."""

    channel: str
    run_id: str | None
    reason: str
    detail: str
    id: NotRequired[str]


class Alarm(TypedDict):
    """Something that a person should look at."""

    tool: str
    type: Annotated[str, _TYPE]
    detail: str
    run_id: NotRequired[str]
    context: NotRequired[Annotated[dict[str, str], _PART]]


LAYOUTS: dict[str, Any] = {
    "action": Action,
    "recipe": Recipe,
    "shadow": Action | Recipe,
    "prediction": Prediction,
    "reply": Reply,
    "rejected": Rejected,
    "alarm": Alarm,
}


RETIRED = "retired"
"""The channel of a topic's last action. The configuration may no longer know that topic, so the
body is the `topic` and the `payload`, as text."""


class Answer(NamedTuple):
    """One message to publish."""

    channel: str
    body: Any
    """One of the layouts above. In a journal of format 1, None clears a retained action."""
    context: str = ""

    @property
    def retained(self) -> bool:
        return self.channel in ("action", RETIRED) or (
            self.channel == "shadow" and "seq" in self.body
        )


class RejectionError(Exception):
    """A message cannot be accepted. `reason` is a stable word, and `detail` a sentence."""

    def __init__(self, reason: str, detail: str, key: str | None = None) -> None:
        super().__init__(detail)
        self.reason, self.detail, self.key = reason, detail, key

    def answers(self, channel: str) -> list[Answer]:
        by_run = channel in BY_RUN
        body: Rejected = {
            "channel": channel,
            "run_id": self.key if by_run else None,
            "reason": self.reason,
            "detail": self.detail,
        }
        if by_run or self.key is None:
            return [Answer("rejected", body)]
        body["id"] = self.key
        reply: Reply = {"id": self.key, "ok": False, "detail": self.detail}
        return [Answer("rejected", body), *[Answer("reply", reply)] * (channel == "command")]
