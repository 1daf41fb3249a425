"""What `edge-sim tool` says as it plays, in plain lines."""

from sim_broker.tool.player import Player, Record
from sim_broker.tool.rig import Rig


def run_line(player: Player, record: Record) -> str:
    values = "".join(f"{value:<6}  " for value in record.job.context.values())
    for output in player.signals.declared:
        at = player.signals.positions[output.name]
        sites, misses = record.outputs[at], (record.outputs - record.targets)[at]
        spread = f", sd {misses.std():<6.3g}" if output.sites else ""
        values += f"{output.name} {sites.mean():<8.5g} ({misses.mean():+8.3g}{spread})  "
    notes = [record.recipe.status, *(f"alarm: {alarm}" for alarm in record.alarms)]
    if (prediction := record.prediction) and prediction.outputs:
        known = [f"{value:.5g}" for value in prediction.outputs.values() if value is not None]
        notes += [f"predicted {' '.join(known)}"] * bool(known)
        notes += ["not trusted"] * (not prediction.trusted)
    notes += ["to the gauge"] * bool(record.wanted)
    notes += ["reading rejected"] * record.rejected
    said = ", ".join(note if note.isprintable() else repr(note) for note in notes)
    return f"run {record.number:>4}  period {record.job.period:>3}  {values}{said}"


def closing_lines(rig: Rig) -> list[str]:
    last = rig.tally.runs
    lines = [
        f"runs {last - tally.runs + 1} to {last}: MSE {tally.mse:.5g}, which is "
        f"{tally.mse / tally.floor:.3g} × the floor; with no control, {tally.no_control:.6g}"
        for tally in (rig.tally, rig.second_half)
        if tally.runs
    ]
    if rig.tally.runs and (rig.player.sensors or rig.player.scenario.sampling_rate):
        lines.append(f"runs 1 to {last}: {rig.tally.predictions.sentence()}")
    return lines + [f"{'pass' if c.passed else 'MISS'}  {c.name}: {c.detail}" for c in rig.checks]
