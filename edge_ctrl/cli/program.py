"""What both programs share: finding commands, and turning failures into exit statuses."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from edge_ctrl.errors import Failure


def launch(name: str, summary: str, package: str, commands: Sequence[str]) -> None:
    """Run a program whose command `x-y` is the function `command` in the module `package.x_y`."""
    # The matrices are tiny: BLAS threads would only add wake-ups and memory.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(20_000)  # imports and steps make many objects, and few cycles
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal may lack ± or a user's letters
            stream.reconfigure(errors="backslashreplace")
    app = typer.Typer(help=summary, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    for command in [c for c in commands if c in sys.argv[1:2]] or commands:
        app.command(command)(import_module(f"{package}.{command.replace('-', '_')}").command)
    try:
        app(prog_name=name)
    except Failure as failure:
        print(f"{name}: {failure}", file=sys.stderr)
        sys.exit(failure.exit_status)
    except OSError as error:
        print(f"{name}: {error}", file=sys.stderr)
        sys.exit(2 if error.filename else 1)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("edge-ctrl"))
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """The options that come before a command."""
