"""A table as each stage hands it to the next: its headings, its first rows, and the way to more."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import NamedTuple, TypeAlias

from edge_ctrl.histories.cells import MISSING, Row, is_number
from edge_ctrl.histories.origins import LeftOut
from edge_ctrl.histories.times import is_date
from edge_ctrl.histories.words import fold

SAMPLE_ROWS = 200

Rows: TypeAlias = Callable[[LeftOut], Iterator[Row]]
"""Gives a table's rows from the top, and counts those that it leaves out."""

_UNIT = re.compile(r"\s*[(\[{].*[)\]}]\s*$|(?:\s*[,\n]|\s+/|\s+in\s)\s*\S+$", re.DOTALL)
_BARE_UNIT = re.compile(
    r"[\s_/]+(?:nm|um|μm|mm|å|s|sec|ms|rpm|psi|k?pa|m?torr|m?bar|sccm|slm|°c|degc|%|pct)"
    r"(?:/\w+)?$",
    re.IGNORECASE,
)


class Outline(NamedTuple):
    """One sheet of a workbook."""

    title: str
    headings: list[str]
    """Empty if it holds no table."""
    read: bool


@dataclass(frozen=True)
class Header:
    """A table's headings, and the first rows below them, each as wide as the headings."""

    row: int
    headings: list[str]
    rows: Rows
    delimiter: str | None = None
    """None in a workbook, and in JSON lines."""
    aliases: Mapping[int, Sequence[str]] = field(default_factory=dict)
    """The other names of a column whose heading was put together, its own part first."""
    notes: Sequence[str] = ()
    """How the table was read, in sentences."""
    sheets: Sequence[Outline] = ()
    """Every sheet, if a workbook has several."""
    origin: str | None = None
    """The heading of the column that names each row's sheet or file, if several were stacked."""
    parameters: Sequence[str] = ()
    """The headings that were made from the parameters of a table with a row for each."""
    twins: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """A heading that stands more than once → what each of its columns is called."""
    joined: Mapping[int, str | None] = field(default_factory=dict)
    """The columns that were joined to the recipes, each with the delimiter of its own file."""
    ids: Sequence[int] = ()
    """The columns by which they were joined, which therefore name a run."""

    @cached_property
    def sample(self) -> list[Row]:
        return list(islice(self.rows(LeftOut()), SAMPLE_ROWS))

    def cells(self, column: int) -> list[str]:
        """The column's first cells that hold a value."""
        cells = (row[column].strip() for _, row in self.sample if column < len(row))
        return [cell for cell in cells if cell.casefold() not in MISSING]

    def holds(self, column: int, test: Callable[[str], bool]) -> bool:
        """Whether most of the column's first cells pass a test."""
        cells = self.cells(column)[:30]
        return 2 * sum(map(test, cells)) > len(cells)

    def holds_numbers(self, column: int) -> bool:
        """Whether it holds numbers or durations."""
        return self.holds(column, is_number)

    def holds_dates(self, column: int) -> bool:
        return self.holds(column, is_date)

    def find(self, name: str) -> list[int]:
        """The columns that a name fits best. A pattern for sites fits only itself."""
        if "*" in name:
            return [c for c, heading in enumerate(self.headings) if heading == name]
        return matching(name, self.headings, self.aliases)

    def found(self, names: Iterable[str]) -> set[int]:
        """The columns that any of these names fits."""
        return {column for name in names for column in self.find(name)}

    def called(self, column: int) -> list[str]:
        """A column's heading, and its own part of that if the rest is shared with others."""
        return [self.headings[column], *self.aliases.get(column, ())[:1]]

    def noting(self, *notes: str) -> "Header":
        return replace(self, notes=[*self.notes, *notes])

    def told_apart(self) -> "Header":
        """With a number after each heading that stands more than once, as in "Thickness #2"."""
        counts, headings = Counter(filter(None, self.headings)), list(self.headings)
        aliases, twins = dict(self.aliases), dict[str, list[str]]()
        for column, heading in enumerate(self.headings):
            if counts[heading] > 1:
                own = twins.setdefault(heading, [])
                headings[column] = f"{heading} #{len(own) + 1}"
                own.append(headings[column])
                names = [heading, *aliases.get(column, ())]
                aliases[column] = [*names, *(f"{without_unit(n)} #{len(own)}" for n in names)]
        return replace(self, headings=headings, aliases=aliases, twins={**self.twins, **twins})


def without_unit(heading: str) -> str:
    """ "Thickness (nm)" is "Thickness"."""
    return _UNIT.sub("", unicodedata.normalize("NFKC", heading)) or heading


def unit_of(heading: str) -> str:
    """The unit in "Thickness (nm)", "Bow / µm" or "rate_A_per_min", or "" if none is named."""
    if bracketed := re.search(r"[(\[{]((?!\d+[)\]}])[^()\[\]{}]+)[)\]}]", heading):
        return bracketed[1].strip()
    if spelt := re.search(r"(?:^|[\s_])([^\W\d_]{1,9})[\s_]per[\s_]([^\W\d_]+)$", heading):
        return f"{spelt[1]}/{spelt[2]}"
    bare = _BARE_UNIT.search(unicodedata.normalize("NFKC", heading))
    return bare[0].lstrip(" _/\n") if bare else ""


@lru_cache(maxsize=4096)
def _spellings(heading: str) -> tuple[str, ...]:
    plain = without_unit(heading)
    return heading, heading.casefold(), fold(heading), fold(plain), fold(_BARE_UNIT.sub("", plain))


def matching(
    name: str, headings: Sequence[str], aliases: Mapping[int, Sequence[str]] | None = None
) -> list[int]:
    """The columns whose heading is the nearest to a name: as typed, folded, or without a unit."""
    name = unicodedata.normalize("NFC", name)
    others = [(i, each) for i, own in (aliases or {}).items() if headings[i] for each in own]
    for level, wanted in enumerate((name, name.casefold(), *[fold(name)] * 3)):
        for names in (enumerate(headings), others):
            if found := {i for i, h in names if h and _spellings(h)[level] == wanted}:
                return sorted(found)
    return []


def listed(names: Iterable[str], most: int = 60) -> str:
    """Users' names, for a message."""
    names = [name for name in names if name]
    return ", ".join(repr(name[:60]) for name in names[:most]) + ", ..." * (len(names) > most)
