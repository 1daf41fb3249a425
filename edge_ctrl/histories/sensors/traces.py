"""Each run's trace, from the sensors' columns; and the notes that say which those were."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from edge_ctrl.histories.header import listed
from edge_ctrl.histories.sensors.leaks import clocks, leaks
from rlpc_core import Signals
from rlpc_core.signals import Array

if TYPE_CHECKING:
    from edge_ctrl.histories.history import History

NAMED = 8
"""So many columns are named in a note."""


def with_traces(
    history: "History", signals: Signals, columns: Mapping[str, Array], refused: Mapping[str, str]
) -> "History":
    """`columns` are runs × features, and `refused` says why some others were not read."""
    empty = [name for name, own in columns.items() if np.isnan(own).all()]
    firsts = {name: own[:, 0] for name, own in columns.items() if name not in empty}
    refused, notes = dict(refused), list(history.notes)
    if automatic := signals.sensors == "auto":
        refused |= clocks(firsts) | dict.fromkeys(empty, "empty")
    elif empty:
        notes.append(f"No run has a number for these sensors: {listed(empty, len(empty))}.")
    leaking = leaks(
        {name: own for name, own in firsts.items() if name not in refused},
        _readings(history, signals),
        np.hstack([history.inputs, history.feedforward]),
        list(history.by_context.values()),
    )
    refused |= leaking if automatic else {}
    kept = {name: columns[name] for name in firsts if name not in refused}
    notes += _on_choice(list(kept), refused) if automatic else _on_leaks(leaking)
    if kept and len(history) < len(history.inputs):
        notes.append("A run with no measurement still gives its trace.")
    ends = np.cumsum([own.shape[1] for own in kept.values()]).tolist()
    return replace(
        history,
        notes=notes,
        sensors={n: slice(end - kept[n].shape[1], end) for n, end in zip(kept, ends, strict=True)},
        traces=np.hstack([np.empty((len(history.inputs), 0)), *kept.values()]),
        not_sensors=refused,
    )


def _readings(history: "History", signals: Signals) -> Array:
    """Each output's mean over its sites."""
    known = np.ma.masked_invalid(history.outputs)
    means = [known[:, at].mean(axis=1) for at in signals.positions.values()]
    return np.asarray(np.ma.column_stack(means).filled(np.nan))


def _by_reason(reasons: Mapping[str, str]) -> str:
    groups = {why: [n for n, own in reasons.items() if own == why] for why in reasons.values()}
    return "; ".join(f"{listed(names, NAMED)} ({why})" for why, names in groups.items())


def _on_choice(kept: list[str], refused: Mapping[str, str]) -> Iterator[str]:
    if kept:
        count = f"{len(kept):,} columns as sensors" if kept[1:] else "1 column as a sensor"
        yield f"Took {count} ({listed(kept, NAMED)})."
    else:
        yield "No column of this file is a sensor's, so its runs have no traces."
    if refused:
        yield (
            f"Not taken as sensors: {_by_reason(refused)}. To choose otherwise, list the sensors "
            "under `sensors`."
        )


def _on_leaks(leaking: Mapping[str, str]) -> Iterator[str]:
    if leaking:
        yield (
            f"These sensors seem to give the reading away: {_by_reason(leaking)}. Unless the tool "
            "knows them before the run is measured, take them out of `sensors`."
        )
