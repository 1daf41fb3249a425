"""The columns that no signal uses, as labels or as numbers that might bear on the readings."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from edge_ctrl.gains.robust import Indices, members
from edge_ctrl.histories import History
from edge_ctrl.histories.cells import MISSING, parse_number
from edge_ctrl.histories.header import matching, unit_of
from edge_ctrl.histories.times import is_date, parse_clock
from edge_ctrl.onboarding.headings import labels_suggest, suggests
from rlpc_core.signals import Array, Mask

FILLED = 0.8
"""A column with a value in fewer of the runs is a remark."""
MOST_CODES = 12
"""So few whole numbers, under a heading with no unit, may stand for chambers or products."""
MOST_SPELLS = 4
"""More values than this, none of which ever comes back, are lots or weeks."""
MOST_COLUMNS = 60
"""Of a wider file, those with a telling heading are searched, then labels, and then the first."""
_PARTS = ("hardware", "product", "gauge")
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
    earlier: bool = False
    """It is the first of two columns with one heading, and the second is in use."""

    @property
    def named(self) -> bool:
        """Whether its heading says what it is."""
        if self.codes is None:
            return suggests(self.heading, "incoming", "usage")
        return not self.batch and self.suggests(*_PARTS, "target")

    def suggests(self, *kinds: str) -> bool:
        return suggests(self.heading, *kinds) or labels_suggest(self.labels or ["?"], *kinds)


def candidates(history: History, ignored: Sequence[str]) -> list[Candidate]:
    """Without ids, dates, constants, verdicts on the reading, and the labels of an experiment."""
    headings = list(history.others)
    skipped = {headings[column] for name in ignored for column in matching(name, headings)}
    wanted = sorted(
        (h for h in headings if h not in skipped and not _remarks(h)),
        key=lambda heading: (
            not suggests(heading, *_PARTS, "incoming"),
            len(headings) > MOST_COLUMNS and len(set(history.others[heading])) > MOST_CODES,
        ),
    )
    found = (_candidate(heading, history) for heading in wanted[:MOST_COLUMNS])
    return [column for column in found if column]


def _remarks(heading: str) -> bool:
    trial = suggests(heading, "trial") and not suggests(heading, *_PARTS)
    return trial or suggests(heading, "verdict")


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
    part = suggests(heading, *_PARTS, "target") or labels_suggest(labels, *_PARTS)
    batch = suggests(heading, "batch") or (not part and labels_suggest(labels, "batch"))
    batch = batch and not (suggests(heading, "sort") or suggests(heading, "incoming"))
    if _measures(heading, labels, named=part or batch):
        if batch or suggests(heading, "statistic", "rate", "low", "high", "target"):
            return None
        earlier = heading.endswith(" #1") and f"{heading[:-1]}2" not in history.others
        return Candidate(heading, filled, numbers=numbers_in(cells), earlier=earlier)
    if len(labels) > len(runs) / (2 if part else 4):
        return None
    if not part and all(label.casefold() in VERDICTS for label in labels):
        return None
    grades = not part and _grades_the_reading(codes[runs], history.outputs[runs])
    spells = 1 + int(np.count_nonzero(np.diff(codes[runs])))
    batch = batch or (not part and len(labels) > MOST_SPELLS and spells < 1.5 * len(labels))
    labels = [*labels, ""][: codes.max() + 1]
    return Candidate(heading, filled, codes, labels, batch=batch, grades=grades)


def _measures(heading: str, labels: Sequence[str], *, named: bool) -> bool:
    """Whether a column holds quantities, and not the numbers of chambers or of products."""
    numbers = numbers_in(labels[:50])
    if np.isnan(numbers).mean() >= 0.5:
        return False
    few = len(labels) <= MOST_CODES
    if few and (suggests(heading, "target") or labels[0][-1].isalpha()):
        return suggests(heading, "setting", "time", "incoming")
    if suggests(
        heading, "setting", "reading", "amount", "time", "incoming", "usage", "low", "high"
    ):
        return True
    whole = bool(((numbers == np.round(numbers)) & (numbers >= 0)).all()) and not unit_of(heading)
    return not (whole and (named or few))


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
