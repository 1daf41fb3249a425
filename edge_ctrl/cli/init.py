"""`edge-ctrl init`: a first configuration."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from edge_ctrl.cli import history_format as file
from edge_ctrl.errors import UsageError


def _names(text: str, *flags: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, show_default=False)


@file.with_reading_flags
def command(
    history: Annotated[
        Path | None, typer.Option("--from", help="Derive it from this file of past runs.")
    ] = None,
    application: Annotated[
        str | None,
        _names(
            "A ready-made loop: cmp-time, cmp-zones, litho, etch-cluster or furnace.",
            metavar="NAME",
        ),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        _names("A recipe setting. Repeat it, or use commas.", "--input", "--inputs"),
    ] = None,
    outputs: Annotated[
        list[str] | None, _names("A measured result.", "--output", "--outputs")
    ] = None,
    context: Annotated[list[str] | None, _names("What is being made, such as product.")] = None,
    feedforward: Annotated[list[str] | None, _names("A number known before the run.")] = None,
    targets: Annotated[
        list[str] | None,
        _names(
            "An output's target; else its median.", "--target", "--targets", metavar="NAME=NUMBER"
        ),
    ] = None,
    spec: Annotated[
        list[str] | None,
        _names("An output's limits, for Cpk and cautious steps.", metavar="NAME=LOW:HIGH"),
    ] = None,
    tool: Annotated[
        str | None, typer.Option(help="The tool's id; else the file's or the application's name.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The file to write, or - to print it.")] = Path(
        "config.yaml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file.")] = False,
    **flags: Any,
) -> None:
    """Write a commented configuration: a starter, an application, or one from past runs."""
    from edge_ctrl.onboarding import applications
    from edge_ctrl.onboarding.starter import starter
    from edge_ctrl.onboarding.writing import refuse_overwrite, write_checked

    printed = str(out) == "-"
    findings: list[str] = []
    columns_named = inputs or outputs or context or feedforward or targets or spec
    if application is not None:
        if history is not None:
            raise UsageError(
                "--application writes a ready-made configuration, and --from derives one from "
                "past runs; keep one of them"
            )
        if columns_named:
            raise UsageError(
                "an application has its own inputs, outputs and targets; leave out the flags "
                "that name them, and edit the file afterwards"
            )
        text, then = applications.application(application, tool), ["run"]
    elif history is None:
        if columns_named:
            raise UsageError("columns can only be named with a file of past runs; add --from FILE")
        text, then = starter(tool or "dep-1"), ["run"]
    else:
        from edge_ctrl.onboarding.derived import derive
        from edge_ctrl.onboarding.request import make_request

        options = file.read_options(None, flags)
        roles = (inputs or [], outputs or [], context or [], feedforward or [])
        request = make_request(history, options, tool, roles, targets or [], spec or [])
        if not printed:
            refuse_overwrite(out, force, history)
        with file.reading_bar() as progress:
            text, findings, has_gain = derive(request, out.parent, progress)
        then = ["replay", "--tool", request.tool, str(history)] if has_gain else []
    if printed:
        print(text, end="")
        print(*findings, sep="\n", file=sys.stderr)
        return
    refuse_overwrite(out, force, None)
    write_checked(out, text)
    print(*findings, f"Wrote {out}. Set the values that it marks CHECK, then:", sep="\n")
    for name, *rest in filter(None, (["check"], then)):
        print(" ", shlex.join(["edge-ctrl", name, "--config", str(out), *rest]))
    if application:
        play = ["edge-sim", "tool", application, *(["--tool", tool] if tool else [])]
        print("As it stands, it controls the simulated tool:\n ", shlex.join(play))
