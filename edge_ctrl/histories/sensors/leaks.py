"""Columns whose numbers show that they are no sensors: clocks, and the reading in disguise.

A prediction from such a column would look perfect in a replay, and be of no use on the tool. A very
good sensor must not be mistaken for one, so a disguise has to be exact but for rounding.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from edge_ctrl.histories.order import Indices
from edge_ctrl.histories.sensors.choice import A_TIME, AN_ID
from edge_ctrl.histories.words import stage, words
from rlpc_core.signals import Array, Mask

ONLY_MEASURED = "filled only where the run was measured"
DISGUISED, TOGETHER = "the reading in another form", "together they give the reading exactly"

FEWEST = 12
"""Fewer runs could fit by chance."""
SEARCHED = 2000
"""A disguise shows in so many measured runs."""
NEARLY_ALL = 0.9
"""A rule must hold in this share of the runs, since exports have slips."""
EXACT = 2e-3
"""A misfit below this part of a column's spread is none: five digits leave as much."""
FINE = 0.15
"""Rounding excuses a misfit up to this part of the spread."""
LEVELS = 5
"""A switch with a large effect sorts the readings too, so a disguise needs so many values."""
EPOCH = 1e8
"""A rising number above this counts seconds from some date."""

_CLOCK = frozenset(
    {"t", "ts", "time", "timestamp", "date", "start", "started", "end", "ended", "stop", "epoch"}
)
_USAGE = frozenset({"use", "usage", "used", "age", "life", "lifetime", "hours", "wear", "kwh"})


