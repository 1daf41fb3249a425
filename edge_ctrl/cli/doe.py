"""`edge-ctrl doe`: a short experiment that shows a tool's gain."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edge_ctrl.cli import history_format as file
from edge_ctrl.cli.options import ConfigFile, chosen_tool
from edge_ctrl.cli.terminal import plain
from edge_ctrl.errors import UsageError

if TYPE_CHECKING:
    from edge_ctrl.histories import History
    from rlpc_core import Signals


def _pairs(text: str, metavar: str) -> Any:
    return typer.Option(help=f"{text} Repeatable.", metavar=metavar, show_default=False)


@file.with_reading_flags
def command(
    config: ConfigFile = Path("config.yaml"),
    tool: Annotated[str | None, typer.Option(help="The tool's id, if there are several.")] = None,
    context: Annotated[list[str] | None, _pairs("What is to be made.", "NAME=VALUE")] = None,
    history: Annotated[
        Path | None, typer.Option("--from", help="Past runs, which show the noise.")
    ] = None,
    noise: Annotated[list[str] | None, _pairs("An output's σ.", "OUTPUT=NUMBER")] = None,
    gain: Annotated[list[str] | None, _pairs("A rough slope.", "OUTPUT:INPUT=SLOPE")] = None,
    step: Annotated[list[str] | None, _pairs("An input's move.", "INPUT=NUMBER")] = None,
    runs: Annotated[
        int | None, typer.Option(max=1000, help="How many; else as few as will do.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another gives another order.")] = 0,
    out: Annotated[Path, typer.Option(help="The sheet: .csv or .xlsx.")] = Path("experiment.csv"),
    force: Annotated[bool, typer.Option("--force", help="Overwrite the sheet.")] = False,
    **flags: Any,
) -> None:
    """Write a short randomised experiment that shows the gain, as a sheet to fill in."""
    import numpy as np

    from edge_ctrl.config import load_config
    from edge_ctrl.histories import read_runs
    from edge_ctrl.onboarding.experiment.plan import outlook, plan_runs
    from edge_ctrl.onboarding.experiment.sheet import DESCRIPTION, sheet_rows, write_sheet
    from edge_ctrl.onboarding.experiment.sizing import size_steps
    from edge_ctrl.onboarding.flags import spelt
    from edge_ctrl.onboarding.writing import refuse_overwrite
    from edge_ctrl.replay.slopes import with_slopes

    site = load_config(config)
    spec = site.tool(tool := chosen_tool(config, site.tools, tool))
    if out.suffix.lower() not in (".csv", ".xlsx"):
        raise UsageError(f"--out {out} must end in .csv or .xlsx, as in experiment.csv")
    refuse_overwrite(out, force, history)
    values = _context(spec.signals, context or ())
    signals = spec.signals.at(key := spec.signals.context_key(values))
    past = None
    if history:
        options = file.read_options(site.history_format(spec), flags)
        with file.reading_bar() as progress:
            past = read_runs(
                history, spec.equipped(sensors=False).signals, options, progress=progress
            )
        past = _of_context(past, spec.signals, key)

    names = signals.input_names
    stated = signals.slope_matrix(spec.controller.settings.get("gain"), names)
    own = signals.slope_matrix(signals.own_gain, names)
    stated = with_slopes(signals, np.where(own != 0, own, stated), gain or ())
    sigmas = signals.output_array(_sizes("--noise", noise or (), [*signals.positions]))
    sizing = size_steps(signals, stated, sigmas, _sizes("--step", step or (), names), past)
    plan = plan_runs(signals, sizing, runs, seed)
    write_sheet(out, rows := sheet_rows(tool, spec, values, plan.recipes))

    roles = (
        {"input": [*names], "output": [*signals.positions]} if DESCRIPTION not in rows[0] else {}
    )
    back = {"from": out, **roles, "out": config.with_stem(f"{config.stem}-tuned")}
    for sentence in (*sizing.sentences, *outlook(signals, sizing, plan)):
        print(plain(sentence))
    print(
        f"Wrote {len(plan.recipes)} runs to {out}. Run them in that order, with no maintenance "
        "between them. Fill in the readings, and correct any recipe that was run otherwise. Then:"
    )
    print(plain(f"  edge-ctrl init {spelt(back)}"))


def _context(signals: "Signals", items: Sequence[str]) -> dict[str, str]:
    given = file.pairs("--context", items, "NAME=VALUE")
    if given.keys() != set(signals.context) or not all(
        v and v.isprintable() for v in given.values()
    ):
        flags = shlex.join(w for name in signals.context for w in ("--context", f"{name}=VALUE"))
        raise UsageError(
            f"an experiment keeps to one context; say which, with {flags}"
            if flags
            else "this tool has no contexts; leave out --context"
        )
    return {name: given[name] for name in signals.context}


def _sizes(flag: str, items: Sequence[str], names: Sequence[str]) -> dict[str, float]:
    """Values such as dep_time=2. Where there is only one name, the number alone will do."""
    from edge_ctrl.onboarding.flags import finite
    from rlpc_core.errors import suggest

    sizes = {}
    for item in items:
        name, _, text = item.rpartition("=")
        if (name := name or (names[0] if len(names) == 1 else "")) not in names:
            raise UsageError(f"{flag} {item!r} must be NAME=NUMBER; {suggest(name, names)}")
        if (size := finite(flag, text)) <= 0:
            raise UsageError(f"{flag} {item!r} must be above 0")
        sizes[name] = size
    return sizes


def _of_context(history: "History", signals: "Signals", key: str) -> "History":
    """Its sound runs alone."""
    import numpy as np

    from edge_ctrl.gains.design import only
    from edge_ctrl.gains.screening import screen

    history = screen(history, signals).history
    return only(history, history.by_context.get(key, np.arange(0)))
