"""Which columns a tool's history has, and where they stand in a file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.header import Header, locate, matching
from edge_ctrl.histories.options import WHOLE_TOOL, ReadOptions, age_column, gauge_column
from edge_ctrl.histories.sites import site_columns
from rlpc_core import Signals
from rlpc_core.errors import suggest


def bookkeeping(signals: Signals) -> list[str]:
    """The optional columns that say which run a row is, and where that run stands."""
    names = ["run_id", "path", "period", "time"]
    if signals.hardware:
        names.append(age_column(WHOLE_TOOL, "period"))
        names += [age_column(name, k) for name in signals.hardware for k in ("path", "period")]
    if signals.reference_gauge is not None:
        names += [
            "gauge",
            *map(gauge_column, signals.positions if len(signals.declared) > 1 else ()),
        ]
    return names


def wanted_headings(
    path: Path, signals: Signals, options: ReadOptions
) -> tuple[dict[str, str], dict[str, str]]:
    """Name → heading: for the columns that a file must have, and for those that it may have."""
    renamed = options.columns or {}
    own = [*signals.input_names, *signals.positions, *signals.feedforward, *signals.context]
    books = bookkeeping(signals) + ["site"] * any(output.sites for output in signals.declared)
    for name in renamed.keys() - {*own, *books, *signals.output_names}:
        hint = suggest(name, [*own, *books])
        raise UsageError(f"{path}: a column is given for {name!r}, which is no signal; {hint}")
    for name in (options.fixed or {}).keys() - set(signals.input_names):
        hint = suggest(name, signals.input_names)
        raise UsageError(f"{path}: history_format.fixed names {name!r}, which is no input; {hint}")
    wanted = {name: name for name in own} | {
        n: heading for n, heading in renamed.items() if heading
    }
    wanted = {name: h for name, h in wanted.items() if name not in (options.fixed or {})}
    return wanted, {name: name for name in books if name not in (*renamed, *own, "time")}


def find_columns(
    path: Path,
    header: Header,
    signals: Signals,
    wanted: Mapping[str, str],
    optional: Mapping[str, str],
) -> tuple[dict[str, list[int]], dict[str, int]]:
    """The columns of each signal that is a number, one or one for each site; and all the others."""
    profiles = {o.name: [site.name for site in o.by_site()] for o in signals.declared if o.sites}
    single = {name: heading for name, heading in wanted.items() if name not in profiles}
    taken = {c for heading in single.values() for c in matching(heading, header.headings)[:1]}
    spread: dict[str, list[int]] = {}
    for name, sites in profiles.items():
        if wanted.keys() & sites:  # the user has named sites one by one
            single |= {site: wanted.get(site, site) for site in sites}
        elif found := site_columns(
            path, header, wanted[name], len(sites), taken, alone=len(profiles) == 1
        ):
            spread[name] = found
            taken.update(found)
        else:
            single[name] = wanted[name]
    gone = {c for found in spread.values() for c in found}
    rest = replace(header, headings=[h * (c not in gone) for c, h in enumerate(header.headings)])
    columns, numeric = locate(path, rest, single, optional), {}
    for name in (*signals.input_names, *signals.positions, *signals.feedforward):
        if name in wanted:
            names = [name] if name in columns else profiles[name]
            numeric[name] = spread.get(name) or [columns.pop(each) for each in names]
    return numeric, columns
