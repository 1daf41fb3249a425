"""A chart of one scenario: outputs, predictions and targets, the inputs, and the faults."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim_broker.tool.player import Player, Record
from sim_broker.tool.predictions import PredictionTally


def draw(path: Path, title: str, player: Player, records: Sequence[Record]) -> None:
    signals = player.signals
    alike: dict[tuple[float, float], list[str]] = {}  # inputs with one range share an axis
    for signal in signals.inputs:
        alike.setdefault((signal.min, signal.max), []).append(signal.name)
    rows = len(signals.declared) + len(alike)
    figure = Figure(figsize=(11, 2.6 * rows + 0.8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplots(rows, sharex=True)
    output_axes, input_axes = axes[: len(signals.declared)], axes[len(signals.declared) :]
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
        if any(record.prediction and record.prediction.outputs for record in records):
            _draw_predictions(axis, name, records, PredictionTally(signals, records, name))
    for axis, names in zip(input_axes, alike.values(), strict=True):
        for name in names:
            inputs = [record.recipe.inputs[name] for record in records]
            axis.step(numbers, inputs, where="mid", lw=1, label=name)
        axis.set_ylabel("recipe")
    axes[-1].set_xlabel("run (dotted: maintenance)")
    for axis in axes:
        for number in _after_maintenance(records, signals.hardware):
            axis.axvline(number - 0.5, color="grey", lw=0.7, ls=":")
        for fault in player.scenario.faults:
            axis.axvline(fault.run, color="C3", lw=0.8, ls="--")
        axis.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for fault in player.scenario.faults:
        above = axes[0].get_xaxis_transform()
        axes[0].text(fault.run, 1.02, fault.type, transform=above, color="C3", ha="center")
    figure.savefig(path, dpi=110)


def _draw_predictions(
    axis: Axes, output: str, records: Sequence[Record], tally: PredictionTally
) -> None:
    answers = [(record.number, record.prediction) for record in records if record.prediction]
    numbers = np.array([number for number, _ in answers])
    values = np.array([each.outputs.get(output) for _, each in answers], dtype=float)
    bounds = np.array([each.interval.get(output) or [np.nan] * 2 for _, each in answers])
    doubted = np.array([not each.trusted for _, each in answers])
    figures, limits = tally.figures(), axis.get_ylim()
    label = f"predicted: MSE {figures['prediction_mse']:.3g}"
    axis.plot(numbers, values, color="C2", lw=0.8, label=label)
    label = f"95% interval: covers {figures['coverage']:.0%}"
    axis.fill_between(
        numbers, bounds[:, 0], bounds[:, 1], color="C2", alpha=0.15, lw=0, label=label
    )
    if doubted.any():
        axis.plot(numbers[doubted], values[doubted], "x", color="C3", ms=4, label="not trusted")
    axis.set_ylim(limits)  # the first intervals are so wide that they would flatten the rest


def _after_maintenance(records: Sequence[Record], hardware: Sequence[str]) -> Iterator[int]:
    """The runs that start a path, less the very first of the tool and of each of its parts."""
    seen: set[tuple[str, str]] = set()
    for record in records:
        parts = {(name, record.job.context[name]) for name in hardware}
        if record.job.period == 1 and record.number > 1 and parts <= seen:
            yield record.number
        seen |= parts
