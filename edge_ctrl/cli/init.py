"""`edge-ctrl init`: a first configuration."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from edge_ctrl.cli import history_format as file
from edge_ctrl.errors import UsageError

Names = list[str] | None


def _past(text: str, *flags: str, metavar: str | None = "COLUMN") -> Any:
    panel = "With --from"
    return typer.Option(
        *flags, help=text, metavar=metavar, show_default=False, rich_help_panel=panel
    )


@file.with_reading_flags
def command(
    history: Annotated[
        list[Path] | None,
        typer.Option(
            "--from", help="Derive it from past runs. Give it twice for recipes and metrology."
        ),
    ] = None,
    application: Annotated[
        str | None,
        typer.Option(
            help="A ready-made loop: cmp-time, cmp-zones, litho, etch-cluster or furnace.",
            metavar="NAME",
        ),
    ] = None,
    inputs: Annotated[
        Names, _past("A recipe setting. Repeat it, or use commas.", "--input", "--inputs")
    ] = None,
    outputs: Annotated[
        Names, _past("A measured result; 'site_*' is the mean of those.", "--output", "--outputs")
    ] = None,
    rate: Annotated[
        Names, _past("A logged rate, or an output that is a rate × a time. It needs no --input.")
    ] = None,
    removes_from: Annotated[str | None, _past("The thickness that the rate takes from.")] = None,
    adds_to: Annotated[str | None, _past("The thickness that the rate adds to.")] = None,
    fixed: Annotated[
        Names, _past("An input with no column, and the value that it had.", metavar="NAME=NUMBER")
    ] = None,
    gain: Annotated[
        Names, _past("A rough slope, from experience.", metavar="OUTPUT:INPUT=SLOPE")
    ] = None,
    context: Annotated[Names, _past("What is being made, such as product.")] = None,
    hardware: Annotated[Names, _past("A part of the machine, such as chamber.")] = None,
    feedforward: Annotated[Names, _past("A number known before the run.")] = None,
    sites: Annotated[
        Names, _past("Control each of so many sites, not their mean.", metavar="OUTPUT=COUNT")
    ] = None,
    reference_gauge: Annotated[
        str | None, _past("The gauge on whose scale the targets are.", metavar="NAME")
    ] = None,
    ignore: Annotated[Names, _past("A column that is neither to be taken nor proposed.")] = None,
    targets: Annotated[
        Names,
        _past(
            "An output's target, else its median; NAME@PRODUCT for one product's.",
            *("--target", "--targets"),
            metavar="NAME=NUMBER",
        ),
    ] = None,
    spec: Annotated[
        Names, _past("An output's limits, for Cpk and cautious steps.", metavar="NAME=LOW:HIGH")
    ] = None,
    far_target: Annotated[
        bool, _past("Accept a target far from every reading.", "--far-target", metavar=None)
    ] = False,
    tool: Annotated[
        str | None, typer.Option(help="The tool's id; else the file's or the application's name.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The file to write, or - to print it.")] = Path(
        "config.yaml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file.")] = False,
    **reading: Any,
) -> None:
    """Write a commented configuration: a starter, an application, or one from past runs."""
    from edge_ctrl.onboarding import applications
    from edge_ctrl.onboarding.starter import starter
    from edge_ctrl.onboarding.writing import refuse_overwrite, write_checked

    parts = {
        "input": inputs,
        "output": outputs,
        "rate": rate,
        "fixed": fixed,
        "gain": gain,
        "removes_from": removes_from,
        "adds_to": adds_to,
        "feedforward": feedforward,
        "context": context,
        "hardware": hardware,
        "reference_gauge": reference_gauge,
        "sites": sites,
        "ignore": ignore,
        "target": targets,
        "spec": spec,
        "far_target": far_target,
    }
    if application is not None:
        if history:
            raise UsageError(
                "--application writes a ready-made configuration, and --from derives one from "
                "past runs; keep one of them"
            )
        if any(parts.values()):
            raise UsageError(
                "an application has its own inputs, outputs and targets; leave out the flags "
                "that name them, and edit the file afterwards"
            )
        text = applications.application(application, tool)
    elif not history:
        if any(parts.values()):
            raise UsageError("columns can only be named with a file of past runs; add --from FILE")
        text = starter(tool or "dep-1")
    else:
        from edge_ctrl.cli.deriving import USUAL_OUT, from_past_runs

        own = {
            "from": history,
            **parts,
            "tool": tool,
            "out": out != USUAL_OUT and out,
            "force": force,
        }
        given = {key: value for key, value in reading.items() if value is not None}
        from_past_runs({key: value for key, value in own.items() if value} | given)
        return
    if str(out) == "-":
        print(text, end="")
        return
    refuse_overwrite(out, force, None)
    write_checked(out, text)
    print(f"Wrote {out}. Set the values that it marks CHECK, then:")
    for name in ("check", "run"):
        print(" ", shlex.join(["edge-ctrl", name, "--config", str(out)]))
    if application:
        play = ["edge-sim", "tool", application, *(["--tool", tool] if tool else [])]
        print("As it stands, it controls the simulated tool:\n ", shlex.join(play))
