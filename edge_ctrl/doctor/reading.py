"""Proving that the daemon gets what is sent to it, on the usual topics and on mapped ones."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence

from edge_ctrl.daemon.access import NOTHING, Prover
from edge_ctrl.daemon.echoes import mapped_answers
from edge_ctrl.daemon.probes import read_rights
from edge_ctrl.doctor.case import Case
from edge_ctrl.doctor.findings import Finding, duration, listed
from edge_ctrl.doctor.line import Line
from edge_ctrl.messages.topics import PROBE, overlap
from edge_ctrl.mqtt.packets import Publication

ALLOW = "Let the daemon's login read it, in the broker's ACL."


async def check_reading(line: Line, case: Case) -> AsyncIterator[Finding]:
    refused = await _refused(line, case)
    if refused:
        yield Finding(
            "read", "failed", f"The broker refuses to subscribe {listed(refused)}.", ALLOW
        )
    async for finding in _usual(line, case, refused):
        yield finding
    async for finding in _mapped(line, case, refused):
        yield finding
    if case.guarded:
        own = case.topics.topic(next(iter(case.tools), "<tool>"), "metrology")
        detail = f"No probe stands in for a rule that denies one tool's topic, such as {own}."
        fix = "Look for such a rule if a tool gets no answers. stale_seconds raises an alarm on it."
        yield Finding("read", "unknown", detail, fix)


async def _refused(line: Line, case: Case) -> list[str]:
    """A retained message that a subscription brings is noted, and proves its topic."""
    if line.borrowed:  # a running daemon reports its own refusals
        return []

    async def granted(prover: Prover, filters: Sequence[str]) -> set[str]:
        async with line.listening(prover, filters) as refused:
            await prover.link.ping()
        return set(filters) - set(refused)

    allowed = await line.sift(case.router.filters, granted)
    return [topic for topic in case.router.filters if topic not in allowed]


async def _usual(line: Line, case: Case, refused: list[str]) -> AsyncIterator[Finding]:
    rights = {p: right for p, right in read_rights(case.router).items() if right not in refused}
    back = await line.round_trip({Publication(p, NOTHING): right for p, right in rights.items()})
    proved = [right for probe, right in rights.items() if probe in back or _seen(line, right)]
    if proved:
        yield Finding("read", "ok", f"A message came back on {listed(proved)}.")
    unwritten = []
    for probe, right in rights.items():
        if right not in proved:
            taken = await line.takes(Publication(probe, NOTHING))
            if taken or (taken is None and back):
                detail = f"The daemon may not read {right}: a probe on {probe} did not come back."
                yield Finding("read", "failed", detail, ALLOW)
            else:
                unwritten.append(right)
    if unwritten:
        detail = f"No probe got through, so the right to read {listed(unwritten)} is not proved."
        probes = case.topics.topic(PROBE, "+")
        fix = f"Let the daemon's login read these and write {probes}, in the broker's ACL."
        yield Finding("read", "unknown", detail, fix, blocking=True)


async def _mapped(line: Line, case: Case, refused: list[str]) -> AsyncIterator[Finding]:
    """The probe is empty, so nothing can be learned from it, and no daemon of ours reads it."""
    templates = {
        reading.topic.replace("{tool}", tool): (reading.topic, channel)
        for tool, spec in case.tools.items()
        for channel, reading in spec.map.readings().items()
    }
    unproved = [topic for topic in templates if topic not in refused and not _seen(line, topic)]
    # A daemon of an earlier release would reject the probe aloud.
    if case.request.everywhere or not case.strangers:
        probes = {each: _stand_in(case, each) for each in {templates[t][0] for t in unproved}}
        stand_ins = {t: probe for t in unproved if (probe := probes[templates[t][0]])}
        unproved = await _probe(line, unproved, stand_ins)
        results = [t for t in unproved if templates[t][1] == "metrology" and case.guarded]
        own = [t for t in (unproved if case.request.everywhere else results) if not _wild(t)]
        unproved = await _probe(line, unproved, {t: Publication(t, b"") for t in own})
    if unproved and case.request.listen:
        await line.run(lambda prover: _listen(line, prover, unproved, case.request.listen))
    unproved = [topic for topic in unproved if not _seen(line, topic)]
    if proved := [templates[t][0] for t in templates if t not in refused and t not in unproved]:
        yield Finding("read", "ok", f"A probe or a message came on the mapped {listed(proved)}.")
    for template in dict.fromkeys(templates[topic] for topic in unproved):
        yield _unproved(
            case, [topic for topic in unproved if templates[topic] == template], *template
        )


def _stand_in(case: Case, template: str) -> Publication | None:
    """A topic that the same rule of an ACL covers, and that belongs to no equipment.

    Retained and empty, the probe is what clears a topic, which readers commonly pass over.
    """
    levels = template.replace("{tool}", PROBE).split("/")
    topic = "/".join(PROBE if level in ("+", "#") else level for level in levels)
    answers = mapped_answers(case.config.tools).values()
    if topic == template or any(overlap(topic, each) for each in answers):
        return None
    return Publication(topic, b"", retain=case.retains)


async def _probe(line: Line, topics: list[str], probes: dict[str, Publication]) -> list[str]:
    """The topics that these probes leave unproved."""
    covered = {p: t if overlap(t, p.topic) else p.topic for t, p in probes.items()}
    back = await line.round_trip(covered)
    return [topic for topic in topics if topic not in probes or probes[topic].topic not in back]


async def _listen(line: Line, prover: Prover, topics: list[str], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    async with line.listening(prover, topics):
        while time.monotonic() < deadline and not all(_seen(line, topic) for topic in topics):
            await prover.link.until(asyncio.sleep(0.2))


def _unproved(case: Case, topics: list[str], template: str, channel: str) -> Finding:
    probe = _stand_in(case, template)
    wait = "run doctor with --listen SECONDS while the equipment sends"
    fix = f"To prove it, {wait}, or with --everywhere."
    if case.strangers and not case.request.everywhere:
        why = f"{listed(case.strangers)} is online and might reject a probe"
    elif probe or case.request.everywhere or (case.guarded and channel == "metrology"):
        target = probe.topic if probe else template
        why = "a probe did not come back, so the daemon may not read it, or may not write the probe"
        fix = f"{ALLOW} To prove it, also let it write {target}, or {wait}."
    else:
        why = "no probe is sent on the equipment's own topic"
    detail = f"The right to read the mapped {listed(topics)} is not proved: {why}."
    heard = [case.evidence.heard_at.get(topic) for topic in topics] if case.evidence else []
    if times := [when for when in heard if when is not None]:
        detail += f" Its last message came {duration(time.monotonic() - max(times))} ago."
    if not case.guarded:
        detail += " The broker granted the subscription, and shows no sign of an ACL."
    return Finding("read", "unknown", detail, fix, blocking=case.guarded)


def _wild(topic: str) -> bool:
    return "+" in topic or "#" in topic


def _seen(line: Line, topic: str) -> bool:
    return any(overlap(topic, each) for each in line.seen) if _wild(topic) else topic in line.seen
