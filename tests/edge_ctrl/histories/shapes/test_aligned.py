"""Text in columns that spaces set apart."""

import pytest

from edge_ctrl.errors import UsageError
from edge_ctrl.histories import ReadOptions
from edge_ctrl.histories.table import read_header
from tests.support.wafers import WAFERS, assert_wafers, read

TITLE = "FILM SUMMARY, BAY 2\nTool:    DEP-02\nPrinted: 2024-04-03 07:15\nLimits 480 520\n\n"


def lines(form, wafers=WAFERS):
    return "".join(form.format(w=w, note="liner new, 3 h" * (w.number == 2)) + "\n" for w in wafers)


HEAD = "Date         Wafer     Dep Time (s)   Thickness (nm)\n"
RULE = "----------   -------   ------------   --------------\n"
LINE = "{w.date}   {w.id}   {w.time:12.1f}   {w.thickness:14}"
TEXTS = {
    "a rule": TITLE + HEAD + RULE + lines(LINE),
    "one long rule": TITLE + "=" * 52 + "\n" + HEAD + "=" * 52 + "\n" + lines(LINE) + "=" * 52,
    "no rule": TITLE
    + HEAD
    + lines(LINE)
    + "\nMean                           60.1           502.25\n",
    "pages": HEAD
    + lines(LINE, WAFERS[:6])
    + "\nPage 1 of 2\n\f"
    + HEAD
    + RULE
    + lines(LINE, WAFERS[6:]),
    "a remark between": HEAD
    + lines(LINE, WAFERS[:6])
    + "The liner was changed after 300 hours of use, at 60 s\n"
    + lines(LINE, WAFERS[6:]),
    "times of day": "Start             Dep Time  Thickness\n"
    + lines("{w.date} 08:00  {w.time:8}  {w.thickness:9}"),
    "a few remarks": "Wafer    Remark          Dep Time  Thickness\n"
    + lines("{w.id}  {note:14}  {w.time:8}  {w.thickness:9}"),
    "remarks last": "Wafer    Dep Time  Thickness  Remark\n"
    + lines("{w.id}  {w.time:<8}  {w.thickness:<9}  {note}"),
    "wrapped headings": "           Dep       Film\nWafer     Time  Thickness\n"
    + "           (s)       (nm)\n"
    + lines("{w.id}  {w.time:5}  {w.thickness:9}"),
    "tight headings": "  Wafer Dep_Time Thickness\n" + lines("{w.id} {w.time:8} {w.thickness:9}"),
    "single spaces": "wafer dep_time thickness\n" + lines("{w.id} {w.time} {w.thickness}"),
    "quoted": '"wafer" "Dep Time" "Thickness"\n' + lines('"{w.id}" {w.time} {w.thickness}'),
    "numbers alone": "# from the gauge\nDEP_TIME THICKNESS\n"
    + lines("  {w.time:E}  {w.thickness:E}"),
    "an index": "    dep_time  thickness\n" + lines("{w.number:<2}  {w.time:8}  {w.thickness:9}"),
    "tabs and spaces": "Wafer\t\tDep Time\tThickness\n"
    + lines("{w.id}         {w.time}\t\t{w.thickness}"),
    "decimal commas": (HEAD + RULE + lines(LINE)).replace(".", ","),
    "bars": "| Wafer | Dep Time | Thickness |\n|---|---:|---:|\n"
    + lines("| {w.id} | {w.time} | {w.thickness} |"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_reports(name, tmp_path):
    (path := tmp_path / "report.txt").write_text(TEXTS[name])
    assert_wafers(read(path))
    assert read_header(path, ReadOptions()).find("Dep Time") or name == "wrapped headings"


def test_an_empty_cell_shifts_nothing(tmp_path):
    gap = "2024-03-30   L104-01                             777.5\n"
    (path := tmp_path / "report.txt").write_text(HEAD + lines(LINE) + gap)
    assert "no value for 'Dep Time (s)'" in read(path).notes[0]
    path.write_text(TEXTS["single spaces"] + "L104-01 777.5\n")
    with pytest.raises(UsageError, match="row 14: 2 cells stand under 3 headings"):
        read(path)
