"""From a verdict to the changes in the store. It may run on any thread."""

from dataclasses import dataclass, field

import structlog

from edge_ctrl.config import ToolConfig
from edge_ctrl.daemon.custody.retirement import Farewell, retiring
from edge_ctrl.daemon.custody.verdict import Takeover
from edge_ctrl.daemon.jobs import load
from edge_ctrl.errors import Failure
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.retiring import last_action
from edge_ctrl.loop.state import ToolState, Withheld
from edge_ctrl.loop.takeover import adopt, take_over
from edge_ctrl.loop.tool import Step, Tool
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.outgoing import RETIRED, Answer
from edge_ctrl.messages.outlet import Outlet
from edge_ctrl.store.change import CUSTODY, TAKEOVER, Change
from edge_ctrl.store.reader import Reader

log = structlog.get_logger()


@dataclass(slots=True)
class Amendment:
    tool: str
    spec: ToolConfig | None
    outlet: Outlet
    withheld: Withheld | None = None
    takeover: Takeover | None = None
    farewells: list[Farewell] = field(default_factory=list)
    releases: list[Answer] = field(default_factory=list)
    newer: dict[str, dict[str, float]] = field(default_factory=dict)
    """By context, the recipes that are retired although the store is older than they are."""


def amend(store: Reader, amendment: Amendment, now: float) -> list[Change]:
    name, spec, changes = amendment.tool, amendment.spec, []
    if spec and amendment.takeover:
        tool, effects = _taken_over(store, amendment, spec, amendment.takeover, now)
        changes.append(Change.of(Delivery(name, TAKEOVER, b"{}", now), tool, effects))
        state, contexts = tool.state, tool.contexts
    else:
        state, contexts = store.stored(name) or (ToolState(), {})
    effects = Effects()
    state.withheld, state.leaving = amendment.withheld, []
    if spec and state.outlet is None and not state.withheld:
        state.outlet = amendment.outlet  # its stored actions stay as they are
    for key in amendment.newer.keys() & contexts.keys():  # in case the tool comes back
        adopt(state, contexts[key], amendment.newer[key])
        effects.contexts[key] = contexts[key]
    in_use = {
        amendment.outlet.topic(name, key)
        for key, context in contexts.items()
        if spec and context.action and context.channel == "action"
    }
    last = []
    for outlet, key, action, word in amendment.farewells:
        if (topic := outlet.topic(name, key)) not in in_use:
            body = action if "retired" in action else last_action(state, action, outlet, word)
            last.append(retiring(topic, outlet.payload(body)))
    effects.answers[:0] = [*last, *amendment.releases]
    delivery = Delivery(name, RETIRED if last else CUSTODY, b"{}", now)
    return [*changes, Change.of_state(delivery, spec, state, effects)]


def _taken_over(
    store: Reader, amendment: Amendment, spec: ToolConfig, takeover: Takeover, now: float
) -> tuple[Tool, Effects]:
    def attempt(*, bypass: bool) -> tuple[Tool, Effects]:
        tool = load(store, amendment.tool, spec)
        tool.state.outlet = amendment.outlet
        step = Step(tool, store.ledger(tool.id), now, Effects(), bypass)
        take_over(step, takeover.recipes, takeover.seq, hold=takeover.hold)
        return tool, step.effects

    try:
        return attempt(bypass=False)
    except Failure:
        raise
    except Exception:  # one tool's controller must not keep the others from starting
        log.exception("the controller failed", tool=amendment.tool)
        return attempt(bypass=True)
