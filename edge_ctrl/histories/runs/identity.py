"""Which columns say that several rows are one run, and which site each of them is."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.header import Header, listed, without_unit
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.origins import Origins
from edge_ctrl.histories.roles import id_columns, place_columns, wafer_columns, without_row_numbers
from edge_ctrl.histories.sites import FEWEST_SITES
from edge_ctrl.histories.times import parse_clock
from edge_ctrl.histories.words import heads_sites

REGULAR = 0.7
"""Rows are taken for sites if this share of them fits the pattern: some wafers are cut short."""
FEWEST_BLOCKS = 3
"""Two stretches of one length may well be chance."""


@dataclass(frozen=True)
class Identity:
    """Columns of text, each with a cell for every row."""

    ids: dict[str, list[str]] = field(default_factory=dict)
    """By heading. Together they identify a run."""
    stated: bool = False
    """Whether that is known, rather than guessed from the headings."""
    by_wafer: bool = False
    """Whether they go down to the single wafer or run."""
    names: list[list[str]] = field(default_factory=list)
    """Those by which a person would name the run."""
    sites: dict[str, list[str]] = field(default_factory=dict)
    """By heading. Together they give the row's site."""
    surely_sites: bool = False
    """Whether that heading says "site", and not just "position"."""
    differing: str | None = None
    """A column of text that differs among the rows of one id, so that they may be no sites."""
    blocks: dict[str, list[str]] = field(default_factory=dict)
    """By heading. They stay the same for so many rows at a time, so they may name the runs."""


def find_identity(
    origins: Origins,
    header: Header,
    columns: Mapping[str, int],
    used: Collection[int],
    options: ReadOptions,
    text: Callable[[int], list[str]],
) -> Identity:
    """`columns` are those of the named columns, and `text` gives a column's cells."""
    renamed, kinds = options.columns or {}, id_columns(header)
    places = [columns["site"]] if "site" in columns else []
    if "site" not in renamed:
        places = place_columns(header, used)
    named = [heading for heading in options.ids or () if heading]
    absent = [heading for heading in named if not header.find(heading)]
    if absent and not header.ids:
        raise UsageError(
            f"{origins.at(header.row)}: history_format.ids (or --id) names {absent[0]!r}, which is "
            f"no column. The headings are {listed(header.headings)}"
        )
    stated = list(header.ids) or [header.find(heading)[0] for heading in named]
    stated = stated or ([columns["run_id"]] if "run_id" in columns else [])
    names = stated or wafer_columns(kinds)
    if not stated and (options.ids or "run_id" in renamed):  # turned off by an empty name
        return Identity(names=[text(c) for c in names])
    if places and (kinds.keys() & {"wafer", "slot"} or len(set(header.cells(places[0]))) > 1):
        kinds = without_row_numbers(header, kinds)
    if "record" in kinds and "wafer" in kinds and _counts_within(header, kinds):
        del kinds["record"]
    ids = stated or list(kinds.values())
    blocks = [] if stated else _blocks(header, kinds, used)
    headings = [without_unit(header.headings[c]) for c in places]
    return Identity(
        ids={header.headings[c]: text(c) for c in ids},
        stated=bool(stated),
        by_wafer=bool(stated or kinds.keys() - {"lot", "carrier", *["run"] * (not places)}),
        names=[text(c) for c in names],
        sites={header.headings[c]: text(c) for c in places},
        surely_sites="site" in columns or len(places) > 1 or any(map(heads_sites, headings)),
        differing=None if stated or places else _differing(header, ids),
        blocks={header.headings[c]: text(c) for c in blocks},
    )


def _counts_within(header: Header, kinds: Mapping[str, int]) -> bool:
    """Whether the record's number starts afresh with each wafer, and so is no part of its name."""
    wafers = groupby((cells for _, cells in header.sample), lambda cells: cells[kinds["wafer"]])
    counts = [[cells[kinds["record"]] for cells in own] for _, own in wafers]
    alike = sum(own == counts[0] for own in counts)
    return alike >= max(REGULAR * len(counts), 2) and len(set(counts[0])) > 1


def _blocks(header: Header, kinds: dict[str, int], used: Collection[int]) -> list[int]:
    """The columns that go in the shortest even blocks: the wafer's ids if it has any, else any."""
    choices = [[c] for c, heading in enumerate(header.headings) if heading and c not in used]
    if kinds.keys() & {"wafer", "slot", "run"}:
        choices = [wafer_columns(kinds)]
    found = []
    for columns in choices:
        values = ([cells[c] for c in columns] for _, cells in header.sample)
        sizes = Counter(len(list(own)) for _, own in groupby(values))
        for size, count in sizes.most_common(1):
            if size >= FEWEST_SITES and count >= max(REGULAR * sizes.total(), FEWEST_BLOCKS):
                found.append((size, header.holds_dates(columns[0]), columns))
    return min(found)[2] if found else []


def _differing(header: Header, ids: list[int]) -> str | None:
    rows = [cells for _, cells in header.sample]
    pairs = [(a, b) for a, b in pairwise(rows) if ids and all(a[c] == b[c] for c in ids)]
    for c, heading in enumerate(header.headings if pairs else ()):
        timed = header.holds_dates(c) or header.holds(c, lambda t: parse_clock(t) is not None)
        if not (timed or header.holds_numbers(c)) and all(a[c] != b[c] for a, b in pairs):
            return heading
    return None
