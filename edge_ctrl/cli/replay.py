"""`edge-ctrl replay`: what each controller would have achieved on past runs."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from edge_ctrl.cli import history_format as file
from edge_ctrl.cli.options import AsJson, ConfigFile, chosen_tool
from edge_ctrl.errors import UsageError


@file.with_reading_flags
def command(
    history: Annotated[Path, typer.Argument(help="A file of past runs.", show_default=False)],
    config: ConfigFile = Path("config.yaml"),
    tool: Annotated[str | None, typer.Option(help="The tool's id, if there are several.")] = None,
    as_json: AsJson = False,
    html: Annotated[Path | None, typer.Option(help="Also write a report with charts.")] = None,
    controller: Annotated[
        list[str] | None, typer.Option(help="Only this kind. Repeatable.", metavar="KIND")
    ] = None,
    gain: Annotated[
        list[str] | None,
        typer.Option(
            help="A slope to assume (repeatable); or 'estimated', or 'configured'.",
            metavar="OUTPUT:INPUT=SLOPE",
        ),
    ] = None,
    delay: Annotated[
        int, typer.Option(min=0, max=100_000, help="The runs made before a measurement arrives.")
    ] = 0,
    details: Annotated[bool, typer.Option("--details", help="Print every table.")] = False,
    every_run: Annotated[
        bool, typer.Option("--every-run", help="Replay all of a long log, not stretches of it.")
    ] = False,
    time_series: Annotated[
        bool, typer.Option("--time-series", help="The rows are runs in order, however they look.")
    ] = False,
    far_target: Annotated[
        bool, typer.Option("--far-target", help="A target of another order of size is meant.")
    ] = False,
    measure_less: Annotated[
        bool | None,
        typer.Option(
            help="Show what fewer measurements would cost. On with `sensors` or `sampling`.",
            show_default=False,
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Show what each controller would have achieved on past runs."""
    from edge_ctrl.config import load_config
    from edge_ctrl.histories import read_runs
    from edge_ctrl.replay.report import report
    from edge_ctrl.replay.study import replay
    from edge_ctrl.replay.terminal import show

    site = load_config(config)
    spec = site.tool(tool := chosen_tool(config, site.tools, tool))
    if html and (html.is_dir() or html.resolve() in (history.resolve(), config.resolve())):
        raise UsageError(f"--html {html} is a folder or an input; name a file such as report.html")
    options = file.read_options(site.history_format(spec), flags)
    with file.reading_bar() as progress:
        runs = read_runs(history, spec.signals, options, progress=progress)
        earlier = None
        if name := spec.controller.history:
            same = site.path(name).resolve() == history.resolve()
            earlier = (
                runs
                if same
                else read_runs(site.path(name), spec.signals, site.history_format(spec))
            )
    kinds = [kind.strip() for item in controller or () for kind in item.split(",")]
    result = replay(
        spec,
        runs,
        earlier=earlier,
        kinds=kinds,
        gain=gain or (),
        delay=delay,
        every_run=every_run,
        time_series=time_series,
        far_target=far_target,
        measure_less=measure_less,
    )
    result.summary.update(tool=tool, history=history.name)
    if html:
        html.parent.mkdir(parents=True, exist_ok=True)
        html.write_text(report(result), encoding="utf-8", errors="replace")
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        show(result.summary, detailed=details)
        print(f"Wrote {html}.\n" if html else "", end="")