def clocks(columns: Mapping[str, Array]) -> dict[str, str]:
    """The columns that only tell how far the log has come. A consumable's use is a sensor."""
    found = {}
    for heading, column in columns.items():
        values, own = column[~np.isnan(column)], set(words(heading))
        if len(values) < FEWEST or own & _USAGE or not np.ptp(values):
            continue
        steps = np.diff(values) * np.sign(values[-1] - values[0])
        far = (values[FEWEST // 2 :] - values[: -(FEWEST // 2)]) * np.sign(values[-1] - values[0])
        if (own & _CLOCK or np.median(values) > EPOCH) and (far > 0).mean() > 0.99:
            found[heading] = A_TIME  # runs may overlap, and end out of turn
        elif (steps > 0).all():
            found[heading] = A_TIME if (values % 1).any() else AN_ID
    return found


def leaks(
    columns: Mapping[str, Array], readings: Array, causes: Array, groups: Sequence[Indices]
) -> dict[str, str]:
    """Heading → why it gives a reading away. `causes` are the inputs and the feedforward."""
    found: dict[str, str] = {}
    sensed = np.any([~np.isnan(column) for column in columns.values()], axis=0)
    for reading in readings.T if columns else ():
        measured = ~np.isnan(reading)
        # A few runs with nothing at all were aborted, and say nothing of any one column.
        others = ~measured & sensed if (~sensed).mean() < 1 - NEARLY_ALL else ~measured
        measured &= np.cumsum(measured) <= SEARCHED
        runs = [some for own in groups if len(some := own[measured[own]]) > 2]
        forms = [_Form(form, runs) for form in _forms(reading, causes)] if runs else []
        for heading, column in columns.items():
            if heading in found:
                continue
            if _only_measured(column, measured, others):
                found[heading] = ONLY_MEASURED
            elif (spread := _spread(column, runs)) and any(f.gives(column, spread) for f in forms):
                found[heading] = DISGUISED
        rest = {heading: own for heading, own in columns.items() if heading not in found}
        found |= dict.fromkeys(_together(rest, reading, causes, runs) if runs else (), TOGETHER)
    return found


def _only_measured(column: Array, measured: Mask, others: Mask) -> bool:
    """Whether the other runs have a gap, or one filler such as 0, that measured runs seldom do."""
    if others.sum() < FEWEST // 2 or not measured.any():
        return False
    values, counts = np.unique(column[others], return_counts=True)
    filler = values[counts.argmax()]
    blank = np.isnan(column) if np.isnan(filler) else column == filler
    return bool(blank[others].mean() > NEARLY_ALL and blank[measured].mean() < 1 / 3)


def _forms(reading: Array, causes: Array) -> Iterator[Array]:
    """The reading, and what a spreadsheet makes of it: an amount removed, a ratio or a rate."""
    moving = [cause for cause in causes.T if len(np.unique(cause[~np.isnan(cause)])) > 1][:4]
    for amount in (reading, *(reading - cause for cause in moving)):
        yield amount
        yield from (amount / np.where(cause != 0, cause, np.nan) for cause in moving)


class _Form:
    """Each context's runs in the order of some form of the reading, three neighbours at a time."""

    def __init__(self, values: Array, groups: Sequence[Indices]) -> None:
        known = [own[~np.isnan(values[own])] for own in groups]
        ranked = [own[np.argsort(values[own], kind="stable")] for own in known]
        self._runs = np.hstack([np.array([own[:-2], own[1:-1], own[2:]]) for own in ranked])
        low, middle, high = values[self._runs]
        self._share = (middle - low) / np.where(high > low, high - low, np.inf)
        self._values = values
        self._step, self._spread = _step(middle), _spread(values, known)

    def gives(self, column: Array, spread: float) -> bool:
        """Whether a column is a function of it, so that each run lies between its neighbours."""
        low, middle, high = column[self._runs]
        misfits = np.abs(middle - low - self._share * (high - low))
        if len(misfits := misfits[~np.isnan(misfits)]) < FEWEST or not self._spread:
            return False
        if len(np.unique(middle[~np.isnan(middle)])) < LEVELS:
            return False
        step = _step(middle)
        rounding = step + self._step * spread / self._spread
        if step < 2 * spread and abs(spread - self._spread) < step:  # a copy, however coarse
            shifts = np.abs(np.diff((column - self._values)[self._runs[:2]], axis=0))
            if (shifts[~np.isnan(shifts)] <= rounding).all() and step >= self._step:
                return True
        allowed = max(EXACT * spread, rounding * (rounding < FINE * spread))
        return bool(np.quantile(misfits, NEARLY_ALL) <= allowed)


def _step(values: Array) -> float:
    """The last decimal place that the values have."""
    known = values[~np.isnan(values)]
    for step in 10.0 ** -np.arange(7):
        if (np.abs(known / step - np.round(known / step)) < 1e-4).all():
            return float(step)
    return 0.0


def _spread(values: Array, groups: Sequence[Indices]) -> float:
    """A standard deviation within the contexts, which a few wild values do not move."""
    known = (own for runs in groups if len(own := values[runs][~np.isnan(values[runs])]))
    distances = np.concatenate([[0.0], *(np.abs(own - np.median(own)) for own in known)])
    return float(np.quantile(distances, 0.68))


def _together(
    columns: Mapping[str, Array], reading: Array, causes: Array, groups: Sequence[Indices]
) -> list[str]:
    """The columns of which the reading is a weighted sum, as it is of its sites."""
    runs = np.concatenate(groups)
    named = {h: own for h, own in columns.items() if np.isnan(own[runs]).mean() < 1 - NEARLY_ALL}
    whole = [cause for cause in causes.T if not np.isnan(cause[runs]).any()]
    table = np.column_stack([reading, *named.values(), *whole])
    groups = [some for own in groups if len(some := own[~np.isnan(table[own]).any(axis=1)])]
    if not named or sum(map(len, groups)) - len(groups) < table.shape[1] + FEWEST:
        return []
    moves = np.vstack([np.diff(table[own], axis=0) for own in groups])
    sizes = np.quantile(np.abs(moves), NEARLY_ALL, axis=0)
    moves = moves / np.where(sizes > 0, sizes, np.inf)
    kept = np.ones(len(moves), dtype=bool)
    for _ in range(2):  # the second time without the slips
        weights = np.linalg.lstsq(moves[kept, 1:], moves[kept, 0], rcond=1e-8)[0]
        misfits = np.abs(moves[:, 0] - moves[:, 1:] @ weights)
        kept = misfits <= 3 * (misfit := np.quantile(misfits, NEARLY_ALL))
    steps = np.array([_step(own[runs]) for own in table.T]) / np.where(sizes > 0, sizes, np.inf)
    rounding = np.linalg.norm(np.append(1, weights) * steps * (steps < FINE))
    if not sizes[0] or misfit > max(EXACT, rounding):
        return []
    parts = zip(named, np.abs(weights), strict=False)
    return [h for h, weight in parts if weight > max(misfit, EXACT) and stage(h) != "before"]
