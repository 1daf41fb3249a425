"""What a reader should know before trusting a replay's figures."""

from collections.abc import Iterator

from edge_ctrl.config import ToolConfig
from edge_ctrl.replay.scores import Course, mse
from edge_ctrl.replay.tables import short
from edge_ctrl.replay.trial import Entrant, Outcome
from rlpc_core.registry import controller_type

OFTEN = 0.05
_SEEN = {
    "stuck_gauge": "the readings repeated themselves exactly",
    "no_response": "the readings did not answer its moves",
    "diverging": "its moves made things worse",
    "invalid_readings": "its moves took the readings outside 'valid'",
}
"""What lies behind each type of hold."""


def on_entrant(entrant: Entrant, outcome: Outcome) -> Iterator[str]:
    if entrant.earlier:
        yield f"{entrant.kind} first learned the configured history, which must predate these runs."
    elif controller_type(entrant.kind).needs_history:
        yield f"{entrant.kind} started with no earlier runs, so its figures include its learning."
    if outcome.held_from is not None and outcome.held_for:
        why = _SEEN.get(outcome.held_for, "the supervisor found a fault")
        yield (
            f"{entrant.kind} held its proven recipe from run {outcome.held_from + 1} on, because "
            f"{why} ({outcome.held_for})."
        )


def on_best(tool: ToolConfig, logged: Course, kind: str, course: Course) -> Iterator[str]:
    """What kept the best controller from doing better."""
    weights, start = tool.signals.weights, course.start_up
    if 2 * (later := mse(course.errors[start:], weights)) < mse(course.errors, weights):
        yield (
            f"Most of the error of {kind} falls in the first {start:,} runs, as it starts from "
            f"'initial'. After them its MSE is {short(later)}, against "
            f"{short(mse(logged.errors[start:], weights))} as logged."
        )
    for i, (name, limits) in enumerate(tool.inputs.items()):
        values, chosen = logged.inputs[:, i], course.inputs[:, i]
        if (share := ((chosen <= limits.min) | (chosen >= limits.max)).mean()) > OFTEN:
            yield f"{kind} had {name!r} at an end of its range in {share:.0%} of the runs."
        if count := int(((values < limits.min) | (values > limits.max)).sum()):
            yield (
                f"{name!r} was logged outside its range in {count:,} of the runs, where no "
                "controller may go; check the range and the units."
            )
