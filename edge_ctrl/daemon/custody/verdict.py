"""Whether to take a tool, and from which recipes. Nothing here changes anything."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edge_ctrl.config.units import FAR, apart
from edge_ctrl.daemon.custody.evidence import Evidence
from edge_ctrl.daemon.custody.survey import Sighting
from edge_ctrl.loop.state import Withheld

AFRESH = "start with --start-afresh"
_LOST = (
    "Check that state_dir is mounted and is the right one, or restore a backup; to go on from this "
    f"store instead, {AFRESH}."
)


class Takeover(NamedTuple):
    """The arguments of `loop.takeover.take_over`."""

    recipes: dict[str, dict[str, Any]]
    seq: int
    hold: bool = False


@dataclass(slots=True)
class Verdict:
    withheld: Withheld | None = None
    takeover: Takeover | None = None
    """How it is taken, if not as the store has it. If it is withheld: how force would take it."""
    predecessor: str | None = None
    """The daemon that has given it up."""
    strange: list[Sighting] = field(default_factory=list)
    """The actions that the store does not know, oldest first."""


def rivalry(name: str) -> Withheld:
    reason = (
        f"Another edge-ctrl, with the client id {name!r}, has this tool. Remove it from one of the "
        f"two configurations, or put one in shadow mode; to take it from {name!r}, {AFRESH}."
    )
    return Withheld("rival", reason, name)


def judge(evidence: Evidence) -> Verdict:
    case = evidence.case
    if evidence.agrees:
        return Verdict()
    verdict = Verdict(strange=_strange(evidence))
    if not case.live:
        return verdict
    verdict.withheld = _of_others(evidence, verdict)
    if not (verdict.withheld or verdict.predecessor):
        verdict.withheld = _of_own_past(evidence, verdict)
    if not (verdict.withheld or verdict.takeover):
        verdict.withheld = _still_withheld(evidence)
    if verdict.takeover and not verdict.withheld:
        verdict.withheld = _off_scale(evidence, verdict.takeover)
    if verdict.withheld:
        before, seq = case.state.withheld, _ceiling(evidence)
        if before and (
            before.reason == verdict.withheld.reason
            or before.kind == verdict.withheld.kind == "foreign"
        ):
            verdict.withheld = before  # one cause is stored and logged once
        else:
            verdict.withheld = verdict.withheld._replace(seq=seq)
        verdict.takeover = Takeover({each.key: {} for each in case.at(case.outlet)}, seq)
    return verdict


def _strange(evidence: Evidence) -> list[Sighting]:
    """On a topic that the tool has left, only this daemon's own later actions count."""
    case = evidence.case
    here = case.at(case.outlet)
    found = [
        each
        for each in case.sightings
        if not evidence.knows(each)
        and (each in here or (evidence.mark and evidence.is_me(evidence.author(each))))
    ]
    return sorted(found, key=lambda each: each.seq)


def _of_others(evidence: Evidence, verdict: Verdict) -> Withheld | None:
    """Another client id has the tool, or has had it and left it to whoever comes."""
    case = evidence.case
    if name := evidence.online_rival(case.outlet):
        return rivalry(name)
    signs = [(evidence.author(each), each.retired) for each in verdict.strange]
    if claim := evidence.strange_claim(case.outlet):
        signs.append((claim.controller, claim.retired))
    others = [(name, word) for name, word in signs if name and not evidence.is_me(name)]
    if kept := [name for name, word in others if not word]:
        return rivalry(kept[-1])
    if not others or not all(word for _, word in signs):
        return None
    name, word = others[-1]
    if word == "moved":
        reason = (
            f"The client id {name!r} had this tool, and what it learned is in that daemon's store. "
            f"Change 'members' only with 'edge-ctrl move'; to go on from this store, {AFRESH}."
        )
        return Withheld("rival", reason, name)
    # A tool that was in shadow mode here has reported its last run, which is the better anchor.
    shadowed = case.state.former is not None and not case.state.former.active
    recipes: dict[str, Any] = {
        each.key: {} if shadowed else each.action["inputs"] for each in verdict.strange
    }
    verdict.takeover, verdict.predecessor = Takeover(recipes, _ceiling(evidence)), name
    return None


