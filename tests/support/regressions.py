"""`python -m tests.support.regressions FILE`: the figures that are worse than the last release's.

FILE is what `edge-sim bench control --json` or `edge-sim bench targets --json` printed, or the
table of results that `edge-sim paper` wrote. A larger figure is a worse one. For the paper, any
change of a verdict is listed.
"""

import csv
import json
import sys
from pathlib import Path

RELEASED = Path(__file__).parents[1] / "sim_broker" / "released"
TOLERANCE = 1.02


def cells(document):
    """Every figure of a benchmark's tables, by its title, row and column."""
    for part in json.loads(document).values():
        for table in part["tables"]:
            for row in table["rows"]:
                label = ", ".join(str(v) for v in row.values() if isinstance(v, str | int))
                for column, value in row.items():
                    if isinstance(value, float):
                        yield f"{table['title']}: {label}: {column}", value


def verdicts(file):
    rows = csv.DictReader(file.read_text().splitlines())
    return {f"{row['section']}: {row['quantity']}": row["verdict"] for row in rows}


def main(file):
    if file.suffix == ".csv":
        then, now = verdicts(next(RELEASED.glob("paper-*.csv"))), verdicts(file)
        worse = [
            f"{key}: {then[key]} → {now.get(key)}" for key in then if now.get(key) != then[key]
        ]
    else:
        then = {k: v for old in RELEASED.glob("*.json") for k, v in cells(old.read_text())}
        now = dict(cells(file.read_text()))
        worse = [
            f"{key}: {then[key]:.3f} → {value:.3f}"
            for key, value in now.items()
            if value > TOLERANCE * then[key]
        ]
    print(*worse, f"{len(worse)} of {len(now)} are worse.", sep="\n")
    return bool(worse)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
