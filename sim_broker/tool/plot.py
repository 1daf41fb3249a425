"""A chart of one scenario: the outputs against their targets, the inputs, and the faults."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sim_broker.tool.player import Player, Record


def draw(path: Path, title: str, player: Player, records: Sequence[Record]) -> None:
    signals = player.signals
    rows = len(signals.declared) + 1
    figure = Figure(figsize=(11, 2.6 * rows + 0.8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    *output_axes, input_axis = axes = figure.subplots(rows, sharex=True)
    numbers = [record.number for record in records]
    for axis, (name, at) in zip(output_axes, signals.positions.items(), strict=True):
        for i in range(at.start, at.stop):
            hide = "_" * (i > at.start)  # one entry in the legend stands for all sites
            true, targets = [r.outputs[i] for r in records], [r.targets[i] for r in records]
            readings = [r.measured.get(signals.output_names[i], float("nan")) for r in records]
            axis.plot(numbers, true, color="C0", lw=1, label=f"{hide}true")
            axis.plot(numbers, readings, ".", color="C1", ms=4, label=f"{hide}measured")
            axis.step(numbers, targets, where="mid", color="black", lw=0.8, label=f"{hide}target")
        axis.set_ylabel(name)
    for signal in signals.inputs:
        inputs = [record.recipe.inputs[signal.name] for record in records]
        input_axis.step(numbers, inputs, where="mid", lw=1, label=signal.name)
    input_axis.set(xlabel="run (dotted: maintenance)", ylabel="recipe")
    for axis in axes:
        for record in records[1:]:
            if record.job.period == 1:
                axis.axvline(record.number - 0.5, color="grey", lw=0.7, ls=":")
        for fault in player.scenario.faults:
            axis.axvline(fault.run, color="C3", lw=0.8, ls="--")
        axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for fault in player.scenario.faults:
        above = axes[0].get_xaxis_transform()
        axes[0].text(fault.run, 1.02, fault.type, transform=above, color="C3", ha="center")
    figure.savefig(path, dpi=110)
