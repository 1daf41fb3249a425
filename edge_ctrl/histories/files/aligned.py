"""Text whose columns are set apart by spaces, as in a printed report."""

import re
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple, TypeAlias

from edge_ctrl.histories.cells import Row, is_number, is_rule

Span: TypeAlias = tuple[int, int]

SEARCHED_LINES = 300
HEADING_LINES = 3
_PHRASE = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^\s)\]]*[)\]])?')  # a unit stays with its heading


class _Layout(NamedTuple):
    cells: re.Pattern[str]
    columns: list[Span]
    """Where each column stands. Empty if the lines are not aligned, so that only order counts."""
    top: int
    """The line of the headings."""


class Aligned:
    """Each cell goes to the column that it stands under, so an empty cell shifts nothing."""

    delimiter: str | None = " "
    title, hidden = "", False

    def __init__(self, lines: Callable[[], Iterable[str]], notes: list[str]) -> None:
        self._lines = lines
        self.notes = [*notes, "Read as text in columns that spaces set apart."]

    @cached_property
    def _layout(self) -> _Layout | None:
        return _find_layout([_spaced(line) for line in islice(self._lines(), SEARCHED_LINES)])

    @property
    def counted(self) -> bool:
        return not (self._layout and self._layout.columns)

    def rows(self) -> Generator[Row, None, None]:
        if self._layout is None:
            return
        pattern, columns, top = self._layout
        cuts = [(left[1] + right[0]) // 2 for left, right in pairwise(columns)]
        slices = [slice(*ends) for ends in pairwise([0, *cuts, None])]
        for index, line in enumerate(map(_spaced, self._lines())):
            if not columns:
                cells = [cell.strip('"') for cell in pattern.findall(line)]
            elif index != top and _is_prose(line):
                cells = [line.strip()]
            elif index > top and all(line[cut : cut + 1] in " " for cut in cuts):
                cells = [line[part].strip() for part in slices]
            else:
                cells = _by_position(line, columns)
            yield index + 1, cells


def _spaced(line: str) -> str:
    return line.rstrip().lstrip("\f\ufeff").replace("\xa0", " ").expandtabs()


def _is_prose(line: str) -> bool:
    words = line.split() if "  " not in line.strip() else []
    return 2 * sum(word.strip(".,:").isalpha() for word in words) > len(words) > 2


def _spans(pattern: re.Pattern[str], line: str) -> list[Span]:
    return [match.span() for match in pattern.finditer(line)]


def _find_layout(lines: list[str]) -> _Layout | None:
    """The runs are the most usual kind of line with a number, and the headings stand above them."""
    kinds = {
        index: re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", words[0].lstrip("-+")))
        for index, words in enumerate(map(str.split, lines))
        if len(words) > 1 and 3 * sum(map(is_number, words)) >= min(len(words), 3) > 0
        if not (words[0].endswith(":") or _is_prose(lines[index]) or is_rule(words))
    }
    if not kinds:
        return None
    usual = Counter(kinds.values()).most_common(1)[0][0]
    first = next(index for index, kind in kinds.items() if kind == usual)
    runs = [lines[index] for index, kind in kinds.items() if kind == usual]
    while first - 1 in kinds and not _is_wordy(lines[first - 1]):
        first -= 1
    if _is_wordy(lines[first]) and len(runs) > 1 and not all(map(_is_wordy, runs[1:3])):
        first, runs = first + 1, runs[1:]  # headings such as "Site 1"
    above = [i for i in range(first) if lines[i] and not is_rule([lines[i]])]
    above = [i for i in above[-HEADING_LINES:] if above[-1] - i < HEADING_LINES]
    if not above:
        return None
    for line in lines[above[-1] + 1 : first]:
        if len(dashes := _spans(_WORD, line)) > 1:
            return _Layout(_PHRASE, dashes, above[-1])
    for pattern in (_PHRASE, _WORD):
        rows = [_spans(pattern, line) for line in runs]
        for top in reversed(above):
            headings = _spans(pattern, lines[top])
            full = [row for row in rows if len(row) == len(headings)]
            if len(headings) > 1 and 2 * len(full) > len(rows):
                columns = _extents([headings, *full]) or _extents(full, headings)
                by_chance = pattern is _WORD and "  " in lines[top].strip() and _extents(full)
                if columns or not by_chance:
                    return _Layout(pattern, columns, top)
    return _layout_with_gaps(lines, above, runs)


def _layout_with_gaps(lines: list[str], above: list[int], runs: list[str]) -> _Layout | None:
    """Where most lines have more or fewer cells than there are headings."""
    top = max(reversed(above), key=lambda index: len(_spans(_PHRASE, lines[index])))
    headings, rows = _spans(_PHRASE, lines[top]), [_spans(_PHRASE, line) for line in runs]
    most = max(map(len, rows))
    columns = _extents([row for row in rows if len(row) == most]) if most > len(headings) else []
    return _Layout(_PHRASE, columns or headings, top) if len(columns or headings) > 1 else None


def _is_wordy(line: str) -> bool:
    words = line.split()
    return 2 * sum(word.strip("()[]#.").isalpha() for word in words) >= len(words)


def _extents(rows: Sequence[list[Span]], headings: Sequence[Span] = ()) -> list[Span]:
    """How far each column reaches, if no two overlap and each of these headings is over its own."""
    columns = [(min(s for s, _ in own), max(e for _, e in own)) for own in zip(*rows, strict=True)]
    apart = all(left[1] < right[0] for left, right in pairwise(columns))
    over = all(_nearest(span, columns) == index for index, span in enumerate(headings))
    return columns if apart and over else []


def _overlap(one: Span, other: Span) -> int:
    return min(one[1], other[1]) - max(one[0], other[0])


def _nearest(span: Span, columns: list[Span]) -> int:
    return max(range(len(columns)), key=lambda index: _overlap(span, columns[index]))


def _by_position(line: str, columns: list[Span]) -> list[str]:
    """Words that single spaces join stay together, unless they stand under several columns."""
    cells: list[list[str]] = [[] for _ in columns]
    for phrase in _PHRASE.finditer(line):
        whole = sum(_overlap(phrase.span(), column) > 0 for column in columns) < 2
        for part in [phrase] if whole else _WORD.finditer(line, *phrase.span()):
            cells[_nearest(part.span(), columns)].append(part[0].strip('"'))
    return [" ".join(words) for words in cells]
