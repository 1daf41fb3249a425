"""`edge-ctrl init --from`: from the flags, or from an interview, to a configuration."""

import shlex
import sys
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from edge_ctrl.cli import history_format as file
from edge_ctrl.cli.interview import free_name, interview, on_a_terminal
from edge_ctrl.cli.terminal import plain
from edge_ctrl.errors import UsageError
from edge_ctrl.histories import ReadOptions
from edge_ctrl.histories.header import Header
from edge_ctrl.histories.table import read_header
from edge_ctrl.histories.words import fold
from edge_ctrl.onboarding import survey
from edge_ctrl.onboarding.derived import Derived, derive
from edge_ctrl.onboarding.evidence import gather
from edge_ctrl.onboarding.experiment.sheet import DESCRIPTION, described_in
from edge_ctrl.onboarding.flags import Flags, added, command, spelt
from edge_ctrl.onboarding.request import described_request, make_request
from edge_ctrl.onboarding.writing import refuse_overwrite, write_checked

USUAL_OUT = Path("config.yaml")
ROLES = ("input", "output", "rate", "fixed", "context", "hardware", "feedforward")


def from_past_runs(flags: Flags) -> None:
    """`flags` has those that were given."""
    paths, out = flags["from"], flags.get("out", USUAL_OUT)
    typed = [item for role in ROLES if role != "fixed" for item in flags.get(role) or ()]
    names = [*typed, *(part for item in typed for part in item.split(","))]
    header = read_header(paths[0], _options(flags), names)
    is_sheet = DESCRIPTION in header.headings and not typed
    printed, asked = str(out) == "-", False
    if not is_sheet and not _settled(flags, header):
        if printed or not on_a_terminal():
            raise UsageError(survey.guide(paths[0], header, flags))
        flags, asked = interview(header, flags, lambda own: _derive(own, header, out)), True
        if out.exists() and not flags.get("force"):
            out = (flags := added(flags, free_name(out)))["out"]
    for path in () if printed else paths:
        refuse_overwrite(out, flags.get("force", False), path)
    derived = _derive(flags, header, out, is_sheet=is_sheet)

    lines = list(derived.findings)
    if derived.offers and not asked:
        lines += [f"Proposal: {why}, with {spelt(more)}" for why, more in derived.offers]
        again = {key: value for key, value in flags.items() if key != "force"}
        for offer in derived.offers:
            again = dict(added(again, offer.flags))
        which = "it" if len(derived.offers) == 1 else "them all"
        lines.append(f"To accept {which}: {command({**again, 'force': not printed})}")
    if printed:
        print(derived.text, end="")
        print(*map(plain, lines), sep="\n", file=sys.stderr)
        return
    write_checked(out, derived.text)
    lines += [f"The same without questions: {command(flags)}"] * asked
    lines.append(f"Wrote {out}. Set the values that it marks CHECK, then:")
    for name, *rest in (["check"], derived.then):
        lines.append("  " + shlex.join(["edge-ctrl", name, "--config", str(out), *rest]))
    print(*map(plain, lines), sep="\n")


def _settled(flags: Flags, header: Header) -> bool:
    """Whether the flags name a result, and a recipe or its absence."""
    inputs, outputs = flags.get("input"), flags.get("output") or flags.get("rate")
    for name in () if flags.get("column") else flags.get("output") or ():
        twins = [header.headings[column] for column in header.find(name)]
        if len(twins) == 2 and twins in map(list, header.twins.values()):
            named = [twins[1] if other == name else other for other in flags["output"]]
            recipe = inputs or survey.guess_inputs(header, named)
            offer = survey.completed(header, flags, named, recipe)
            raise UsageError(
                f"two columns could be {name!r}, so they are called {twins[0]!r} and "
                f"{twins[1]!r}. {offer.why}:\n"
                f"  {command(added({**flags, 'output': named}, offer.flags))}"
            )
    if inputs and outputs and not _has_recipe(flags, header):
        offer = survey.completed(header, flags, outputs, [])
        raise UsageError(
            f"{flags['from'][0]} has no column {inputs[0]!r}. {offer.why}:\n"
            f"  {command(added({**flags, 'input': None, 'rate': None}, offer.flags))}"
        )
    return bool(outputs and (inputs or flags.get("rate") or flags.get("fixed")))


def _has_recipe(flags: Flags, header: Header) -> bool:
    """If not, a name that is merely misspelt is ruled out too."""
    outputs = flags.get("output") or flags.get("rate") or []
    if flags.get("column") or flags.get("fixed") or not survey.columns_of(header, outputs):
        return True
    names = [part.strip() for item in flags["input"] for part in (item, *item.split(","))]
    near = get_close_matches(fold(names[0]), map(fold, header.headings))
    return bool(survey.columns_of(header, names) or near or survey.guess_inputs(header, outputs))


def _options(flags: Flags) -> ReadOptions:
    options: ReadOptions = file.read_options(
        None, {key: flags.get(key) for key in file.reading_keys()}
    )
    files = (*map(str, flags["from"]), *(options.join or ()))
    return replace(options, join=tuple(dict.fromkeys(files))) if len(files) > 1 else options


def _derive(flags: Flags, header: Header, out: Path, *, is_sheet: bool = False) -> Derived:
    keys = None
    if is_sheet:
        tool, keys, signals = described_in(
            flags["from"][0], header.cells(header.find(DESCRIPTION)[0])
        )
        request = described_request(flags, _options(flags), tool, signals, header.headings)
    else:
        request = make_request(flags, _options(flags), header.headings)
    with file.reading_bar() as progress:
        evidence = gather(request, header.headings, progress)
    return derive(evidence, out, keys)
