"""Node ids as text, such as `ns=2;s=Depth` and `nsu=urn:vendor:etcher;i=1201`."""

import base64
import re
from typing import NamedTuple
from urllib.parse import unquote
from uuid import UUID

from edge_ctrl.errors import shorten

LONGEST = 8192
"""Characters. The standard allows 4,096 in an identifier, and a namespace's URI comes on top."""

_FORM = re.compile(r"(?:ns=([0-9]{1,5});|nsu=([^;]+);)?([isgb])=(.+)", re.DOTALL)


class Id(NamedTuple):
    namespace: int | str
    """An index, which a server may change when it restarts, or a URI."""
    identifier: int | str | UUID | bytes

    def __str__(self) -> str:
        space, name = self
        if isinstance(space, str):
            start = f"nsu={space.replace('%', '%25').replace(';', '%3B')};"
        else:
            start = f"ns={space};" if space else ""
        if isinstance(name, bytes):
            return f"{start}b={base64.b64encode(name).decode()}"
        kind = "i" if isinstance(name, int) else "s" if isinstance(name, str) else "g"
        return f"{start}{kind}={name}"


def parse(text: str) -> Id:
    """Raises ValueError for what is no node id."""
    if len(text) > LONGEST:
        raise ValueError(f"is too long for a node id, which has at most {LONGEST:,} characters")
    try:
        if not (found := _FORM.fullmatch(text)):
            raise ValueError
        index, uri, kind, name = found.groups()
        return Id(unquote(uri) if uri else _whole(index or "0", 16), _identifier(kind, name))
    except ValueError:
        raise ValueError(
            f"must be a node id such as ns=2;s=Depth, ns=2;i=1201 or nsu=URI;s=Depth, not "
            f"{shorten(text)}; edge-ctrl opcua-nodes lists a server's"
        ) from None


def _identifier(kind: str, name: str) -> int | str | UUID | bytes:
    if kind == "i":
        return _whole(name, 32)
    if kind == "b":
        if not (found := base64.b64decode(name, validate=True)):
            raise ValueError
        return found
    return UUID(name) if kind == "g" else name


def _whole(digits: str, bits: int) -> int:
    if not (digits.isascii() and digits.isdigit()) or int(digits) >> bits:
        raise ValueError
    return int(digits)
