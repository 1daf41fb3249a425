"""Listens for births, to show what a configuration can name."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from edge_ctrl.bridges.sparkplug import payloads, topics
from edge_ctrl.bridges.sparkplug.births import Birth
from edge_ctrl.bridges.sparkplug.topics import NodeId
from edge_ctrl.bridges.tap import Cut, Heard, Tap
from edge_ctrl.bridges.wary import WaryLine
from edge_ctrl.bridges.writer import Refused
from edge_ctrl.errors import Failure, shorten

_CONNECT_WITHIN = 10.0


async def survey(line: WaryLine, node: NodeId | None, seconds: float) -> list[str]:
    """The lines of a listing. A node that is named is asked for a rebirth; else nothing is sent."""
    tap = Tap(line, (node or NodeId("+", "+")).filters())
    births: dict[tuple[NodeId, str], bytes | None] = {}
    line.open()
    try:
        await _connect(tap, node)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while isinstance(event := await tap.next(), Heard):
                    whose, verb, device = topics.split(event.topic)
                    if verb == "BIRTH":
                        births[whose, device] = event.payload
                    elif verb == "DATA":
                        births.setdefault((whose, device), None)
                raise Failure(line.trouble or "the connection ended; try again")
    finally:
        await asyncio.to_thread(line.close)
    if not births:
        fix = "check its ids and the broker's ACL" if node else "name one as GROUP/NODE"
        raise Failure(f"{node or 'every node'} was silent for {seconds:g} s; {fix}, or --wait more")
    return [
        row for (who, device), data in sorted(births.items()) for row in _rows(who, device, data)
    ]


async def _connect(tap: Tap, node: NodeId | None) -> None:
    try:
        async with asyncio.timeout(_CONNECT_WITHIN):
            event: Any = await tap.next()
            if isinstance(event, Cut):
                raise Failure(event.why)
            if event.denied:
                raise Failure(f"the broker denies {', '.join(event.denied)}; allow it in its ACL")
            if node:
                await tap.deliver(node.topic("CMD"), payloads.rebirth_request())
    except TimeoutError:
        raise Failure(tap.line.trouble or "the broker does not answer; check its ACL") from None
    except Refused as refusal:
        raise Failure(str(refusal)) from None


def _rows(node: NodeId, device: str, data: bytes | None) -> Iterator[str]:
    yield f"group: {node.group}, node: {node.node}" + (f", device: {device}" if device else "")
    if data is None:
        yield f"  no birth was heard; to ask for one, name the node: {node}"
        return
    try:
        birth = Birth(payload := payloads.decode(data))
        values = {
            v.name: v.sample for v in birth.values(payload, birth.metrics) if not v.historical
        }
    except ValueError as error:
        yield f"  its birth cannot be read: {error}"
        return
    width = max(map(len, birth.metrics), default=0)
    for name, declared in birth.metrics.items():
        sample = values.get(name)
        shown = f"({sample.bad})" if sample and sample.bad else shorten(sample and sample.value)
        yield f"  {name:{width}}  {declared.kind.name:13}  {shown}"
