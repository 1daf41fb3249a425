"""A tool's contexts and its newest recipe, at a cost that does not grow with their number."""

from collections.abc import Mapping
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ContextState
from edge_ctrl.store.reader import Reader
from rlpc_core import Signals

ALL_UP_TO = 1000
"""So many contexts, which is the default `max_contexts`, are read in about 10 ms."""
RECENT_RUNS = 200


def recent_contexts(store: Reader, tool: str, spec: ToolConfig) -> dict[str, ContextState]:
    """All the contexts or, if they are too many, those of the last runs."""
    if not spec.context or store.context_count(tool) <= ALL_UP_TO:
        return store.contexts(tool)
    keys = {key_of(spec, run.context) for run in store.last_runs(tool, RECENT_RUNS)}
    return {key: context for key in sorted(keys) if (context := store.context(tool, key))}


def key_of(spec: ToolConfig, context: Mapping[str, str]) -> str:
    """A context's key. It is empty for one that was recorded before the tool had these names."""
    if not context.keys() >= set(spec.context):
        return ""
    return spec.signals.context_key({name: context[name] for name in spec.context})


def signals_of(spec: ToolConfig, context: Mapping[str, str]) -> Signals:
    """The limits and the configured targets of a context."""
    return spec.signals.at(key_of(spec, context)) if spec.by_context else spec.signals


def newest_action(contexts: Mapping[str, ContextState]) -> dict[str, Any] | None:
    actions = [context.action for context in contexts.values() if context.action]
    return max(actions, key=lambda action: action["seq"], default=None)


def newest_announced(store: Reader, tool: str) -> RunRecord | None:
    """The last run that was given a recipe of its own, if it is a recent one."""
    for count in (1, RECENT_RUNS):
        if runs := [run for run in store.last_runs(tool, count) if run.recipe]:
            return runs[-1]
    return None


def newest_advice(
    store: Reader, tool: str, action: dict[str, Any] | None
) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The newest action or, without one, the newest recipe, and what is known of its grounds."""
    if action:
        entry = store.entry_of_action(tool, action["seq"])
        return action, entry.grounds[-1] if entry else {}
    if (run := newest_announced(store, tool)) is None:
        return None, {}
    entry = store.entry_of_run(tool, run.run_id)
    return run.recipe, entry.grounds[0] if entry and entry.grounds else {}
