"""Asking whether a topic may be written, where not even a probe may reach its readers.

An MQTT 5 broker says yes or no to the first half of a publish at QoS 2. Mosquitto delivers nothing
before the second half, which never comes. EMQX delivers at once, as the standard allows, so that is
first tried on a topic that tools do not read.
"""

import asyncio
import contextlib
from collections.abc import Sequence

from edge_ctrl.daemon.access import NOTHING, Prover, scratch
from edge_ctrl.doctor.case import Case
from edge_ctrl.doctor.line import Line
from edge_ctrl.mqtt.link import LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import NOT_AUTHORIZED, UNSPECIFIED


async def may_write(line: Line, case: Case, topics: Sequence[str]) -> dict[str, bool]:
    """The broker's word on each topic, as far as it can be had."""
    verdicts: dict[str, bool] = {}
    if not (topics and case.guarded and line.endpoint.version5) or line.borrowed:
        return verdicts
    with contextlib.suppress(LinkError):
        async with line.connection() as prover:
            if not await _withholds(prover, scratch(case.status)):
                return verdicts
            window = prover.link.offer.receive_maximum
        for start in range(0, len(topics), window):
            async with line.connection() as prover:
                for topic in topics[start : start + window]:
                    code = await prover.link.propose(Publication(topic, b""))
                    if code < UNSPECIFIED or code == NOT_AUTHORIZED:
                        verdicts[topic] = code < UNSPECIFIED
    return verdicts


async def _withholds(prover: Prover, topic: str) -> bool:
    """Whether a message that is not released stays away from a reader that others reach."""
    link, heard = prover.link, set[bytes]()
    if link.offer.max_qos < 2:
        return False
    await link.listen([topic])
    with prover.tapping(lambda message: heard.add(message.payload)):
        taken = await link.propose(Publication(topic, b"")) < UNSPECIFIED
        await prover.refusal(Publication(topic, NOTHING))
        await prover.settle(asyncio.Event())
    return taken and heard == {NOTHING}
