"""Writes a tool's runs as a history file."""

import csv
from collections import deque
from pathlib import Path
from typing import Self, TextIO

from sim_broker.tool.links import Link
from sim_broker.tool.player import Player, Record
from sim_broker.tool.scenario import Scenario


class HistoryWriter:
    """A CSV file with one row a run. It is not touched until there is a run to write."""

    def __init__(self, path: Path, player: Player) -> None:
        self._path, self._signals = path, player.signals
        self._sensors = player.sensors.names if player.sensors else []
        self._lag = player.scenario.metrology.delay + player.scenario.metrology.shuffle
        self._waiting: deque[Record] = deque()  # their readings may still come
        self._file: TextIO | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._waiting:
            self._write(self._waiting.popleft())
        if self._file:
            self._file.close()

    def add(self, record: Record) -> None:
        self._waiting.append(record)
        if len(self._waiting) >= self._lag:
            self._write(self._waiting.popleft())

    def _write(self, record: Record) -> None:
        job, signals = record.job, self._signals
        row = {"run_id": job.run_id, "path": record.path, "period": job.period}
        row |= {**job.context, **job.feedforward, **({"gauge": job.gauge} if job.gauge else {})}
        row |= {name: record.reported[name] for name in signals.input_names}
        row |= {name: record.measured.get(name) for name in signals.output_names}
        row |= {name: record.sensed.get(name) for name in self._sensors}
        if self._file is None:
            self._file = self._path.open("w", newline="", encoding="utf-8")
            self._rows = csv.writer(self._file, lineterminator="\n")
            self._rows.writerow(row)
        self._rows.writerow(row.values())


def write_open_loop(path: Path, scenario: Scenario) -> None:
    """A history of random recipes, from which `pgs` can start."""
    player = Player(scenario, run_prefix="past-")
    with HistoryWriter(path, player) as history:
        for record in player.play(Link(scenario, player.signals)):
            history.add(record)
