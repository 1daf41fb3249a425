"""What messages say that the configuration has no place for. Often that is a misspelling."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, Literal, TypedDict

import structlog

from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import read_json
from rlpc_core import Signals

log = structlog.get_logger()

Kind = Literal["tool", "signal", "filter", "path", "quality", "runs"]
KINDS: tuple[Kind, ...] = ("tool", "signal", "filter", "path", "quality", "runs")
KEPT, LOGGED = 50, 200
"""So many names are shown, and so many are logged and looked up. The counts take in all."""
SHOWN_FOR = 7 * 86400
"""Seconds for which a name is shown after its last message."""
LONGEST = 128


class Stranger(TypedDict):
    kind: Kind
    name: str
    where: str
    """The topic of its last message."""
    detail: str
    count: int
    last: float


class Strangers:
    """The event loop writes this. Other threads may call `listed`, and copy `counts`."""

    def __init__(self, *, quiet: bool = False) -> None:
        self._quiet = quiet
        self.counts: Counter[Kind] = Counter()
        self.changed = False
        self._seen: dict[tuple[Kind, str], Stranger] = {}
        self._tools: Collection[str] = ()
        self._logged: set[tuple[Kind, str]] = set()
        self._cleared: set[tuple[Kind, str]] = set()

    def note(self, kind: Kind, name: str, where: str, detail: Callable[[], str]) -> None:
        """Count a message that was passed over, wholly or in part."""
        if (key := (kind, name[:LONGEST])) in self._cleared:
            return
        self.counts[kind] += 1
        known, where = self._seen.pop(key, None), where[: 2 * LONGEST]
        fresh = not known and len(self._logged) < LOGGED
        text = known["detail"] if known else detail() if fresh else "It is one of many such names."
        if fresh and key not in self._logged and not self._quiet:
            self._logged.add(key)
            log.warning("passed over", kind=kind, name=key[1], topic=where, fix=text)
        count = known["count"] + 1 if known else 1
        self._seen[key] = Stranger(
            kind=kind, name=key[1], where=where, detail=text, count=count, last=time.time()
        )
        if len(self._seen) > KEPT:  # a name that keeps coming outlasts a flood of single ones
            del self._seen[min([*self._seen][:-1], key=lambda each: self._seen[each]["count"] > 1)]
        self.changed = True

    def clear(self, kind: Kind, name: str) -> None:
        """An expression has found something, so it is no mistake that it often finds nothing."""
        self._cleared.add(key := (kind, name[:LONGEST]))
        self.changed |= self._seen.pop(key, None) is not None

    def welcome(self, tools: Collection[str]) -> None:
        """Drop the names that the configuration has now."""
        self._tools = tools
        for key in [key for key in self._seen if key[0] == "tool" and key[1] in tools]:
            del self._seen[key]
            self.changed = True

    def load(self, saved: Iterable[Stranger]) -> None:
        self._seen = {(each["kind"], each["name"]): each for each in saved}
        self.welcome(self._tools)

    def listed(self) -> list[Stranger]:
        return recent(list(self._seen.values()))

    def check_names(self, delivery: Delivery, topic: str, signals: Signals) -> None:
        """Note a message's unknown signal that is spelt much like one that it lacks."""
        try:
            data = read_json(delivery.payload)
        except RejectionError:
            return
        for field, names in (
            ("inputs", signals.input_names),
            ("outputs", tuple(signals.positions)),
            ("context", signals.context),
            ("feedforward", signals.feedforward),
        ):
            if type(data) is dict and type(given := data.get(field)) is dict:
                self.check_group(f"{delivery.tool}: {field}", topic, given, names)

    def check_group(
        self, label: str, topic: str, given: dict[str, Any], names: tuple[str, ...]
    ) -> None:
        lacking = tuple(name for name in names if name not in given)[:KEPT]
        for name in [name for name in given if name not in names][:KEPT] if lacking else ():
            if meant := nearest(name[:LONGEST], lacking):
                text = f"The tool has no such signal, and the message lacks {meant!r}; rename it."
                self.note("signal", f"{label}.{name}", topic, text.__str__)


def recent(strangers: Iterable[Stranger]) -> list[Stranger]:
    """Those that are still shown, the newest first."""
    since = time.time() - SHOWN_FOR
    return sorted((s for s in strangers if s["last"] >= since), key=lambda s: -s["last"])


@lru_cache(maxsize=1024)
def nearest(name: str, known: tuple[str, ...]) -> str | None:
    folded = {each.casefold(): each for each in known}
    near = get_close_matches(name.casefold(), folded, n=1)
    return folded[near[0]] if near else None


def no_such_tool(name: str, known: Iterable[str]) -> str:
    meant = nearest(name[:LONGEST], tuple(known))
    guess = f"; did you mean {meant!r}? Unless" if meant else ". Unless"
    return (
        f"No tool here has this name{guess} it is another daemon's, correct the sender, or the "
        "tool's id or its map's `tool_name`."
    )