def _of_own_past(evidence: Evidence, verdict: Verdict) -> Withheld | None:
    """This client id has published what the store lacks: it is another store, or an older one."""
    case, strange, store = evidence.case, verdict.strange, evidence.setting.store
    claim, before = evidence.strange_claim(case.outlet), case.state.withheld
    if strange and (claim or not _once_ours(evidence, strange[-1])):
        seq = f", seq {strange[-1].seq}," if strange[-1].seq else ""
        topic = strange[-1].outlet.topic(case.tool, strange[-1].key)
        return Withheld("foreign", f"The action on {topic}{seq} is not from this store. {_LOST}")
    if claim and not claim.retired:
        return Withheld("foreign", f"The broker says that another store has this tool. {_LOST}")
    if evidence.setting.hidden_past and not case.sightings:
        cause = "This client id was in use before, and the broker's ACL may hide its actions."
        fix = "Let the daemon read the tool's action topic. " * store.restored + _LOST
        return Withheld("behind" if store.restored else "foreign", f"{cause} {fix}")
    behind = evidence.behind or (before is not None and before.kind == "behind")
    if not (strange or (behind and _hidden(evidence))):
        return None
    inputs = case.spec.inputs.keys() if case.spec else set[str]()
    if case.sightings and all(inputs & each.action["inputs"].keys() for each in strange):
        recipes = {each.key: each.action["inputs"] for each in strange}
        verdict.takeover = Takeover(recipes, _ceiling(evidence), hold=True)
        return None
    return Withheld(
        "behind",
        "The store is older than what it has published, as after a restore, and the newer recipe "
        "cannot be read from the broker. If the tool has an action topic, let the daemon read it; "
        f"to go on from the store's older recipe, {AFRESH}.",
    )


def _off_scale(evidence: Evidence, takeover: Takeover) -> Withheld | None:
    """A recipe in another unit would be kept at a limit, as when a change of unit is undone."""
    spec = evidence.case.spec
    for key, recipe in takeover.recipes.items():
        for signal in spec.signals.at(key).inputs if spec else ():
            value = recipe.get(signal.name, signal.initial)
            if apart(value, min(max(value, signal.min), signal.max)) >= FAR:
                return Withheld(
                    "behind",
                    f"The broker's recipe has {signal.name} at {value:g}, far outside its range of "
                    f"{signal.min:g} to {signal.max:g}, so it seems to be in another unit. Start "
                    f"with the configuration that it was made under; or, to drop it, {AFRESH}.",
                )
    return None


def _once_ours(evidence: Evidence, newest: Sighting) -> bool:
    """Whether an action that the store lacks is from a later state of this same store."""
    state, restored = evidence.case.state, evidence.setting.store.restored
    if state.withheld:
        return state.withheld.kind == "behind"
    if evidence.author(newest) is None:  # as format 1 published it, with no mark
        return restored
    return evidence.mark is not None and (restored or state.run > 0)


def _hidden(evidence: Evidence) -> bool:
    """Whether the tool may have had recipes that the survey could not see."""
    case, mark = evidence.case, evidence.mark
    if case.sightings and case.spec and case.spec.actions:
        return case.partly_seen
    blind = mark is not None and mark.blind
    return blind or bool(case.standing) or not (case.spec and case.spec.actions)


def _still_withheld(evidence: Evidence) -> Withheld | None:
    """A broker that has forgotten everything is no reason to take a tool."""
    case, names = evidence.case, (None, evidence.setting.client_id)
    seen = case.at(case.outlet)
    cleared = seen and all(evidence.author(each) in names for each in seen)
    return None if cleared else case.state.withheld


def _ceiling(evidence: Evidence) -> int:
    """The highest `seq` that the tool may have had."""
    case, survey = evidence.case, evidence.setting.survey
    found = [0, *(each.seq for each in case.sightings)]
    if case.sightings and not case.partly_seen:
        return max(found)
    if case.state.withheld:
        found.append(case.state.withheld.seq)
    claim = evidence.strange_claim(case.outlet)
    if mark := claim and survey.mark(case.outlet.prefix, claim.controller, claim.store):
        found.append(mark.ceiling if mark.blind or case.outlet.mapped else 0)
    if evidence.behind and evidence.mark:
        found.append(evidence.mark.ceiling)
    return max(found)
