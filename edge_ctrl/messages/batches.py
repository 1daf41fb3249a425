"""Payloads that hold several runs: splitting them, and knowing them from a list of sites."""

import contextlib
from collections.abc import Iterator
from typing import Any

from edge_ctrl.config.maps import RunMap
from edge_ctrl.errors import shorten
from edge_ctrl.messages.expressions import fields_of, search, takes_an_element
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.payloads import alone, name_of

MOST_RUNS = 1000
"""In one payload. They are all committed together."""


def elements(each: str, data: Any) -> list[Any]:
    """Each run of a payload, with the payload's own fields around it and under `parent`.

    A field that some element has is never taken from the payload, so a gap in another stays a gap.
    An element that is no object, such as a row of a table, is found under `element`.
    """
    found = search(each, data)
    if type(found) is dict:  # gateways that come from XML send a list of one so
        found = [found]
    if type(found) is not list or not found:
        detail = f"each: the expression {each!r} found {shorten(found)}, not a list of runs."
        raise RejectionError("malformed" if found else "missing_field", detail)
    if len(found) > MOST_RUNS:
        detail = f"The payload has {len(found)} runs; send at most {MOST_RUNS} at a time."
        raise RejectionError("too_large", detail)
    own = {key for element in found if type(element) is dict for key in element}
    whole = data if alone(data) is found[0] else alone(data)
    around = {k: v for k, v in whole.items() if k not in own} if type(whole) is dict else {}
    around["parent"] = whole
    return [_Element(e if type(e) is dict else {"element": e}, around) for e in found]


class _Element(dict[str, Any]):
    """Looks up what it lacks in the payload, which is too large to copy for each element."""

    def __init__(self, own: dict[str, Any], around: dict[str, Any]) -> None:
        super().__init__(own)
        self._around = around

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else self._around.get(key, default)


def other_runs(reading: RunMap, data: Any) -> list[str]:
    """The ids of the runs that a map leaves out, because it reads one element of a list.

    Raises RejectionError if it would mix their values into that one run.
    """
    if not (reading.run_id and takes_an_element(naming := reading.run_id.path)):
        return []
    groups = (getattr(reading, "outputs", None), reading.inputs, reading.feedforward)
    paths = [pick.path for group in groups for pick in (group or {}).values()]
    shared = fields_of(naming) & frozenset[str]().union(*map(fields_of, paths))
    run_id, values = name_of(search(naming, data)), [search(path, data) for path in paths]
    for listed in _lists(data, shared) if run_id is not None else ():
        singly = list(_each_alone(listed, data, naming, paths))
        others = list(dict.fromkeys(name for name, _ in singly if name != run_id))
        own = [found for name, found in singly if name == run_id]
        if not (own and others):
            continue
        varying = [i for i, value in enumerate(values) if any(v[i] != value for _, v in singly)]
        if any(all(found[i] != values[i] for found in own) for i in varying):
            detail = (
                f"The payload holds several runs ({shorten([run_id, *others])}), and the map would "
                "mix them into the first. Give the map `each`, with the expression for their list."
            )
            raise RejectionError("several_runs", detail, run_id)
        if varying:
            return others
    return []


def _lists(data: Any, keys: frozenset[str]) -> Iterator[list[Any]]:
    """The lists of records that these keys lead to."""
    if type(data) is list and data and all(type(each) in (dict, list) for each in data):
        if len(data) > 1:
            yield data
        yield from _lists(data[0], keys)
    elif isinstance(data, dict):
        for key in sorted(keys):
            yield from _lists(data.get(key), keys)


def _each_alone(
    listed: list[Any], data: Any, naming: str, paths: list[str]
) -> Iterator[tuple[str, list[Any]]]:
    """The id and the values that the payload would give if a list had just one of its elements."""
    whole = list(listed)
    try:
        for element in whole[: MOST_RUNS - 1] + whole[MOST_RUNS - 1 :][-1:]:
            listed[:] = [element]
            with contextlib.suppress(RejectionError):
                name, values = name_of(search(naming, data)), [search(p, data) for p in paths]
                if name is not None and any(v not in (None, []) for v in values):
                    yield name, values
    finally:
        listed[:] = whole
