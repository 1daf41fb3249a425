"""Proving that the daemon's answers get out, without sending one to any tool."""

from collections.abc import AsyncIterator

from edge_ctrl.daemon.access import NOTHING
from edge_ctrl.daemon.echoes import WARNINGS, mapped_answers
from edge_ctrl.doctor.case import Case
from edge_ctrl.doctor.findings import Finding, listed
from edge_ctrl.doctor.line import Line
from edge_ctrl.doctor.proposals import may_write
from edge_ctrl.messages.topics import OUTGOING, PROBE, answer_filter, in_use
from edge_ctrl.mqtt.packets import Publication

STAND_IN = "_probe_write"
"""A tool that does not exist. An ACL lets the daemon write any channel of PROBE, so that name
would prove nothing of the rules for answers."""
UNUSED = {"active": ("shadow",), "shadow": ("action", "recipe")}
"""The channels on which a tool in each mode gets nothing."""

Probes = dict[str, tuple[str, str]]
"""Each probe's topic, with its right and its channel."""


async def check_writing(line: Line, case: Case) -> AsyncIterator[Finding]:
    probes, spared = _probes(case)
    mapped = _mapped(case)
    back = await line.round_trip({Publication(topic, NOTHING): topic for topic in probes})
    verdicts = await may_write(line, case, [*spared, *mapped])
    proved, silent = list[str](), list[str]()
    for topic, (right, channel) in (probes | spared | mapped).items():
        taken = verdicts.get(topic)
        if topic in probes:
            taken = topic in back or await line.takes(Publication(topic, NOTHING))
            if taken is None and await line.returns(_witness(case, channel)):
                taken = False  # it could have been read back
        if taken is False:
            detail = f"The daemon may not write {right}: the broker denied a probe on {topic}."
            fix = f"Let the daemon's login write {right}, in the broker's ACL."
            if topic not in mapped:
                fix += f" If that names each tool, name {_stand_in(case)} too."
            yield Finding("write", "failed", detail, fix)
        elif taken or topic in probes:
            (proved if taken else silent).append(right)
    if proved:
        yield Finding("write", "ok", f"The broker let a probe through on {listed(proved)}.")
    if silent:
        detail = (
            "Over MQTT 3.1.1 a broker confirms what it drops, and the daemon may not read back "
            f"{listed(silent)}, so the right to write there is not proved."
        )
        yield Finding("write", "unknown", detail, "Let it read them too, or use mqtt.protocol 5.")
    if untried := [right for topic, (right, _) in spared.items() if topic not in verdicts]:
        yield Finding("write", "unknown", _spared(case, untried), "To try them, add --everywhere.")
    rest = [right for topic, (right, _) in mapped.items() if topic not in verdicts]
    echoed = case.evidence.readable - case.evidence.misses.keys() if case.evidence else set()
    if confirmed := [right for right in rest if right in echoed]:
        yield Finding("write", "ok", f"The answers so far came back on {listed(confirmed)}.")
    if untried := [right for right in rest if right not in echoed]:
        fix = (
            "Let the daemon's login write them, and over MQTT 3.1.1 also read them. The daemon "
            "then turns unready when an answer is denied."
        )
        yield Finding("write", "unknown", _spared(case, untried, "a tool might act on"), fix)


def _probes(case: Case) -> tuple[Probes, Probes]:
    """Those that may be delivered, and those that readers are spared."""
    probes: Probes = {}
    spared: Probes = {}
    for channel in OUTGOING:
        users = [
            spec
            for spec in case.tools.values()
            if channel not in spec.map.answers() and channel not in UNUSED[spec.mode]
            if in_use([channel], sensors=bool(spec.sensors))
        ]
        right = answer_filter(case.topics.topic("+", channel), channel)
        kind = spared if channel in WARNINGS and not case.request.everywhere else probes
        for depth in sorted({len(spec.context) * right.endswith("#") for spec in users}):
            topic = case.topics.topic(_stand_in(case), channel, "/".join([PROBE] * depth))
            kind[topic] = right, channel
    return probes, spared


def _mapped(case: Case) -> Probes:
    """The mapped answers that are in use. None of these may be delivered."""
    probes = {}
    for (tool, channel), right in mapped_answers(case.tools).items():
        if channel not in UNUSED[(spec := case.tools[tool]).mode]:
            depth = len(spec.context) * right.endswith("#")
            probes[right.removesuffix("/#") + f"/{PROBE}" * depth] = right, channel
    return probes


def _stand_in(case: Case) -> str:
    name = STAND_IN
    while name in case.config.tools:
        name += "_"
    return name


def _witness(case: Case, channel: str) -> Publication:
    return Publication(case.topics.topic(PROBE, channel), NOTHING)


def _spared(case: Case, rights: list[str], risk: str = "a reader might raise an alarm on") -> str:
    detail = f"The right to write {listed(rights)} was not tried, since {risk} a probe."
    return detail + " The broker shows no sign of an ACL." * (not case.guarded)
