"""Which columns are read as sensors, going by the configuration and by their headings."""

import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.header import Header, listed, without_unit
from edge_ctrl.histories.options import ReadOptions, flag_hint
from edge_ctrl.histories.sensors.column import is_reading
from edge_ctrl.histories.words import heads_sites, id_kind, is_statistic, names_site, stage, words

NO_NUMBERS, AN_ID, A_TIME = "text", "ids or row numbers", "times"
OF_THE_READING = "headed as the reading's sites, statistics, limits or verdict"

_ID = re.compile(r"(?:.* )?(?:id|uid|uuid|key|no|nr|idx|index)|row|line|unnamed|seq|sequence")
_PHYSICAL = re.compile(r".*(?:refractive|refraction|flow|haze) index")
_JUDGED = re.compile(r"pass(?:ed)?|fail(?:ed)?|ok|ng|oos|ooc|outlier|result|verdict|yield|gof|bin")
_DERIVED = re.compile(
    r"dev|err|delta|diff|offset|residual|miss|from|to|vs|of|abs|pct|percent|norm|raw|flag|in|out"
    r"|predicted|prediction|forecast|measured|meas|post|after|final|low|high|gauge|is"
)


def named_sensors(
    where: str, header: Header, names: Sequence[str], options: ReadOptions, results: Collection[int]
) -> dict[str, int]:
    """Each sensor's column. `results` are those of the outputs."""
    headings = {name: (options.columns or {}).get(name, name) for name in names}
    found = {name: header.find(heading) for name, heading in headings.items() if heading}
    if absent := [name for name, columns in found.items() if not columns]:
        near = get_close_matches(headings[absent[0]], header.headings, n=1)
        raise UsageError(
            f"{where}: there is no column for the sensor{'s' * (len(absent) > 1)} "
            f"{listed(absent, 12)}{f' (is it {near[0]!r}?)' if near else ''}. The headings are "
            f"{listed(header.headings)}. Correct `sensors`, or "
            f"{flag_hint('columns', f'{absent[0]}=HEADING')}; an empty heading does without it"
        )
    for name, columns in found.items():
        if len(columns) > 1:
            rivals = [header.headings[column] for column in columns]
            raise UsageError(
                f"{where}: {listed(rivals, 12)} could each be the sensor {name!r}; to choose, "
                f"{flag_hint('columns', f'{name}={rivals[0]}')}"
            )
        if columns[0] in results:
            raise UsageError(
                f"{where}: the sensor {name!r} is the column of an output, which is not known "
                "until the run is measured; take it out of `sensors`"
            )
    return {name: columns[0] for name, columns in found.items()}


def likely_sensors(
    header: Header, free: Sequence[int], outputs: Collection[str], roles: Mapping[int, str]
) -> tuple[dict[str, int], dict[str, str]]:
    """The free columns that may be sensors, and why each of the others is none.

    `outputs` are the readings' names and headings, and `roles` what some columns are known to be.
    """
    found, refused = {}, {}
    for column in free:
        if heading := header.headings[column]:
            if why := roles.get(column) or _objection(header, column, outputs):
                refused[heading] = why
            else:
                found[heading] = column
    return found, refused


def _objection(header: Header, column: int, outputs: Collection[str]) -> str | None:
    heading, cells = header.headings[column], header.cells(column)
    own = words(without_unit(heading))
    spaced = " ".join(own)
    if any(map(id_kind, header.called(column))) or heads_sites(heading):
        return AN_ID
    if _ID.fullmatch(spaced) and not _PHYSICAL.fullmatch(spaced):
        return AN_ID
    if header.holds_dates(column):
        return A_TIME
    if cells and not any(map(is_reading, cells)):
        return NO_NUMBERS
    if stage(heading) == "before" or not own:
        return None
    if is_statistic(heading) or all(_JUDGED.fullmatch(w) or heads_sites(w) for w in own):
        return OF_THE_READING
    for output in (set(words(without_unit(name))) for name in outputs):
        if output and output <= set(own) and all(map(_qualifies, set(own) - output)):
            return OF_THE_READING
    return None


def _qualifies(word: str) -> bool:
    """Whether this word, beside a reading's name, makes the name of something got from it."""
    placed = heads_sites(word) or names_site(word)
    return bool(placed or is_statistic(word) or _JUDGED.fullmatch(word) or _DERIVED.fullmatch(word))
