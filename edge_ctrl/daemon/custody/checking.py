"""One check of some tools: read the broker, judge each tool, and store what follows."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from edge_ctrl.daemon.custody.amending import Amendment
from edge_ctrl.daemon.custody.evidence import Evidence
from edge_ctrl.daemon.custody.retirement import farewells, released_claims
from edge_ctrl.daemon.custody.survey import Case
from edge_ctrl.daemon.custody.verdict import Verdict
from edge_ctrl.daemon.engine import Engine
from edge_ctrl.daemon.jobs import outlet_of
from edge_ctrl.messages.outlet import Outlet


def cases_of(engine: Engine, tools: Collection[str] | None, client_id: str) -> list[Case]:
    """What the store has of these tools, or of all that it has ever had."""
    store, standing = engine.store, defaultdict[str, dict[str, Any]](dict)
    if tools is None:
        states = store.states()
        for tool, answer in store.actions():
            if answer.channel == "action":
                standing[tool][answer.context] = answer.body
    else:
        states = {tool: state for tool in tools if (state := store.state(tool))}
        for tool in states:
            for key, context in store.contexts(tool).items():
                if context.action and context.channel == "action":
                    standing[tool][key] = context.action
    cases, usual = [], Outlet(client_id, engine.config.mqtt.prefix)
    for tool, state in states.items():
        if tool in engine.refused:  # it stays closed, and is checked once its scale is settled
            continue
        spec = engine.specs.get(tool)
        outlet = state.outlet or (outlet_of(engine.config, tool) if spec else state.former or usual)
        cases.append(Case(tool, spec, state, outlet, standing[tool]))
    return cases


def amendment_of(evidence: Evidence, verdict: Verdict) -> Amendment | None:
    """None if the store is to stay as it is."""
    case = evidence.case
    amendment = Amendment(case.tool, case.spec, case.outlet, verdict.withheld)
    if not verdict.withheld:
        amendment.takeover = verdict.takeover
    if (
        case.state.leaving
        or not case.live
        or len(case.sightings) != len(case.standing)
        or verdict.strange
    ):
        amendment.farewells = farewells(evidence, verdict)
        amendment.releases = list(released_claims(evidence))
    if not case.live:
        retired = [each.action for each in amendment.farewells]
        newer = [each for each in verdict.strange if each.action in retired]
        amendment.newer = {each.key: each.action["inputs"] for each in newer}
    unnamed = case.spec is not None and case.state.outlet is None and not verdict.withheld
    changes = amendment.takeover or amendment.farewells or amendment.releases or case.state.leaving
    return amendment if changes or unnamed or verdict.withheld != case.state.withheld else None
