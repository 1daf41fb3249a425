"""The demo of one application, under the configuration that `edge-ctrl init` writes for it."""

from collections import Counter
from pathlib import Path
from types import MappingProxyType
from typing import Any

import yaml
from rich.console import Console, Group
from rich.text import Text

from edge_ctrl.onboarding.applications import APPLICATIONS, application, check_application
from sim_broker.demo.breakdown import Breakdown
from sim_broker.demo.show import Show
from sim_broker.demo.tools import LEARNING_RUNS, DemoTool
from sim_broker.demo.view import MSE_NOTES, mse_table
from sim_broker.tool.player import Record


class ApplicationTool(DemoTool):
    repertoire = MappingProxyType({name: (name, "adaptive") for name in APPLICATIONS})

    def __init__(self, name: str, seed: int, runs: int | None, pace: float) -> None:
        super().__init__(check_application(name), seed, runs, pace)
        self.breakdown = Breakdown(self.player.process, first=LEARNING_RUNS + 1)
        self.alarms: Counter[str] = Counter()
        self.held = 0

    def configure(self, folder: Path) -> dict[str, Any]:
        return dict(yaml.safe_load(application(self.name))["tools"][self.name])

    def add(self, record: Record) -> None:
        super().add(record)
        self.breakdown.add(record)
        self.alarms.update(record.alarms)
        self.held += record.recipe.status == "holding"


class ApplicationShow(Show):
    def __init__(self, tool: ApplicationTool, console: Console) -> None:
        super().__init__([tool], console)
        self._tool = tool

    def _live_view(self, address: str) -> Group:
        return Group(_title(self._tool), super()._live_view(address))

    def _closing_view(self) -> Group:
        return closing_view(self._tool)


def closing_view(tool: ApplicationTool) -> Group:
    notes = [*MSE_NOTES]
    if not tool.player.scenario.prompt:
        notes.append("Readings are sampled and late here, so no controller reaches the floor.")
    if tool.player.signals.constraints:
        notes.append("Neither the floor nor the best fixed recipe keeps to the zones' limits.")
    alarms = ", ".join(f"{count} {kind}" for kind, count in tool.alarms.most_common())
    return Group(
        Text(),
        _title(tool),
        mse_table([tool]),
        *(Text(note, "dim") for note in notes),
        tool.breakdown.table(),
        Text(f"Alarms: {alarms or 'none'}. Runs on a held recipe: {tool.held or 'none'}."),
        Text(f"To write this configuration: edge-ctrl init --application {tool.name}"),
    )


def _title(tool: ApplicationTool) -> Text:
    return Text(f"{tool.name}: {APPLICATIONS[tool.name]}", "bold")
