"""Whether the broker retains messages, and how large a one it takes."""

import asyncio
import secrets

from edge_ctrl.daemon.access import NOTHING, PRIVATE, Prover, scratch
from edge_ctrl.doctor.case import Case
from edge_ctrl.doctor.findings import Finding
from edge_ctrl.doctor.line import Line
from edge_ctrl.messages.incoming import MAX_PAYLOAD, MAX_TRACE
from edge_ctrl.mqtt.offer import LARGEST_PACKET, Offer
from edge_ctrl.mqtt.packets import Publication

ANSWER, ROOMY = 512, 1 << 16
"""Bytes: what a small tool's answer needs, and what an alarm or a reading of many sites may."""
SIZES = (ANSWER, 1 << 11, 1 << 13, ROOMY, MAX_PAYLOAD)
TRACE = 2 * MAX_PAYLOAD
"""What a trace of raw samples may well need: 100 sensors of 600 samples come to over half."""

RAISE = "In Mosquitto, set max_packet_size 20971520, and no message_size_limit."


async def private_topic(line: Line, case: Case) -> str | None:
    """A topic that works, and on which a burst of probes reaches nobody else."""
    if line.borrowed:
        return None
    if await line.returns(Publication(topic := f"{PRIVATE}/{secrets.token_hex(8)}", NOTHING)):
        return topic

    async def unheard(prover: Prover) -> bool:
        await prover.refusal(Publication(scratch(case.status), NOTHING))
        return prover.link.unheard

    return scratch(case.status) if line.endpoint.version5 and await line.run(unheard) else None


async def check_retain(line: Line, case: Case, offer: Offer, private: str | None) -> Finding:
    if case.statuses:
        return Finding("retain", "ok", "The broker has retained a daemon's status.")
    topic = private or scratch(case.status)

    async def retains(prover: Prover) -> bool:
        kept = asyncio.Event()
        try:
            await prover.refusal(Publication(topic, NOTHING, retain=True))
            with prover.tapping(lambda m: kept.set() if m.topic == topic else None):
                async with line.listening(prover, [topic]):
                    await prover.settle(kept)
        finally:
            prover.link.send(Publication(topic, b"", retain=True))
        await prover.link.ping()
        return kept.is_set()

    if offer.retain and await line.run(retains):
        return Finding("retain", "ok", "A retained probe was kept, and then cleared.")
    detail = "The broker keeps no retained message, so a tool cannot read its action."
    return Finding("retain", "failed", detail, "In Mosquitto, set retain_available true.")


async def check_packets(
    line: Line, offer: Offer, private: str | None, *, sensors: bool = False
) -> Finding:
    """A broker may have a limit that it does not announce, so sizes are tried where they can be."""
    limit, passed = offer.max_packet_size, 0
    sizes = (*SIZES, TRACE, MAX_TRACE) if sensors else SIZES
    detail = f"The broker announces a largest packet of {limit:,} bytes."
    if private:
        for size in (size for size in sizes if size + len(private) + 8 <= limit):
            if not await line.returns(Publication(private, NOTHING.ljust(size))):
                limit = passed
                detail = f"A message of {size:,} bytes did not come back"
                detail += f", and one of {passed:,} did." if passed else "."
                break
            passed = size
    if limit == LARGEST_PACKET:
        if not private:
            detail = "The broker announces no largest packet, and sizes could not be tried."
            return Finding("packet size", "unknown", detail, RAISE)
        detail = f"A message of {sizes[-1]:,} bytes, the most that the daemon takes, came back."
    if limit < ANSWER:
        return Finding("packet size", "failed", f"{detail} An answer may not fit.", RAISE)
    if limit < ROOMY:
        return Finding("packet size", "warning", f"{detail} A long message may not fit.", RAISE)
    if sensors and limit < TRACE:
        fix = f"{RAISE} Or have the tools send each sensor's features."
        return Finding("packet size", "warning", f"{detail} A trace's samples may not fit.", fix)
    return Finding("packet size", "ok", detail)
