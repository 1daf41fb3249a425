"""The flags of `init --from` as data, so that an offer can add to them."""

import math
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from edge_ctrl.errors import UsageError

Flags: TypeAlias = Mapping[str, Any]
"""A flag's name, with _ for - → its value, or a list of them if it may be repeated."""


class Offer(NamedTuple):
    why: str
    flags: Flags
    """What to add in order to accept it."""


def added(flags: Flags, more: Flags) -> Flags:
    """Lists are joined, and any other value is replaced."""
    lists = {
        key: [*dict.fromkeys([*(flags.get(key) or ()), *values])]
        for key, values in more.items()
        if isinstance(values, list)
    }
    return {**flags, **more, **lists}


def spelt(flags: Flags) -> str:
    """As they are typed in a shell."""
    typed = []
    for key, given in flags.items():
        flag = "--" + {"ids": "id"}.get(key, key.replace("_", "-"))
        for value in given if isinstance(given, list) else [given]:
            if value is True:
                typed.append(flag)
            elif value is False:
                typed += ["--month-first"] * (key == "day_first")
            elif value is not None:
                typed += [flag, str(getattr(value, "value", value))]
    return shlex.join(typed)


def command(flags: Flags) -> str:
    return f"edge-ctrl init {spelt(flags)}"


def finite(flag: str, text: str) -> float:
    """The number in a flag's value."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise UsageError(f"{flag}: {text!r} is not a number; write one such as 500 or 12.5")
