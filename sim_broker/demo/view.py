"""The demo on a terminal: the live charts, and the closing table."""

from collections.abc import Iterator, Sequence

import numpy as np
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from sim_broker.demo.tools import HISTORY_PATHS, LEARNING_RUNS, DemoTool
from sim_broker.tool.player import Player, Record

_DOTS, _SIGMAS = 5, 3  # from the target to a chart's edge
_LINES = 3
_BLANK, _LEFT_DOTS, _RIGHT_DOTS = 0x2800, (0x01, 0x02, 0x04, 0x40), (0x08, 0x10, 0x20, 0x80)
_LABELS = 46

MSE_NOTES = (
    "floor: the noise that nobody can predict; over few runs, luck can put the MSE below it.",
    "no control: the initial recipe held, on the same random draws.",
    "best fixed: one recipe held, centred with hindsight.",
)


def live_view(tools: Sequence[DemoTool], address: str, width: int) -> Group:
    grid = Table.grid(padding=(0, 1))
    for size in (22, 21, max(10, width - _LABELS)):
        grid.add_column(width=size, no_wrap=True)
    # A short terminal crops the last rows, so the tools with most to show come first.
    for tool in sorted(tools, key=lambda tool: (not tool.incident, not tool.player.sensors)):
        records = list(tool.recent.copy())[-max(10, width - _LABELS) :]
        state = f"run {records[-1].number}, {records[-1].recipe.status}" if records else "starting"
        style = "bold yellow" if records and records[-1].recipe.status == "holding" else "dim"
        making = "/".join(records[-1].job.context.values()) if records else ""
        label = Text.assemble((tool.name, "bold"), f"\n{making or tool.method}\n", (state, style))
        for i, cells in enumerate(_output_rows(tool.player, records)):
            grid.add_row("" if i else label, *cells)
    key = f"One bar a run, from the target; red is off the scale of ±{_SIGMAS}σ of noise."
    news = Text(" ".join(tool.incident.news() for tool in tools if tool.incident), "yellow")
    heading = Text(f"Dashboard: {address}   Ctrl-C ends the demo.")
    return Group(heading, Text(key, "dim"), news, grid)


def _output_rows(player: Player, records: Sequence[Record]) -> Iterator[tuple[Text, Text]]:
    """Each output's caption and chart. One with sites has its mean, and then its last profile."""
    for output in player.signals.declared:
        at, sigma = player.signals.positions[output.name], player.sigma[output.name]
        errors = [(record.outputs[at] - record.targets[at]) / sigma for record in records]
        now = idle = ""
        if records:
            last = records[-1]
            now = f"{last.outputs[at].mean():.1f} → {last.targets[at].mean():g}"
            idle = f"no control: {last.uncontrolled[at].mean():.1f}"
        name = f"mean {output.name}" if output.sites else output.name
        yield _caption(name, now, idle), _chart([error.mean() for error in errors])
        if output.sites and records:
            now = f"range {np.ptp(last.outputs[at]):.1f}"
            idle = f"no control: {np.ptp(last.uncontrolled[at]):.1f}"
            yield _caption("last run, by site", now, idle), _chart(errors[-1].tolist())
        if player.sensors and records:
            yield _prediction_row(output.name, at, sigma, records)


def _prediction_row(
    output: str, at: slice, sigma: float, records: Sequence[Record]
) -> tuple[Text, Text]:
    """The predicted errors, to go under the true ones, and a mark under each measured run."""
    values = [r.prediction.outputs.get(output) if r.prediction else None for r in records]
    errors = [
        0.0 if value is None else (value - record.targets[at].mean()) / sigma
        for value, record in zip(values, records, strict=True)
    ]
    now = "none yet" if values[-1] is None else f"{values[-1]:.1f}"
    marks = "".join("^" if record.gauged else " " for record in records)
    return _caption("predicted", now, "\nmeasured runs"), Text("\n").join(
        [_chart(errors), Text(marks)]
    )


def _caption(name: str, now: str, idle: str) -> Text:
    return Text.assemble((name, "cyan"), f"\n{now}\n", (idle, "dim"))


def _chart(errors: Sequence[float]) -> Text:
    """Braille cells are four dots high. The right-hand dots of the middle row mark the target."""
    lines = [Text() for _ in range(_LINES)]
    for error in errors:
        tip = _DOTS - round(_DOTS * max(-1, min(1, error / _SIGMAS)))
        cells = [_BLANK] * _LINES
        cells[_DOTS // 4] |= _RIGHT_DOTS[_DOTS % 4]
        for row in range(min(tip, _DOTS), max(tip, _DOTS) + 1):
            cells[row // 4] |= _LEFT_DOTS[row % 4]
        colour = "red" if abs(error) > _SIGMAS else "green"
        for line, cell in zip(lines, cells, strict=True):
            line.append(chr(cell), colour)
    return Text("\n").join(lines)


def progress_line(tools: Sequence[DemoTool]) -> str:
    """For a log, where there is no terminal."""
    newest = [(tool.name, tool.recent[-1]) for tool in tools if tool.recent]
    return "; ".join(f"{name}: run {run.number}, {run.recipe.status}" for name, run in newest)


def mse_table(tools: Sequence[DemoTool]) -> Table:
    """Two rows a tool: all of its runs, and those after the first few."""
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    table.add_column("tool")
    for heading in ("runs", "MSE", "floor", "MSE/floor", "no control", "best fixed"):
        table.add_column(heading, justify="right")
    for tool in tools:
        names = (tool.name, tool.method.split(",")[0])
        tallies = ((1, tool.overall), (LEARNING_RUNS + 1, tool.learned))
        for name, (first, tally) in zip(names, tallies, strict=True):
            if tally.runs:
                ratio = tally.mse / tally.floor
                figures = (tally.mse, tally.floor, ratio, tally.no_control, tally.best_fixed)
                table.add_row(name, f"{first}-{tool.overall.runs}", *map(_figure, figures))
    return table


def _figure(value: float) -> str:
    return f"{value:,.{0 if value >= 100 else 2 if value >= 0.5 else 4}f}"


def _sensing_story(tool: DemoTool) -> str:
    return (
        f"{tool.name} sends its sensors' readings after each run, and the daemon chooses the runs "
        f"to measure. Of runs {LEARNING_RUNS + 1} to {tool.overall.runs}, "
        f"{tool.learned.predictions.sentence()}."
    )


def closing_table(tools: Sequence[DemoTool]) -> Group:
    notes = (
        "The first row of a tool counts every run, also those that are off target on purpose, "
        "in order to learn. The polishers start from no knowledge, etch-1 from "
        f"{HISTORY_PATHS} paths of history, the others from a rough gain.",
        *MSE_NOTES,
    )
    stories = [tool.incident.story() for tool in tools if tool.incident]
    stories += [_sensing_story(tool) for tool in tools if tool.player.sensors and tool.learned.runs]
    told = [Text(f"\n{story}") for story in stories if story]
    return Group(mse_table(tools), *(Text(note, "dim") for note in notes), *told)
