"""Which effect accounts for how much of a recipe, in an engineer's words."""

import math
from collections.abc import Iterator

from edge_ctrl.prose import series
from edge_ctrl.reports.explanation.effects import SENSORS, TARGET, steers
from edge_ctrl.reports.explanation.wording import Facts, rounded

EFFECTS_TOLD, MOVES_TOLD = 4, 3
SLIGHT = 0.1
"""The story has the weightiest effects and the largest moves of each, less those that do only this
part of what the largest does. The table has them all."""


def effect_sentences(facts: Facts) -> Iterator[str]:
    """A sentence for each effect.

    A lone drift has been told with its output already, and the sensors have their own paragraph.
    """
    effects = [effect for effect in facts["effects"] if effect["cause"] != SENSORS]
    if any(effect["cause"] != "drift" for effect in effects):
        yield from (effect_sentence(effect, facts) for effect in effects[:EFFECTS_TOLD])


def effect_sentence(effect: Facts, facts: Facts) -> str:
    verb = "accounts for"
    limited = any(u["limited_by"] for u in facts["inputs"].values())
    if limited or facts["bounded"] or facts["status"] in ("holding", "exploring"):
        verb = "would call for"
    label = effect["label"][:1].upper() + effect["label"][1:]
    if not (moves := _moves(effect["inputs"], facts)):
        return f"{label} moved {_moved(effect)}."
    if len(effect["outputs"]) == 1:
        return f"{label} moved {_moved(effect)}, which {verb} {series(moves)}."
    return f"{label} {verb} {series(moves)}."


def _moved(effect: Facts) -> str:
    aim = "the aim for " * (effect["cause"] == TARGET)
    return series(
        [
            f"the rate of {name} by {rounded(100 * effect['rates'][name], 3, '+')}%"
            if name in effect["rates"]
            else f"{aim}{name} by {rounded(size, 3, '+')}"
            for name, size in effect["outputs"].items()
        ]
    )


def _moves(moves: dict[str, float], facts: Facts) -> list[str]:
    """Those that do the most to the outputs come first."""
    steering = list(filter(steers, facts["outputs"].values()))
    worth = {
        name: abs(move)
        * math.hypot(*(y["weight"] ** 0.5 * y["gain"].get(name, 0) for y in steering))
        for name, move in moves.items()
    }
    names = sorted(moves, key=worth.__getitem__, reverse=True)
    names = [name for name in names if worth[name] >= SLIGHT * worth[names[0]]]
    told = [f"{rounded(moves[name], 3, '+')} of {name}" for name in names[:MOVES_TOLD]]
    return told + ["smaller moves of other inputs"] * (len(names) > MOVES_TOLD)
