"""Writing YAML with comments, in which users' text stays text."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from edge_ctrl.config import load_config
from edge_ctrl.errors import UsageError

WIDTH = 100
_RESERVED = re.compile(r"y|n|yes|no|on|off|true|false|null|none|nan|inf", re.IGNORECASE)


class Noted(NamedTuple):
    """A value with its comments. If it is None, the comments alone are written."""

    value: Any
    beside: str = ""
    above: Sequence[str] = ()
    unused: str = ""
    """A whole line that is offered as a comment."""


def block(keys: Mapping[str, Any], indent: int = 0) -> Iterator[str]:
    """The lines of a mapping. A list, and a mapping inside one, stays on one line."""
    for key, item in keys.items():
        value, beside, above, unused = item if isinstance(item, Noted) else Noted(item)
        for sentence in above:
            yield from comment(sentence, indent)
        if unused:
            yield f"{' ' * indent}# {_printable(unused)}"
        if value is not None:
            nested = isinstance(value, Mapping) and value
            line = f"{' ' * indent}{quoted(key)}:{'' if nested else f' {inline(value)}'}"
            yield f"{line}  # {_printable(beside)}" if beside else line
            yield from block(value, indent + 2) if nested else ()


def inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{quoted(k)}: {inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return quoted(value) if isinstance(value, str) else number(float(value))


def quoted(text: str) -> str:
    """A YAML scalar that reads back as this text, as a key or as a value."""
    if re.fullmatch(r"[A-Za-z][\w-]*", text, re.ASCII) and not _RESERVED.fullmatch(text):
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=1 << 30).strip()


def number(value: float, digits: int = 12) -> str:
    """Without an exponent, which YAML readers disagree about."""
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def rounded(value: float, spread: float) -> float:
    """With as many digits as this spread gives meaning to."""
    return round(float(value), 1 - math.floor(math.log10(spread))) if spread > 0 else float(value)


def comment(text: str, indent: int = 0) -> list[str]:
    """Lines that stay a comment, whatever the text holds."""
    prefix = " " * indent + "# "
    return textwrap.wrap(_printable(text), WIDTH, initial_indent=prefix, subsequent_indent=prefix)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def refuse_overwrite(out: Path, force: bool, source: Path | None) -> None:
    if out.is_dir():
        raise UsageError(f"{out} is a folder; name a file, such as {out / 'config.yaml'}")
    if source and out.exists() and out.samefile(source):
        raise UsageError(f"{out} is the history itself; name another file with --out")
    if out.exists() and not force:
        raise UsageError(f"{out} exists; name another file with --out, or overwrite it: --force")


def write_checked(out: Path, text: str) -> None:
    """Write a configuration, and say what to correct in it if it does not pass."""
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")
    try:
        load_config(out)
    except UsageError as error:
        raise UsageError(f"wrote {out}, but it needs correcting:\n{error}") from None
