"""Sheets or files with the same columns, as one table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from edge_ctrl.histories.cells import Row
from edge_ctrl.histories.header import Header, listed, unit_of, without_unit
from edge_ctrl.histories.origins import LeftOut
from edge_ctrl.histories.roles import WAFER_KINDS, id_columns, place_columns
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.words import fold

SHARED_HEADINGS = 0.6
"""Tables are alike if they share this much of their headings: one may have a column of remarks."""


def alike(one: Header, other: Header, reading: Reading) -> bool:
    """Whether two tables hold the same things, in the same units, about the same kind of row."""
    places = _places(one.headings, other.headings)
    shared = sum(place is not None for place in places)
    every = sum(map(bool, [*one.headings, *other.headings])) - shared
    if shared < SHARED_HEADINGS * every or id_columns(one).keys() != id_columns(other).keys():
        return False
    if bool(place_columns(one)) != bool(place_columns(other)):
        return False
    if not reading.names:  # recipes and metrology may share all but one heading each
        own = [c for c, h in enumerate(one.headings) if h and c not in places]
        theirs = [c for c, place in enumerate(places) if place is None]
        return not (any(map(one.holds_numbers, own)) and any(map(other.holds_numbers, theirs)))
    return all(set(one.find(n)) == {places[c] for c in other.find(n)} for n in reading.names)


def _places(headings: Sequence[str], others: Sequence[str]) -> list[int | None]:
    """Where each of the others stands among the headings. One of a pair may lack its unit."""
    whole = {fold(heading): c for c, heading in enumerate(headings) if heading}
    plain = {fold(without_unit(heading)): c for c, heading in enumerate(headings) if heading}
    places = [whole.get(fold(other)) for other in others]
    for at, other in enumerate(others):
        c = plain.get(fold(without_unit(other)))
        if places[at] is None and c is not None and c not in places:
            places[at] = None if unit_of(other) and unit_of(headings[c]) else c
    return places


def families(tables: Sequence[Header], reading: Reading) -> list[list[Header]]:
    """The tables in their order, with those that are alike together."""
    found: list[list[Header]] = []
    for table in tables:
        if family := next((own for own in found if alike(own[0], table, reading)), None):
            family.append(table)
        else:
            found.append([table])
    return found


def stack(tables: Sequence[Header], heading: str, reading: Reading) -> Header:
    """One under another, with a column under this heading for each row's sheet or file."""
    first, origins = tables[0], reading.origins
    asked = any(fold(name) == fold(heading) and not first.find(name) for name in reading.labels)
    if len(tables) == 1 and not asked:
        return first
    headings, aliases, moves = list(first.headings), dict(first.aliases), []
    for table in tables:
        places = _places(headings, table.headings)
        for c, text in enumerate(table.headings):
            if places[c] is None and text:
                places[c], aliases[len(headings)] = len(headings), table.aliases.get(c, ())
                headings.append(text)
        moves.append([(c, place) for c, place in enumerate(places) if place is not None])
    sources = [origins.source(table.row) for table in tables]
    names = [title if heading == "Sheet" else path.stem for path, title in sources]
    width, compared = len(headings), _compared(tables, moves)

    def rows(left: LeftOut) -> Iterator[Row]:
        earlier: set[int] = set()
        for table, name, own in zip(tables, names, moves, strict=True):
            keys = set()
            for row, cells in table.rows(left):
                whole = [""] * width + [name]
                for c, place in own:
                    whole[place] = cells[c]
                keys.add(key := hash(tuple([whole[c].strip() for c in compared])))
                if compared and key in earlier:
                    left.add(f"a copy of a row in another {heading.lower()}", row)
                else:
                    yield row, whole
            earlier |= keys

    origins.several |= len(tables) > 1
    notes = [*dict.fromkeys(note for table in tables for note in table.notes)]
    stacked = replace(first, headings=[*headings, heading], rows=rows, aliases=aliases).told_apart()
    if len(tables) > 1:
        notes.append(
            f"Read the {heading.lower()}s {listed(names, 12)} as one table, with a column "
            f"{stacked.headings[-1]!r} that names each run's."
        )
    return replace(stacked, notes=notes, origin=stacked.headings[-1])


def _compared(tables: Sequence[Header], moves: list[list[tuple[int, int]]]) -> list[int]:
    """The columns by which a copy is known. Without ids, equal rows may be chance."""
    shared = sorted(set.intersection(*({place for _, place in own} for own in moves)))
    if id_columns(tables[0]).keys() & (set(WAFER_KINDS) - {"run"}):
        return shared
    earlier: set[tuple[str, ...]] = set()
    for table, own in zip(tables, moves, strict=True):
        source = {place: c for c, place in own}
        keys = {tuple(cells[source[place]] for place in shared) for _, cells in table.sample}
        if 2 * len(keys & earlier) > len(keys):
            return shared
        earlier |= keys
    return []
