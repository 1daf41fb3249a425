"""On a terminal, `init --from` asks for what its flags leave open."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from edge_ctrl.cli.terminal import plain
from edge_ctrl.errors import UsageError
from edge_ctrl.histories.header import Header
from edge_ctrl.onboarding import survey
from edge_ctrl.onboarding.derived import Derived
from edge_ctrl.onboarding.flags import Flags, added, spelt

Answer = TypeVar("Answer")

NONE = "none"


class Ended(UsageError):
    """The user gave up."""


def on_a_terminal() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))


def interview(header: Header, flags: Flags, derive: Callable[[Flags], Derived]) -> Flags:
    """The flags that say the same as the answers."""
    _say(f"{flags['from'][0]} has these columns:", *survey.column_lines(header, numbered=True))
    _say(*header.notes, "Answer with names or numbers, between commas. Enter takes what is in [ ].")
    outputs = flags.get("output") or _ask(
        "Which column was measured after the run?",
        ", ".join(survey.guess_outputs(header, flags)),
        lambda text: _columns(header, text),
    )
    inputs = flags.get("input") or _ask(
        f"Which column is the recipe setting that moves it ('{NONE}' if there is none)?",
        ", ".join(survey.guess_inputs(header, outputs)) or NONE,
        lambda text: [] if text.casefold() == NONE else _columns(header, text, outputs),
    )
    offer = survey.completed(header, flags, outputs, inputs)
    _say(*[f"{offer.why}."] * bool(offer.flags.keys() & {"rate", "fixed", "skip_bad_cells"}))
    optional = {
        key: offer.flags[key]
        for key in ("hardware", "context", "feedforward")
        if key in offer.flags
    }
    flags = added(flags, {k: v for k, v in offer.flags.items() if k not in optional})
    for role, names in optional.items():
        if _agreed(f"Take {names[0]!r} as {role}?", usual=True):
            flags = added(flags, {role: names})
    derived = derive(flags)

    def tried(more: Flags) -> Flags:
        nonlocal derived
        derived = derive(added(flags, more))
        return added(flags, more)

    _say("", *derived.findings, "")
    asked: set[str] = set()
    while other := next((o for o in derived.offers if spelt(o.flags) not in asked), None):
        asked.add(spelt(other.flags))
        try:
            flags = tried(other.flags) if _agreed(f"{other.why}?", usual=False) else flags
        except Ended:
            raise
        except UsageError as error:
            _say(f"That cannot be done: {error}")
    for key, question, usual in (
        ("spec", "What is the spec of {!r}, as LOW:HIGH?", "none, or the file's"),
        ("target", "What is the target of {!r}?", "the median, or the file's"),
    ):
        for name in () if flags.get(key) else outputs:

            def read(text: str, key: str = key, name: str = name, usual: str = usual) -> Flags:
                return flags if text == usual else tried({key: [f"{name}={text}"]})  # noqa: B023

            flags = _ask(question.format(name), usual, read)
    return flags


def free_name(out: Path) -> Flags:
    """The flags that settle where to write, if a file is in the way."""
    while out.exists():
        if out.is_file() and _agreed(f"{out} exists. Overwrite it?", usual=False):
            return {"out": out, "force": True}
        out = _ask("Which file then?", str(out.with_stem(f"{out.stem}-new")), Path)
    return {"out": out}


def _say(*lines: str) -> None:
    for line in lines:
        print(plain(line))


def _ask(question: str, usual: str, read: Callable[[str], Answer]) -> Answer:
    """Until `read` takes the answer."""
    while True:
        try:
            text = input(plain(f"{question}{f' [{usual}]' * bool(usual)} ")).strip() or usual
        except EOFError:
            print()
            raise Ended("no answer came, so nothing was written; flags can say it all") from None
        try:
            return read(text)
        except UsageError as error:
            _say(*str(error).splitlines())


def _agreed(question: str, *, usual: bool) -> bool:
    def read(text: str) -> bool:
        if text.casefold() not in ("y", "yes", "n", "no"):
            raise UsageError("Answer yes or no.")
        return text[0] in "yY"

    return _ask(question, "yes" if usual else "no", read)


def _columns(header: Header, text: str, taken: Sequence[str] = ()) -> list[str]:
    names = []
    for name in [text] if text in header.headings else map(str.strip, text.split(",")):
        if (
            name not in header.headings
            and name.isdecimal()
            and 0 < int(name) <= len(header.headings)
        ):
            name = survey.name_of(header, int(name) - 1)
        found = survey.columns_of(header, [name])
        if not found or (len(header.find(name)) > 1 and "*" not in name):
            raise UsageError(f"{name!r} is not one column; give its number from the list.")
        if not all(map(header.holds_numbers, found)):
            raise UsageError(f"{name!r} holds no numbers; choose another column.")
        if {*found} & {*survey.columns_of(header, taken)}:
            raise UsageError(f"{name!r} is the result already; choose another column.")
        names.append(name)
    return names
