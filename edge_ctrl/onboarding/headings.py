"""What a column's heading suggests that it holds.

A heading only ever suggests. What is done without a flag must also show in the numbers.
"""

import re
from collections.abc import Sequence

from edge_ctrl.histories.header import without_unit
from edge_ctrl.histories.words import words

_WORDS = {
    "hardware": "chamber ch chbr head station platen module tube reactor tool equipment eqp "
    "machine chuck pedestal furnace polisher etcher scanner kammer anlage",
    "product": "product prod part device layer recipe rcp technology tech family sku film "
    "material mask reticle process produkt rezept",
    "gauge": "gauge gage metrology metro instrument ellipsometer profilometer reflectometer sem "
    "meter measured meas measurement",
    "batch": "lot batch cassette foup carrier boat wafer slot sample run runseq record serial seq "
    "sequence index date day week month year shift operator user engineer period path site wk kw q "
    "jan feb mar apr may jun jul aug sep oct nov dec january february march april june july "
    "august september october november december",
    "verdict": "result status pass fail outlier flag disposition grade bin ok verdict alarm "
    "comment comments remark remarks note notes judgement judgment oos ooc",
    "trial": "split level condition treatment setting leg trial doe experiment coded",
    "incoming": "incoming before pre initial upstream prior inbound",
    "usage": "usage age life lifetime hours wear",
    "statistic": "range std stdev stddev sd sigma min max minimum maximum uniformity "
    "nonuniformity nu wiwnu residual gof error count pos position",
    "time": "time duration seconds sec secs minutes zeit dauer",
    "setting": "dose power pressure flow temperature temp speed force downforce focus energy "
    "voltage current bias cycles setpoint",
    "amount": "thickness thk depth height removed removal dicke",
    "reading": "cd width linewidth overlay offset resistance rs stress concentration",
    "summary": "mean avg average",
    "sort": "type kind",
    "zone": "zone heater ring",
    "rate": "rate er rr mrr dr",
    "low": "lsl",
    "high": "usl",
    "target": "target nominal tgt",
}
_KINDS = {kind: frozenset(text.split()) for kind, text in _WORDS.items()}


def suggests(heading: str, *kinds: str) -> bool:
    """Whether it has a word of one of these kinds."""
    found = set(words(heading))
    found |= {word.removesuffix("s") for word in found if len(word) > 4}
    if found & {"spec", "limit"} and "control" not in found:
        found |= {"lsl"} if found & {"lower", "low", "lo", "min"} else set()
        found |= {"usl"} if found & {"upper", "high", "hi", "max"} else set()
    if re.search(r"(?:/|per[ _])(?:s|sec|min|h|hr|cycle)\b", heading, re.IGNORECASE):
        found = found - {"min", "sec"} | {"rate"}
    elif re.search(r"[(\[](?:s|sec|min|ms|m+:ss|min:sec)[)\]]", heading, re.IGNORECASE):
        found = found - {"min"} | {"time"}
    return any(found & _KINDS[kind] for kind in kinds)


def labels_suggest(labels: Sequence[str], *kinds: str) -> bool:
    """Whether each of a column's values says what it is, as "Chamber A" does."""
    return all(suggests(label, *kinds) for label in labels if label)


def short_name(heading: str) -> str:
    """A name that finds this heading, such as dep_time for "Dep Time (s)"."""
    return re.sub(r"[\W_]+", "_", without_unit(heading).casefold()).strip("_") or heading


def rate_names(heading: str) -> tuple[str, str]:
    """Names for the time and for the amount, in a loop around the rate under this heading."""
    found = set(words(heading))
    for cues, names in (
        ({"etch", "er"}, ("etch_time", "etched")),
        ({"removal", "polish", "cmp", "rr", "mrr"}, ("polish_time", "removed")),
        ({"dep", "depo", "deposition", "growth", "dr"}, ("dep_time", "deposited")),
    ):
        if found & cues:
            return names
    return "process_time", "amount"
