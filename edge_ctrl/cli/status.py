import json
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_ctrl.cli.options import AsJson, ConfigFile
from edge_ctrl.cli.terminal import plain

if TYPE_CHECKING:
    from edge_ctrl.messages.strangers import Stranger

_FLAGS = ("bounded", "recipe_ignored", "stale", "saturated")
PARTS_SHOWN = 8


def command(
    config: ConfigFile,
    as_json: AsJson = False,
    tool: Annotated[str | None, typer.Option(help="Show this tool only.")] = None,
) -> None:
    """Show each tool's state, whether or not the daemon is running."""
    from edge_ctrl.config import load_config
    from edge_ctrl.reports.bridges import with_bridges
    from edge_ctrl.reports.status import tool_status
    from edge_ctrl.store.location import Location
    from edge_ctrl.store.strangers import read_strangers

    checked = load_config(config)
    wanted = checked.tools if tool is None else {tool: checked.tool(tool)}
    found: dict[str, dict[str, Any]] = {}
    passed: list[Stranger] = []
    for member in checked.members or ("",):
        if own := [name for name in wanted if checked.member_of(name) == member]:
            with Location.of(checked, member).reading() as store:
                statuses = {name: tool_status(store, name, wanted[name]) for name in own}
                found |= with_bridges(store, statuses)
                passed += read_strangers(store.database) if store else ()
    if as_json:
        tools = {name: found[name] for name in wanted}
        print(json.dumps({"tools": tools, "passed_over": passed}, indent=2))
    else:
        _show([found[name] for name in wanted])
        for each in passed:
            print(plain(_passed_over(each)))


def _passed_over(stranger: "Stranger") -> str:
    count, last = stranger["count"], time.localtime(stranger["last"])
    return (
        f"Passed over the {stranger['kind']} {stranger['name']!r} in {count:,} "
        f"message{'s' * (count > 1)}, last on {stranger['where']} at "
        f"{time.strftime('%Y-%m-%d %H:%M', last)}. {stranger['detail']}"
    )


def _show(tools: list[dict[str, Any]]) -> None:
    from itertools import zip_longest

    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(
        *(Column(text, overflow="fold") for text in ("tool", "state", "signal")),
        *(Column(text, justify="right") for text in ("next run", "reading ±", "mean ±")),
        box=box.HORIZONTALS,
        caption="95% ranges: of the next reading, and of the recipe's mean result",
    )
    for tool in tools:
        flags = [flag.replace("_", " ") for flag in _FLAGS if tool[flag]]
        state = [tool["status"], f"{tool['runs']} runs", f"period {tool['period']}", *flags]
        state += ["part held"] * bool(tool["part_holds"])
        state += tool["trace_troubles"]
        state += dict.fromkeys(kind for bridge in tool["bridges"] for kind in bridge["troubles"])
        names = [tool["tool"], tool["controller"], *["shadow"] * (tool["mode"] == "shadow")]
        for name, word, signal in zip_longest(names, state, _signals(tool)):
            table.add_row(*(plain(text or "") for text in (name, word, *(signal or ()))))
        table.add_section()
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(table)
    for tool in tools:
        for remark in _remarks(tool):
            console.print(plain(remark), soft_wrap=not console.is_terminal)


def _ages(parts: list[dict[str, Any]]) -> str:
    """The period of each part's next run."""
    ages = [
        f"{part['period']} on {part['name']} {part['value']}{' (held)' * bool(part['hold'])}"
        for part in parts[:PARTS_SHOWN]
    ]
    more = f", and {len(parts) - PARTS_SHOWN:,} more parts" * (len(parts) > PARTS_SHOWN)
    return ", ".join(ages) + more


def _remarks(tool: dict[str, Any]) -> Iterator[str]:
    """The parts' ages, why a recipe is held, bounded or not used, and any recent alarm."""
    from edge_ctrl.reports.faults import open_fault
    from edge_ctrl.reports.glance import IGNORED

    name = tool["tool"]
    if tool["not_taken"]:
        yield f"{name} is not taken: {tool['not_taken']}"
    if tool["parts"]:
        yield f"{name} is in period {_ages(tool['parts'])}."
    if tool["hold"]:
        yield f"{name} is holding: {tool['hold']}"
    for reason in tool["part_holds"]:
        yield f"{name} holds a part. {reason}"
    if fault := open_fault(tool["faults"]):
        yield f"{name} has a fault: {fault}"
    if tool["bounded"]:
        yield f"{name} is bounded: {tool['bounded']}"
    if tool["recipe_ignored"]:
        yield f"{name} ignores its recipes: {IGNORED}"
    if tool["recent_alarm"]:
        yield f"{name} raised {tool['last_alarm']['type']}: {tool['recent_alarm']}"
    for why in tool["trace_troubles"].values():
        yield f"{name}: {why}"
    yield from _scores(tool)
    for bridge in tool["bridges"]:
        yield f"{name} {_bridge(bridge)}"
        yield from (f"{name}: {why}" for why in bridge["troubles"].values())


def _bridge(bridge: dict[str, Any]) -> str:
    state = bridge["state"]
    facts = ["state unknown, since the daemon is not listening" if state == "unknown" else state]
    facts += [f"{key} {bridge[key]}" for key in ("link", "control") if bridge[key]]
    facts += [f"{bridge[key]:,} {key}" for key in ("waiting", "lost") if bridge[key]]
    heard = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(bridge["heard"]))
    named = f"{bridge['protocol']} bridge {bridge['name']!r}"
    return f"has the {named}: {', '.join(facts)}; last heard at {heard}."


def _scores(tool: dict[str, Any]) -> Iterator[str]:
    """How many runs were measured, and how the predictions did against those."""
    name, sampling, predictions = tool["tool"], tool["sampling"], tool["predictions"]
    if not (sampling and sampling["runs"]):
        return
    counts = [f"{sampling['measured']} measured"]
    counts += [f"{sampling['asked']} asked for"] * bool(sampling["rate"])
    if predictions:
        counts += [f"{predictions['traced']} predicted", f"{predictions['untrusted']} not trusted"]
    yield f"{name} in its last {sampling['runs']} runs: {', '.join(counts)}."
    for output, score in predictions["outputs"].items() if predictions else ():
        if score["readings"]:
            own, other = score["with_sensors"], score["without_sensors"]
            many = score["readings"] > 1
            yield (
                f"{name} predicted {output} with an RMS error of {own['rms_error']:.3g} "
                f"({other['rms_error']:.3g} without sensors), and the 95% interval held "
                f"{own['coverage']:.0%} of its last {score['readings']} reading{'s' * many}."
            )


def _signals(tool: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    """The context, the inputs and the expected outputs of the newest action or recipe."""
    from edge_ctrl.reports.explanation.wording import snapped

    action = tool["action"] or tool["recipe"] or {}
    units = {name: f" ({unit})" for name, unit in tool["units"].items()}
    for name, value in action.get("context", {}).items():
        yield name, repr(value)
    for name, value in action.get("inputs", {}).items():
        yield name + units.get(name, ""), f"{value:.6g}"
    for name, value in action.get("predicted", {}).items():
        interval, sure = action["interval"][name], tool["confidence"].get(name)
        yield (
            f"→ {'mean ' * (name in action.get('profile', {}))}{name}{units.get(name, '')}",
            "unknown" if value is None else f"{snapped(value, interval):.6g}",
            f"{(interval[1] - interval[0]) / 2:.3g}" if interval else "",
            f"{sure['within']:.3g}" if sure else "",
        )
