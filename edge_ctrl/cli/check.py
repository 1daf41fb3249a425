import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edge_ctrl.cli.options import ConfigFile

if TYPE_CHECKING:
    from edge_ctrl.config import Config, ToolConfig

NAMED = 3


def command(
    config: ConfigFile,
    sample: Annotated[
        Path | None, typer.Option(help="A captured payload: show what it would be read as.")
    ] = None,
    tool: Annotated[
        str | None, typer.Option(help="Read the sample, or show the budgets, for this tool only.")
    ] = None,
    topic: Annotated[str | None, typer.Option(help="The topic that the sample came on.")] = None,
    show_budgets: Annotated[
        bool, typer.Option("--budgets", help="Show how far each output is corrected on trust.")
    ] = False,
) -> None:
    """Report every mistake in a configuration and in the files that it names."""
    from edge_ctrl.config import load_config
    from edge_ctrl.messages.samples import read_sample
    from edge_ctrl.reports.budgets import budgets, cautions

    checked = load_config(config, files=True)
    if sample:
        print(read_sample(checked, sample, tool, topic))
        return
    _compare_with_store(checked)
    wanted = {tool: checked.tool(tool)} if show_budgets and tool is not None else checked.tools
    count = len(checked.tools)
    print(f"{config}: no mistakes; {count} tool{'s' * (count > 1)}")
    for member in checked.members:
        print(f"  member {member}: {len(checked.tools_of(member))}")
    if show_budgets:
        _list("budget", budgets, wanted)
    _list("caution", cautions, wanted)


def _compare_with_store(config: "Config") -> None:
    """Refuse a change of scale as the daemon would, if its store can be read from here."""
    from edge_ctrl.daemon.scales import LINES_SHOWN, refusals
    from edge_ctrl.errors import Failure, UsageError
    from edge_ctrl.store.location import Location

    reasons: list[str] = []
    for member in config.members or ("",):
        try:
            with Location.of(config, member).reading() as store:
                reasons += (
                    refusals(store, config, config.tools_of(member)).values() if store else ()
                )
        except (Failure, OSError) as error:
            print(f"changes of scale were not looked for: {error}", file=sys.stderr)
    if reasons:
        raise UsageError("\n".join(reasons[:LINES_SHOWN]))


def _list(
    label: str, lines: Callable[["ToolConfig"], Iterable[str]], tools: dict[str, "ToolConfig"]
) -> None:
    """Each line once, however many tools share it."""
    sharing: dict[str, list[str]] = {}
    for tool, spec in tools.items():
        for line in lines(spec):
            sharing.setdefault(line, []).append(tool)
    for line, names in sharing.items():
        more = f" and {len(names) - NAMED} more" * (len(names) > NAMED)
        print(f"  {label} for {', '.join(names[:NAMED])}{more}: {line}")
