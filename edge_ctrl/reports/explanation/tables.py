"""An explanation's figures as tables of text, for the terminal and the dashboard alike."""

from typing import TypedDict

from edge_ctrl.reports.explanation.sensors import weightiest
from edge_ctrl.reports.explanation.wording import (
    Facts,
    rounded,
    snapped,
    weighted_sum,
    with_margin,
)


class Table(TypedDict):
    title: str
    columns: list[str]
    rows: list[list[str]]


def tables(facts: Facts) -> dict[str, Table]:
    """Those that have rows."""
    found = {
        "recipe": _recipe(facts),
        "constraints": _constraints(facts),
        "effects": _effects(facts),
        "traces": _traces(facts),
        "model": _model(facts),
        "evidence": _evidence(facts),
    }
    return {name: table for name, table in found.items() if table["rows"]}


def _table(title: str, columns: list[str], rows: list[list[str]]) -> Table:
    """Less the rows and the columns that have nothing to say."""
    rows = [row for row in rows if any(row[1:])]
    kept = [i for i in range(len(columns)) if any(row[i] for row in rows)]
    cells = [[row[i] for i in kept] for row in rows]
    return {"title": title, "columns": [columns[i] for i in kept], "rows": cells}


def _number(value: float | None, digits: int = 6, sign: str = "") -> str:
    return "" if value is None else rounded(value, digits, sign)


def _recipe(facts: Facts) -> Table:
    columns = ["input", "last run", "recipe", "range", "max_step", "resolution", "held back by"]
    rows = [
        [
            f"{name} ({facts['units'][name]})" if name in facts["units"] else name,
            _number(u["last"]),
            _number(u["value"]),
            " to ".join(map(_number, (u["min"], u["max"]))),
            _number(u["max_step"]),
            _number(u["resolution"]),
            u["limited_by"] or "",
        ]
        for name, u in facts["inputs"].items()
    ]
    return _table("Recipe and limits", columns, rows)


def _constraints(facts: Facts) -> Table:
    rows = [
        [
            weighted_sum(each["sum"]),
            *(_number(each[key]) for key in ("value", "min", "max")),
            each["binds"] or "",
        ]
        for each in facts["constraints"]
    ]
    return _table("Constraints", ["sum", "recipe", "min", "max", "binds at"], rows)


def _effects(facts: Facts) -> Table:
    outputs, inputs = facts["outputs"], facts["inputs"]
    rows = [
        [
            effect["label"],
            *(_moved(effect, name) for name in outputs),
            *(_number(effect["inputs"].get(name), 3, "+") for name in inputs),
        ]
        for effect in facts["effects"]
    ]
    title = "Causes of this recipe: how far each moves the outputs, and the inputs that offset it"
    return _table(title, ["cause", *map(_heading, outputs.items()), *inputs], rows)


def _moved(effect: Facts, name: str) -> str:
    size = _number(effect["outputs"].get(name), 3, "+")
    if name not in effect["rates"]:
        return size
    return f"{size} (rate {_number(100 * effect['rates'][name], 3, '+')}%)"


def _heading(output: tuple[str, Facts]) -> str:
    name, y = output
    return f"{name} (mean of {y['sites']})" if y["sites"] else name


def _traces(facts: Facts) -> Table:
    rows = [
        [
            said["run_id"],
            name,
            _number(said["outputs"].get(name)),
            _number(said["without_sensors"].get(name)),
            weightiest(moves) if (moves := said["mattered"].get(name)) else "",
            ", ".join(said["unlike"]),
        ]
        for said in (facts["sensors"] or {}).get("traces", ())
        for name in facts["outputs"]
        if said["outputs"].get(name) is not None
    ]
    columns = ["run", "output", "predicted", "without sensors", "moved most by", "not trusted, for"]
    return _table("Predictions since the last reading (not measurements)", columns, rows)


def _model(facts: Facts) -> Table:
    outputs = facts["outputs"].values()
    signals = dict.fromkeys(name for y in outputs for name in y["gain"] | y["feedforward"])
    rows = [
        ["target", *(_target(y) for y in outputs)],
        ["rate", *(_number(y["rate"] and y["rate"]["value"], 4) for y in outputs)],
        ["offset", *(with_margin(y["offset"], y["offset_sd"], 3, "+") for y in outputs)],
        ["drift a run", *(_number(y["drift"], 3, "+") for y in outputs)],
        *([f"gain from {name}", *(_gain(y, name) for y in outputs)] for name in signals),
        ["noise (sd)", *(_number(y["noise"], 3) for y in outputs)],
        ["predicted", *(_predicted(y) for y in outputs)],
        ["95% interval", *(" to ".join(map(_number, y["interval"] or ())) for y in outputs)],
    ]
    return _table("Learned model (± is 95%)", ["", *map(_heading, facts["outputs"].items())], rows)


def _target(y: Facts) -> str:
    side = "" if y["goal"] == "target" else y["goal"].replace("_", " ") + " "
    return side + _number(y["target"])


def _predicted(y: Facts) -> str:
    return "unknown" if y["predicted"] is None else _number(snapped(y["predicted"], y["interval"]))


def _gain(y: Facts, name: str) -> str:
    slope = y["gain"].get(name, y["feedforward"].get(name))
    return with_margin(slope, y["gain_sd"].get(name), 3)


def _evidence(facts: Facts) -> Table:
    rows = [
        [
            run["run_id"],
            ", ".join(run["context"].values()),
            *(_number(run["inputs"].get(name)) for name in facts["inputs"]),
            *(_reading(run, name) for name in facts["outputs"]),
            ", ".join(dict.fromkeys(run["gauges"].values())),
            ", ".join(run["alarms"]),
            ", ".join(run["dropped"]),
        ]
        for run in facts["measurements"]
    ]
    signals = [*facts["inputs"], *map(_heading, facts["outputs"].items())]
    columns = ["run", "context", *signals, "gauge", "alarms", "now dropped"]
    return _table("Latest measurements known at the time (reading minus prediction)", columns, rows)


def _reading(run: Facts, name: str) -> str:
    reading, expected = run["outputs"].get(name), run["expected"].get(name)
    if reading is None or expected is None:
        return _number(reading)
    return f"{_number(reading)} ({_number(reading - expected, 3, '+')})"
