"""What came of the demo's failed gauge, told from the runs that were really made."""

from edge_ctrl.messages.alarms import FAULTS
from sim_broker.tool.links import Alarm
from sim_broker.tool.player import Player, Record

FAILS_AT, MENDED_AT = 41, 56
"""The gauge sticks once the tool is learned, and for long enough to do harm if nothing sees it."""
STUCK_AT, SPEC = 5.0, 6.0
"""In σ from the target. The reading stays in spec, so that no limit on it gives the fault away."""
AFTERMATH = 15
"""The runs after the repair in which a bad wafer is still put down to the fault."""


class Incident:
    """Give it each run of the tool whose gauge sticks."""

    def __init__(self, player: Player) -> None:
        (self._output,) = player.signals.outputs
        self._tool, self._sigma = player.scenario.tool_id, player.sigma[self._output.name]
        self._run, self._worst = 0, 0.0
        self._alarm: tuple[int, Alarm] | None = None
        self._first_held: int | None = None
        self._holding = False

    def add(self, record: Record) -> None:
        self._run, self._holding = record.number, record.recipe.status == "holding"
        if not FAILS_AT <= record.number < MENDED_AT + AFTERMATH:
            return
        self._worst = max(self._worst, abs(record.outputs[0] - self._output.target) / self._sigma)
        if record.number < MENDED_AT:
            if self._holding:
                self._first_held = self._first_held or record.number
            for alarm in record.heard:
                if alarm.type in FAULTS:
                    self._alarm = self._alarm or (record.number, alarm)

    def news(self) -> str:
        """For the live view: how things stand. Empty until the gauge fails."""
        if self._run < FAILS_AT:
            return ""
        if self._run >= MENDED_AT:
            return f"{self._tool}'s gauge stuck at run {FAILS_AT}, and was mended at {MENDED_AT}."
        if self._holding and self._alarm:
            alarm = self._alarm[1]
            return f"{self._tool} is holding its recipe ({alarm.type}): {alarm.detail}"
        return f"{self._tool}'s gauge has been stuck since run {FAILS_AT}."

    def story(self) -> str:
        """For the end: what happened. Empty if the gauge never came to fail."""
        if self._run < FAILS_AT:
            return ""
        mended = self._run >= MENDED_AT
        words = [f"{self._tool}'s gauge stuck at run {FAILS_AT}."]
        if self._alarm:
            run, alarm = self._alarm
            words.append(f'The alarm {alarm.type} came at run {run}: "{alarm.detail}"')
        else:
            words.append("Nothing caught it." if mended else "Nothing had caught it yet.")
        if self._first_held:
            words.append(f"The recipe was held from run {self._first_held}.")
        if mended:
            words.append(f"At run {MENDED_AT} the gauge was mended and the operator sent resume.")
        words.append(f"The worst wafer was {self._worst:.1f}σ off target; the spec is ±{SPEC:g}σ.")
        return " ".join(words)
