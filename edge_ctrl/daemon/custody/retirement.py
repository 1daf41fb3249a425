"""Which topics of a tool may be given their last action: only those that are still its own."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from edge_ctrl.daemon.custody.evidence import Evidence
from edge_ctrl.daemon.custody.records import Places
from edge_ctrl.daemon.custody.verdict import Verdict
from edge_ctrl.messages.outgoing import RETIRED, Answer
from edge_ctrl.messages.outlet import Outlet


class Farewell(NamedTuple):
    """A topic's last action. Unless it is `retired` already, it still needs its `seq`."""

    outlet: Outlet
    key: str
    action: dict[str, Any]
    word: str


def farewells(evidence: Evidence, verdict: Verdict) -> list[Farewell]:
    """Some may be for topics that turn out to be in use."""
    case, found = evidence.case, dict[str, Farewell]()
    free = {outlet for outlet in case.outlets if _free(evidence, verdict, outlet)}
    for each in (*_planned(evidence), *_left_over(evidence, verdict)):
        if each.outlet in free:
            found.setdefault(each.outlet.topic(case.tool, each.key), each)
    return list(found.values())


def _planned(evidence: Evidence) -> Iterator[Farewell]:
    """Those that a change of configuration made, unless the broker has something newer."""
    for outlet, word, actions in evidence.case.state.leaving:
        seen = {each.key: each for each in evidence.case.at(outlet)}
        for key, action in actions.items():
            if key not in seen or (not seen[key].retired and evidence.knows(seen[key])):
                yield Farewell(outlet, key, action, word)


def _left_over(evidence: Evidence, verdict: Verdict) -> Iterator[Farewell]:
    """Those for an action that an earlier release left, or that is newer than the store."""
    case, me = evidence.case, evidence.setting.client_id
    words = {leaving.outlet.topic(case.tool): leaving.word for leaving in case.state.leaving}
    for each in case.sightings:
        here = each.outlet == case.outlet
        if (
            each.retired
            or each.outlet.layout is not None
            or (here and case.live and each.key in case.standing)
        ):
            continue
        word = words.get(each.outlet.topic(case.tool))
        newer = word and evidence.mark and evidence.author(each) == me
        if newer or (here and verdict.takeover) or evidence.knows(each):
            yield Farewell(each.outlet, each.key, each.action, word or _word(evidence))


def released_claims(evidence: Evidence) -> Iterator[Answer]:
    """This store's claims, wherever it no longer serves the tool."""
    case = evidence.case
    words = {case.outlet: _word(evidence)} | {left.outlet: left.word for left in case.state.leaving}
    for outlet, word in words.items():
        claim = evidence.claim(outlet)
        if not claim or claim.retired or (case.live and outlet.prefix == case.outlet.prefix):
            continue
        if not (evidence.strange_claim(outlet) or evidence.online_rival(outlet)):
            payload = claim.model_copy(update={"retired": word}).payload()
            yield retiring(Places(outlet.prefix).claim(case.tool), payload)


def retiring(topic: str, payload: bytes) -> Answer:
    return Answer(RETIRED, {"topic": topic, "payload": payload.decode()})


def _free(evidence: Evidence, verdict: Verdict, outlet: Outlet) -> bool:
    """Whether nobody else has a say on an outlet."""
    case = evidence.case
    if case.live and outlet.topic(case.tool) == case.outlet.topic(case.tool):
        return not verdict.withheld
    claim = evidence.strange_claim(outlet)
    return not (evidence.online_rival(outlet) or (claim and not claim.retired))


def _word(evidence: Evidence) -> str:
    spec = evidence.case.spec
    if spec is None or not spec.actions:
        return "removed"
    return "shadow" if spec.mode == "shadow" else "moved"
