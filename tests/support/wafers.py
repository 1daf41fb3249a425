"""Twelve wafers, and ways to save a table of them."""

import csv
import io
import json
from typing import NamedTuple

import numpy as np
import openpyxl

from edge_ctrl.histories import ReadOptions, read_runs
from rlpc_core import Input, Output, Signals


class Wafer(NamedTuple):
    date: str
    lot: str
    number: int
    time: int
    thickness: float

    @property
    def id(self):
        return f"{self.lot}-{self.number:02}"

    @property
    def sites(self):
        return [self.thickness + offset for offset in (4, -1, -3)]


TIMES = (60, 60, 56, 64, 62, 58, 58, 64, 56, 60, 62, 62)
WAFERS = [
    Wafer(f"2024-03-{14 + i}", f"L{101 + i // 4}", 1 + i % 4, time, 20.25 + 8 * time + i % 3 / 2)
    for i, time in enumerate(TIMES)
]
TIME, THICKNESS = "Dep Time (s)", "Thickness (nm)"
HEADER = ["Date", "Wafer", TIME, THICKNESS]
RUNS = [[w.date, w.id, w.time, w.thickness] for w in WAFERS]


def save(path, rows, delimiter=",", encoding="utf-8", mark="."):
    """As the file's suffix says. A workbook may be given its sheets by title."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, own in (rows if isinstance(rows, dict) else {"Runs": rows}).items():
            sheet = book.create_sheet(title.removeprefix("hidden "))
            sheet.sheet_state = "hidden" if title.startswith("hidden ") else "visible"
            for row in own:
                sheet.append([None if cell == "" else cell for cell in row])
        book.save(path)
        return path
    text = io.StringIO()
    cells = [
        [str(c).replace(".", mark) if isinstance(c, float) else str(c) for c in r] for r in rows
    ]
    if path.suffix == ".jsonl":
        text.writelines(json.dumps(dict(zip(rows[0], row, strict=True))) + "\n" for row in rows[1:])
    elif path.suffix == ".txt":
        table = [row for row in cells if len(row) > 1]
        widths = [
            max(len(row[c]) for row in table if c < len(row)) for c in range(max(map(len, table)))
        ]
        for row in cells:
            print(*(map(str.rjust, row, widths) if len(row) > 1 else row), sep="  ", file=text)
    else:
        csv.writer(text, delimiter=delimiter).writerows(cells)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def read(path, output="Thickness", sites=None, roles=None, **options):
    outputs = [Output(output, 500, sites=sites)]
    signals = Signals([Input("Dep Time", 10, 99, 60)], outputs, **roles or {})
    return read_runs(path, signals, ReadOptions(**options))


def assert_wafers(history, *notes, wafers=WAFERS):
    """Every wafer once and in order, with these words among the notes."""
    np.testing.assert_allclose(history.inputs[:, 0], [w.time for w in wafers])
    np.testing.assert_allclose(history.outputs.mean(axis=1), [w.thickness for w in wafers])
    for words in notes:
        assert words in " ".join(history.notes)
