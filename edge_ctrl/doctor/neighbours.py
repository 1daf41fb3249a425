"""Who else publishes these tools' actions, by what the broker retains."""

from collections.abc import AsyncIterator

from edge_ctrl.daemon.access import NOTHING
from edge_ctrl.daemon.custody.records import Claim, Places, parsed
from edge_ctrl.daemon.jobs import outlet_of
from edge_ctrl.daemon.twins import ONLINE
from edge_ctrl.doctor.case import Case
from edge_ctrl.doctor.findings import Finding, listed
from edge_ctrl.doctor.line import Line
from edge_ctrl.messages.outlet import Outlet
from edge_ctrl.messages.topics import PROBE, STATUS, Topics
from edge_ctrl.mqtt.packets import Publication


async def read_statuses(line: Line, case: Case) -> dict[str, bool]:
    """Whether each daemon under the prefix says that it is online."""
    topics = case.topics
    if line.borrowed:  # another spelling, since the daemon's own subscription must stay as it is
        topics = Topics("".join(topics.prefix.rpartition("/")[:2]) + "+")
    held = await line.retained([topics.status("+"), case.status])
    places = ((case.topics.parse(topic) or ("", "", ""), body) for topic, body in held.items())
    return {
        name: body == ONLINE for (tool, name, rest), body in places if tool == STATUS and not rest
    }


async def check_publishers(line: Line, case: Case) -> AsyncIterator[Finding]:
    active = (tool for tool, spec in case.tools.items() if spec.mode == "active")
    outlets = {tool: outlet_of(case.config, tool) for tool in active}
    authors, foreign = await _authors(line, case, outlets)
    if foreign:
        detail = f"Under this client id, a newer or another store published for {listed(foreign)}."
        fix = "Check that state_dir is mounted and is the right one, or restore a newer backup."
        yield Finding("publishers", "failed", detail, fix)
        authors = {tool: names for tool, names in authors.items() if tool not in foreign}
    for name in sorted({name for each in authors.values() for name in each} - {case.client_id, ""}):
        tools = listed(tool for tool, names in authors.items() if name in names)
        state = "online" if case.statuses.get(name) else "offline"
        detail = f"The daemon {name!r}, which is {state}, also publishes the actions of {tools}."
        fix = "Remove those tools from one of the two configurations, or put them in shadow mode."
        yield Finding("publishers", "failed" if state == "online" else "warning", detail, fix)
    if case.client_id in case.strangers:
        detail = f"A daemon is online as {case.client_id!r}, and did not answer on this machine."
        fix = "Run doctor where it runs. If it is another daemon, change one's mqtt.client_id."
        yield Finding("publishers", "warning", detail, fix)
    if ours := [tool for tool, names in authors.items() if names == {case.client_id}]:
        yield Finding("publishers", "ok", f"The broker names only this daemon for {listed(ours)}.")
    if nameless := [tool for tool, names in authors.items() if "" in names]:
        detail = f"The retained actions of {listed(nameless)} do not say who published them."
        fix = "Upgrade any earlier release, and check that no other program writes there."
        yield Finding("publishers", "unknown", detail + _others(case), fix)
    if unseen := [tool for tool, names in authors.items() if not names]:
        usual = not any(outlets[tool].mapped for tool in unseen)
        witness = Publication(case.topics.topic(PROBE, "action"), NOTHING)
        if not case.guarded or (usual and await line.returns(witness)):
            yield Finding("publishers", "ok", f"Nobody keeps an action for {listed(unseen)}.")
        else:
            detail = f"No action was seen for {listed(unseen)}, but the ACL may hide one."
            fix = "Let the daemon's login read the action topics, as the shipped ACL does."
            yield Finding("publishers", "unknown", detail + _others(case), fix)


async def _authors(
    line: Line, case: Case, outlets: dict[str, Outlet]
) -> tuple[dict[str, set[str]], list[str]]:
    """The client ids behind each tool's claim and actions, with "" for an action that names none;
    and the tools for which this client id has published what the store cannot have.
    """
    places, known = Places(case.topics.prefix), case.known
    bases = {outlet.topic(tool): tool for tool, outlet in outlets.items()}
    below = [f"{base}/#" for base, tool in bases.items() if case.tools[tool].context]
    held = await line.retained([*bases, *below, *map(places.claim, outlets)])
    authors, foreign = {tool: set[str]() for tool in outlets}, []
    claimants = {}
    for tool in outlets:
        if (claim := parsed(Claim, held.get(places.claim(tool)))) and not claim.retired:
            authors[tool].add(claim.controller)
            claimants[tool] = claim.controller
            if known and claim.controller == case.client_id and claim.store not in known.identities:
                foreign.append(tool)
    for topic, payload in held.items():
        while topic and topic not in bases:
            topic = topic.rpartition("/")[0]
        if topic and "retired" not in (action := outlets[tool := bases[topic]].read(payload)):
            # A mapped layout may leave the name to the claim.
            unnamed = claimants.get(tool, "") if outlets[tool].layout is not None else ""
            authors[tool].add(name := action.get("controller", unnamed))
            ours = name in (case.client_id, "")
            if known and ours and action.get("seq", 0) > known.seqs.get(tool, 1):
                foreign.append(tool)
    return authors, foreign


def _others(case: Case) -> str:
    return f" Online under this prefix: {listed(case.strangers)}." if case.strangers else ""
