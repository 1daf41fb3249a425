"""A column for each site."""

import re
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import OTHER_SCALE, parse_number
from edge_ctrl.histories.header import Header, matching
from edge_ctrl.histories.options import option_hint
from edge_ctrl.histories.words import is_statistic, names_site

FEWEST_SITES = 3
"""Two numbered columns could as well be before and after."""

_WORD = r"(?:site|point|pt|pos|position)"
_UNIT = re.compile(rf"\s*[(\[](?!{_WORD}?[\s_#]*\d+[)\]])[^()\[\]]*[)\]]\s*$", re.IGNORECASE)
_SITE = re.compile(rf"(?:{_WORD}|(?<![^\W_])[sp])?[\s_.#-]*(\d{{1,4}})(?=\D*$)", re.IGNORECASE)
_UNNAMED = re.compile(rf"{_WORD}[\s_.#-]*\d+", re.IGNORECASE)


def site_group(
    header: Header, heading: str, taken: Collection[int] = (), *, alone: bool = False
) -> list[int]:
    """The columns that are one signal's sites, going by their headings.

    `heading` is the signal's, or a pattern with *. Columns such as `site_1` name no signal, so
    they are taken only for one that is `alone` in having sites.
    """
    headings = [h if c not in taken else "" for c, h in enumerate(header.headings)]
    stems = [_stem(h) for h in headings]
    if "*" in heading and heading not in headings:
        pattern = _squeezed(heading).replace("[", "[[]")
        names = {c: header.called(c) for c, h in enumerate(headings) if h}
        columns = [c for c in names if any(fnmatchcase(_squeezed(n), pattern) for n in names[c])]
        computed = [c for c in columns if any(map(is_statistic, re.split(r"[\s_.]", headings[c])))]
        columns = [c for c in columns if c not in computed] or columns
        numbered = [c for c in columns if _SITE.search(_UNIT.sub("", headings[c]))]
        sites = [c for c in columns if c in numbered or stems[c]]
        return sites if len(sites) > 1 else columns
    columns = [c for c in matching(heading, stems) if _UNIT.sub("", headings[c]) != heading]
    unnamed = [c for c, h in enumerate(headings) if _UNNAMED.fullmatch(_UNIT.sub("", h))]
    return columns or (unnamed if alone else [])


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_]+", "", text.casefold())


def _stem(heading: str) -> str:
    """A heading without its site's number or name, or "" if it has none."""
    bare = _UNIT.sub("", heading)
    if _SITE.search(bare):
        return _SITE.sub(" ", bare).strip()
    side = re.search(r"[\s_.-]+([^\W_]+)$", bare)
    return bare[: side.start()] if side and names_site(side[1]) else ""


def could_be_sites(header: Header, columns: Sequence[int]) -> bool:
    """Numbered columns whose values never come near one another are layers or steps."""
    numbers = [[parse_number(cell) for cell in header.cells(c)] for c in columns]
    values = [[n.value for n in own if n] for own in numbers if any(own)]
    return not values or not 0 < OTHER_SCALE * min(map(max, values)) < max(map(min, values))


def site_groups(header: Header) -> dict[str, list[str]]:
    """A pattern for each set of columns of sites, such as `site_*`, and their headings."""
    twins = {heading for own in header.twins.values() for heading in own}
    found: dict[str, list[str]] = {}
    for column, heading in enumerate(header.headings):
        bare = _UNIT.sub("", heading)
        if heading not in twins and header.holds_numbers(column):
            if site := _SITE.search(bare):
                pattern = f"{heading[: site.start(1)]}*{heading[site.end(1) :]}"
                found.setdefault(pattern, []).append(heading)
            elif stem := _stem(heading):
                found.setdefault(f"{stem}*", []).append(heading)
    return {
        pattern: own
        for pattern, own in found.items()
        if len(own) >= FEWEST_SITES and len(own) == len(site_group(header, pattern))
    }


def site_columns(
    where: str, header: Header, heading: str, count: int, taken: Collection[int], *, alone: bool
) -> list[int]:
    """The column of each of so many sites, or none if the file does not give each a column."""
    headings = header.headings
    bare = [_UNIT.sub("", h) for h in headings]
    numbers = {c: int(site[1]) for c, h in enumerate(bare) if (site := _SITE.search(h))}
    plain = [c for c in header.find(heading) if c not in taken]
    if not (columns := site_group(header, heading, taken, alone=alone)):
        return plain if len(plain) == count > 1 else []  # one heading, merged over the sites
    plain = [c for c in plain if c not in columns]
    dotted = len(plain) == 1 and all(
        headings[c].startswith(f"{headings[plain[0]]}.") for c in columns
    )
    if dotted and len(columns) == count - 1:  # pandas tells equal headings apart as x, x.1, x.2
        columns, numbers = [*plain, *columns], numbers | {plain[0]: 0}
    found = sorted({numbers[c] for c in columns if c in numbers})
    if len(found) == len(columns):
        columns.sort(key=numbers.__getitem__)
    unbroken = found in ([], [*range(count)], [*range(1, count + 1)])
    if len(columns) != count or not (unbroken or "*" in heading):
        first, last = headings[columns[0]], headings[columns[-1]]
        raise UsageError(
            f"{where}: {heading!r} needs a column for each of its sites 1 to "
            f"{count}, and there are {len(columns)}, from {first!r} to {last!r}; correct 'sites' "
            f"or the headings, or {option_hint('columns')} to a pattern such as 'site_*'"
        )
    return columns
