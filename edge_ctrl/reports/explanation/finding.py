"""Finding an action or a recipe in the journal."""

from collections import defaultdict
from typing import Any, NamedTuple

from edge_ctrl.errors import UsageError, shorten
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.store.reader import Entry, Reader

LOOK_BACK = 200
"""Entries that are searched for the action behind a run that was not announced."""
LONGEST_DELAY = 50
"""An action this many actions old that has a run's inputs is taken for a coincidence."""
_PRUNED = "is older than the journal; raise journal_days to keep explanations for longer"


class Decision(NamedTuple):
    entry: Entry
    advice: dict[str, Any]
    """The action or the recipe, as it was published."""
    grounds: dict[str, Any]


def by_seq(store: Reader, tool: str, seq: int, newest: int) -> Decision:
    if not 1 <= seq <= newest:
        raise UsageError(f"{tool} has no action {seq}; give a seq from 1 to {newest}")
    if (entry := store.entry_of_action(tool, seq)) is None:
        raise UsageError(f"action {seq} of {tool} was retired, is another store's, or {_PRUNED}")
    return next(decision for decision in _decisions(entry) if decision.advice["seq"] == seq)


def by_run(store: Reader, tool: str, run_id: str) -> tuple[Decision, RunRecord]:
    """A run's own recipe. Without one, the last action that it followed, or else the last."""
    name = f"run {shorten(run_id)}"
    if not run_id.isascii() and run_id != run_id.encode(errors="replace").decode():
        raise UsageError(f"{name} is not UTF-8 text; check the terminal's encoding")
    if (run := store.ledger(tool).run(run_id)) is None:
        raise UsageError(f"{tool} has no {name}; 'edge-ctrl history' lists the measured ones")
    if (entry := store.entry_of_run(tool, run_id)) is None:
        raise UsageError(f"{name} of {tool} {_PRUNED}")
    if run.recipe:
        return _decisions(entry)[0], run
    entries = store.actions_up_to(tool, entry.id - 1, LOOK_BACK)
    earlier = [
        each
        for past in reversed(entries)
        for each in _decisions(past)
        if each.advice.get("context", {}) == run.context
    ]
    if decision := _followed(run, earlier):
        return decision, run
    raise UsageError(
        f"{name} of {tool} was not announced, and the journal shows no recent action for it to "
        "follow; choose an action with --seq"
    )


def recommendations(store: Reader, tool: str, runs: list[RunRecord]) -> dict[int, dict[str, Any]]:
    """The action or recipe that `by_run` would find for each run of a stretch, by its place."""
    found = {run.run: run.recipe for run in runs if run.recipe}
    unannounced = [run for run in runs if not run.recipe]
    if not unannounced or not (last := store.entry_of_run(tool, unannounced[-1].run_id)):
        return found
    margin = LOOK_BACK if unannounced[0].context else 2 * LONGEST_DELAY
    waiting = _actions_back_to(store, last, unannounced[0].run, len(runs) + margin)
    earlier: dict[frozenset[tuple[str, str]], list[Decision]] = defaultdict(list)
    for run in unannounced:
        while waiting and waiting[-1].grounds["run"] <= run.run:
            made = waiting.pop()
            earlier[frozenset(made.advice.get("context", {}).items())].append(made)
        if decision := _followed(run, earlier[frozenset(run.context.items())]):
            found[run.run] = decision.advice
    return found


def _actions_back_to(store: Reader, last: Entry, run: int, count: int) -> list[Decision]:
    """The actions before an entry, newest first, read `count` at a time until before a run."""
    found: list[Decision] = []
    before = last.id
    while entries := store.actions_up_to(last.tool, before - 1, count):
        found += [decision for entry in entries for decision in _decisions(entry)]
        if len(entries) < count or found[-1].grounds["run"] < run - LONGEST_DELAY:
            break
        before = entries[-1].id
    return found


def _followed(run: RunRecord, earlier: list[Decision]) -> Decision | None:
    """Of its context's earlier actions, oldest first, the one that stood for an unannounced run."""
    recent = earlier[-LOOK_BACK:][::-1]
    for decision in recent[:LONGEST_DELAY]:
        if decision.advice["inputs"] == run.inputs and _was_sent(decision.entry):
            return decision
    for decision in recent:
        if decision.advice["inputs"] == run.recommended:
            return decision
    return None


def _was_sent(entry: Entry) -> bool:
    return any(answer.channel == "action" for answer in entry.answers)


def _decisions(entry: Entry) -> list[Decision]:
    advices = [answer.body for answer in entry.answers if answer.body and "inputs" in answer.body]
    return [Decision(entry, *pair) for pair in zip(advices, entry.grounds, strict=True)]
