"""`edge-sim bench`."""

import json
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from edge_ctrl.errors import UsageError, shorten
from sim_broker.bench import PARTS


def command(
    part: Annotated[
        str | None,
        typer.Argument(help=f"One of {', '.join(PARTS)}. Without it, all of them in quick form."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer draws, rougher figures.")] = False,
    long: Annotated[bool, typer.Option("--long", help="Add the longest tests.")] = False,
    data: Annotated[
        Path | None,
        typer.Option(
            help="The folder of real series; by default ../shared/data, if it is there.",
            exists=True,
            file_okay=False,
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes to use; by default one a core.")
    ] = None,
    case: Annotated[
        list[str] | None,
        typer.Option(help="For applications and sensors: a case or a group. May be repeated."),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(help="For applications: adaptive, model or single-loop. May be repeated."),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, max=1000, help="For applications and sensors: how many seeds."),
    ] = None,
    daemon: Annotated[
        bool, typer.Option("--daemon", help="For sensors: play through a broker and the daemon.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Measure how well the controllers control, what faults cost, and how fast the daemon is."""
    from rich.console import Console

    from rlpc_core.errors import suggest
    from sim_broker.bench.report import Options

    parts = [name for name in PARTS if find_spec(f"sim_broker.bench.{name}")]
    if part is not None and part not in parts:
        raise UsageError(f"unknown part {shorten(part)}; {suggest(part, parts)}")
    for flags, given, where in (
        ("--case and --seeds apply", case or seeds, ("applications", "sensors")),
        ("--kind applies", kind, ("applications",)),
        ("--daemon applies", daemon, ("sensors",)),
    ):
        if given and part not in where:
            raise UsageError(f"{flags} only to: edge-sim bench {' or '.join(where)}")
    options = Options(
        quick=quick or part is None,
        long=long,
        seed=seed,
        workers=workers,
        data=data,
        seeds=seeds,
        cases=tuple(case or ()),
        kinds=tuple(kind or ()),
        daemon=daemon,
    )
    document = {}
    for name in [part] if part else parts:
        report = import_module(f"sim_broker.bench.{name}").run(options)
        document[name] = report.as_json()
        if not as_json:
            report.show(Console())
    if as_json:
        print(json.dumps(document, indent=2))
