"""The columns that no signal uses, as labels or as numbers that might bear on the readings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_ctrl.histories import History
from edge_ctrl.histories.cells import MISSING, parse_number
from edge_ctrl.histories.header import matching
from edge_ctrl.histories.times import is_date, parse_clock
from edge_ctrl.onboarding.gains.robust import Indices, members
from edge_ctrl.onboarding.headings import labels_suggest, suggests
from rlpc_core.signals import Array, Mask

FILLED = 0.8
"""A column with a value in fewer of the runs is a remark."""
LARGEST_CODE = 12
"""Whole numbers up to this, under a heading with no unit, may be the numbers of chambers."""
MOST_SPELLS = 4
"""More values than this, none of which ever comes back, are lots or weeks."""
MOST_COLUMNS = 60
"""Of a wider file, those with a telling heading are searched, and then the first."""
VERDICTS = frozenset(
    {"pass", "fail", "ok", "nok", "ng", "good", "bad", "high", "low", "mid", "nominal", "scrap"}
)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Its arrays have an entry for each run of the history."""

    heading: str
    filled: Mask
    codes: Indices | None = None
    """Which of the `labels` each run has. None for a column of numbers."""
    labels: Sequence[str] = ()
    numbers: Array = field(default_factory=lambda: np.empty(0))
    batch: bool = False
    """Its values come and go, as lots do, so nothing could be set up for any of them."""
    grades: bool = False
    """Its values may be mere grades of the reading, which would explain it without causing it."""

    @property
    def named(self) -> bool:
        """Whether its heading says what it is."""
        if self.codes is None:
            return suggests(self.heading, "incoming", "usage")
        return not self.batch and self.suggests("hardware", "product", "gauge")

    def suggests(self, *kinds: str) -> bool:
        return suggests(self.heading, *kinds) or labels_suggest(self.labels or ["?"], *kinds)


def candidates(history: History, ignored: Sequence[str]) -> list[Candidate]:
    """Without ids, dates, constants, verdicts on the reading, and the labels of an experiment."""
    headings = list(history.others)
    skipped = {headings[column] for name in ignored for column in matching(name, headings)}
    telling = ("hardware", "product", "gauge", "incoming")
    wanted = sorted(
        (h for h in headings if h not in skipped and not suggests(h, "verdict", "trial")),
        key=lambda heading: not suggests(heading, *telling),
    )
    found = (_candidate(heading, history) for heading in wanted[:MOST_COLUMNS])
    return [column for column in found if column]


def numbers_in(cells: Sequence[str]) -> Array:
    """NaN for a cell that holds no number."""
    parsed = {cell: parse_number(cell) for cell in set(cells)}
    return np.array([number.value if (number := parsed[cell]) else np.nan for cell in cells])


def _candidate(heading: str, history: History) -> Candidate | None:
    cells, runs = history.others[heading], history.measured
    labels = [cell for cell in dict.fromkeys(cells) if cell.casefold() not in MISSING]
    if len(labels) < 2 or all(is_date(each) or parse_clock(each) for each in labels[:5]):
        return None
    number = {label: code for code, label in enumerate(labels)}
    codes = np.array([number.get(cell, len(labels)) for cell in cells])
    filled = codes < len(labels)
    if filled[runs].mean() < FILLED:
        return None
    part = suggests(heading, "hardware", "product", "gauge") and not suggests(heading, "incoming")
    part = part or labels_suggest(labels, "hardware", "product", "gauge")
    batch = suggests(heading, "batch") or labels_suggest(labels, "batch")
    first = numbers_in(labels[:50])
    if np.isnan(first).mean() < 0.5 and not all(char.isalpha() for char in labels[0][-1:]):
        whole = bool((first == np.round(first)).all()) and not heading.endswith((")", "]"))
        measure = suggests(heading, "setting", "reading", "amount", "time", "incoming", "usage")
        small = first.min() >= 0 and first.max() <= LARGEST_CODE
        if measure or not (whole and (small or batch or part)):
            if suggests(heading, "statistic", "rate", "low", "high", "target") or (
                batch and not suggests(heading, "incoming")
            ):
                return None
            return Candidate(heading, filled, numbers=numbers_in(cells))
    if len(labels) > len(runs) / (2 if part else 4):
        return None
    if not part and all(label.casefold() in VERDICTS for label in labels):
        return None
    grades = not part and _grades_the_reading(codes[runs], history.outputs[runs])
    spells = 1 + int(np.count_nonzero(np.diff(codes[runs])))
    batch = batch or (not part and len(labels) > MOST_SPELLS and spells < 1.5 * len(labels))
    labels = [*labels, ""][: codes.max() + 1]
    return Candidate(heading, filled, codes, labels, batch=batch, grades=grades)


def _grades_the_reading(codes: Indices, outputs: Array) -> bool:
    """Whether the labels cut an unbroken spread of readings at thresholds, as high and low do."""
    for readings in outputs.T:
        order = np.argsort(readings)[: np.count_nonzero(~np.isnan(readings))]
        cuts = np.flatnonzero(np.diff(codes[order]))
        if 0 < len(cuts) <= len(np.unique(codes)):
            values = readings[order]
            widest = max(np.ptp(values[own]) for own in members(codes[order]))
            if np.diff(values)[cuts].min() < widest / 4:
                return True
    return False
