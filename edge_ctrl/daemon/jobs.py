"""The work on one tool, from its stored state to a change. It may run on any thread."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import structlog

from edge_ctrl.config import Config, ToolConfig
from edge_ctrl.config.files import past_runs
from edge_ctrl.daemon.scales import Rescaling, ScaleError, earlier_specs
from edge_ctrl.errors import Failure, UsageError
from edge_ctrl.loop.decide import Fault, decide, refusal
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.retiring import leave
from edge_ctrl.loop.setup import configure
from edge_ctrl.loop.state import ORIGIN, ToolState
from edge_ctrl.loop.student import Origin
from edge_ctrl.loop.tool import Tool
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.outlet import Outlet
from edge_ctrl.messages.parsing import read_json
from edge_ctrl.store.change import CUSTODY, Change
from edge_ctrl.store.database import DamagedStoreError, RefusedError
from edge_ctrl.store.reader import Reader
from rlpc_core import StateError

log = structlog.get_logger()


def load(store: Reader, tool: str, spec: ToolConfig) -> Tool:
    if (stored := store.stored(tool)) is None:
        raise DamagedStoreError(store.database.where, f"the tool {tool!r} is gone")
    return Tool(tool, spec, *stored)


def handle(store: Reader, tool: Tool, delivery: Delivery, fault: Fault | None = None) -> Change:
    try:
        data = read_json(delivery.payload)
    except RejectionError as rejection:
        return refuse(delivery, rejection)
    ledger = store.ledger(tool.id)
    effects = decide(
        tool, delivery.channel, data, ledger, delivery.time, retained=delivery.retained, fault=fault
    )
    return Change.of(delivery, tool, effects)


def refuse(delivery: Delivery, rejection: RejectionError) -> Change:
    return Change(delivery, refusal(delivery.channel, rejection))


def unstorable(change: Change, error: RefusedError) -> Change:
    """The rejection that takes the place of a change which the database refused."""
    reason, fix = ("too_large", "; shorten its context") if error.too_large else ("unstorable", "")
    detail = f"The database cannot keep this message: {error.cause[:300]}{fix}."
    rejection = RejectionError(reason, detail, change.effects.key)
    return refuse(change.delivery._replace(payload=b""), rejection)


def salvage(store: Reader, spec: ToolConfig, delivery: Delivery, error: Exception) -> Change:
    """Record a message on which the controller failed or hung, and answer it all the same."""
    if isinstance(error, TimeoutError):
        fault = Fault(f"The controller gave no answer in {spec.timeout:g} seconds.", hung=True)
    else:
        log.error("the controller failed", tool=delivery.tool, exc_info=error)
        fault = Fault(f"The controller failed with {repr(error)[:200]}.")
    try:
        return handle(store, load(store, delivery.tool, spec), delivery, fault)
    except Failure:
        raise
    except Exception:  # one message must never stop the daemon each time it is redelivered
        log.exception("a message could not be handled", tool=delivery.tool)
        detail = "edge-ctrl could not handle this message; see its log, and report the fault."
        return refuse(delivery, RejectionError("internal_error", detail))


def prepare(
    store: Reader, config: Config, tools: Iterable[str], now: float, *, afresh: bool = False
) -> list[Change]:
    """The changes that bring these tools into line with `config`. Nothing is written.

    With `afresh`, their controllers learn again even if their saved states seem to fit.
    """
    changes, mistakes = [], []
    origins: dict[str, Origin] = {}
    firsts: dict[tuple[str, Outlet], Change] = {}  # new tools that are configured alike start alike
    for name in tools:
        new, alike = store.state(name) is None, (config.tools[name].text, outlet_of(config, name))
        if new and alike in firsts:
            changes.append(_renamed(firsts[alike], name))
            continue
        try:
            changes.append(_prepare(store, config, name, now, afresh, origins))
            if new:
                firsts[alike] = changes[-1]
        except ScaleError as error:
            mistakes.append(str(error))
        except UsageError as error:
            mistakes.append(config.blame(("tools", name, "controller", "history"), str(error)))
        except Failure:
            raise
        except Exception as error:
            log.exception("a controller could not be set up", tool=name)
            mistakes.append(config.blame(("tools", name, "controller"), f"failed with {error!r}"))
        if len(mistakes) >= 20:
            break
    if mistakes:
        raise UsageError("\n".join(mistakes))
    return changes


def _prepare(
    store: Reader, config: Config, name: str, now: float, afresh: bool, origins: dict[str, Origin]
) -> Change:
    spec, rescaling = config.tools[name], Rescaling(store, config, name)
    stored, ledger = rescaling.stored, rescaling.ledger

    def origin() -> Origin:
        if (key := f"{spec.unmapped}{rescaling.recent}") not in origins:
            runs, notes = past_runs(config, spec, rescaling.recent)
            origins[key] = Origin.of(spec, runs)
            for note in notes:
                log.warning("history file", tool=name, note=note)
        return origins[key]

    previous, outlet = None if afresh else rescaling.previous, outlet_of(config, name)
    tool, effects = configure(name, spec, stored, ledger, origin, now, previous, outlet)
    rescaling.conclude(tool, now, effects)
    return Change.of(Delivery(name, "config", spec.text.encode(), now), tool, effects)


def remove(store: Reader, config: Config, name: str, now: float) -> Change:
    """A tool is no longer this daemon's. All that it learned stays, in case it returns."""
    state, contexts = store.stored(name) or (ToolState(), {})
    effects, word = Effects(), "moved" if name in config.tools else "removed"
    if state.outlet and state.outlet.active:
        leave(state, contexts, effects, state.outlet, word)
    state.former, state.outlet = state.outlet, None
    return Change.of_state(Delivery(name, CUSTODY, b"{}", now), None, state, effects)


def outlet_of(config: Config, name: str) -> Outlet:
    spec, client_id = config.tools[name], config.client_id(config.member_of(name))
    mapped = spec.map.action.model_dump_json() if spec.map.action else None
    return Outlet(client_id, config.mqtt.prefix, mapped, spec.mode == "active")


def knowledge(store: Reader | None, name: str) -> dict[str, Any]:
    """What a stored tool can pass on to a like one. Nothing is written."""
    if not (store and (specs := earlier_specs(store, name, 1))):
        raise UsageError(f"{name!r} has not been started, so it has nothing to pass on")
    tool = load(store, name, specs[0])
    try:
        tool.learner.catch_up(store.ledger(name), Effects())
        if tool.state.learned_to == ORIGIN and not store.ledger(name).checkpoint(ORIGIN):
            raise StateError("it has learned nothing yet; let it run first")
        return tool.learner.controller.knowledge()
    except StateError as error:
        raise UsageError(f"{name!r} cannot be started from: {error}") from None


def _renamed(change: Change, name: str) -> Change:
    """A new tool's first change, for another tool. Only its action holds the name."""
    effects = replace(change.effects, answers=[], contexts={})
    for answer in change.effects.answers:
        effects.answers.append(answer._replace(body=answer.body | {"tool": name}))
    for key, context in change.effects.contexts.items():
        if context and context.action:
            effects.contexts[key] = replace(context, action=context.action | {"tool": name})
    return replace(change, delivery=change.delivery._replace(tool=name), effects=effects)
