"""Units, and the conversions between two scales of one signal."""

import math
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

FAR = 6.0
"""A number that changes by this factor may be in another unit. It lies above any usual change of a
target, and below the 6.9 between psi and kPa."""


class Conversion(NamedTuple):
    """new = old × factor + offset."""

    factor: float = 1.0
    offset: float = 0.0

    def level(self, value: float) -> float:
        # Fifteen digits drop the product's rounding error: 0.3 × 10 is 3, as people expect.
        return value if self == SAME else float(f"{value * self.factor + self.offset:.15g}")

    def span(self, difference: float) -> float:
        return Conversion(self.factor).level(difference)

    def inverse(self) -> "Conversion":
        return Conversion(1 / self.factor, -self.offset / self.factor)

    def then(self, other: "Conversion") -> "Conversion":
        offset = other.level(self.offset)
        return Conversion(float(f"{self.factor * other.factor:.12g}"), round(offset, 9) + 0.0)

    def __str__(self) -> str:
        """As in "× 1.8 + 32"."""
        sign = "+" if self.offset > 0 else "−"
        parts = [f"× {self.factor:.6g}"] * (self.factor != 1 or not self.offset)
        return " ".join(parts + [f"{sign} {abs(self.offset):.6g}"] * bool(self.offset))


SAME = Conversion()
KELVIN, _FAHRENHEIT = Conversion(1, 273.15), Conversion(1.8, 32)
TEMPERATURES = tuple(
    way
    for each in (KELVIN, _FAHRENHEIT, KELVIN.inverse().then(_FAHRENHEIT))
    for way in (each, each.inverse())
)
DECIMAL_OR_TIME = tuple(
    way
    for factor in (10, 60, 100, 1e3, 3600, 1e4, 6e4, 1e5, 1e6, 1e7, 1e9, 1e10)
    for way in (Conversion(factor), Conversion(1 / factor))
)
USUAL = (*DECIMAL_OR_TIME, *map(Conversion, (25.4, 1 / 25.4, 133.322, 1 / 133.322)))
"""The large factors that lie between the units of a fab."""

_PREFIXES = {
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "m": 1e-3,
    "c": 1e-2,
    "h": 1e2,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
    "pico": 1e-12,
    "nano": 1e-9,
    "micro": 1e-6,
    "milli": 1e-3,
    "centi": 1e-2,
    "kilo": 1e3,
    "mega": 1e6,
}
_KNOWN = {
    spelling: (base, size)
    for spellings, base, size in (
        ("s sec secs second seconds", "s", SAME),
        ("min mins minute minutes", "s", Conversion(60)),
        ("h hr hrs hour hours", "s", Conversion(3600)),
        ("m meter meters metre metres", "m", SAME),
        ("micron microns", "m", Conversion(1e-6)),
        ("å ang angstrom angstroms ångström ångstrom", "m", Conversion(1e-10)),
        ('in inch inches "', "m", Conversion(0.0254)),
        ("mil mils thou", "m", Conversion(2.54e-5)),
        ("k kelvin degk", "k", SAME),
        ("c degc celsius degreec degreesc degreescelsius", "k", KELVIN),
        ("f degf fahrenheit degreef degreesf", "k", _FAHRENHEIT.inverse().then(KELVIN)),
        ("pa pascal pascals", "pa", SAME),
        ("bar", "pa", Conversion(1e5)),
        ("atm", "pa", Conversion(101325)),
        ("torr mmhg", "pa", Conversion(101325 / 760)),
        ("psi", "pa", Conversion(6894.757293)),
        ("sccm", "sccm", SAME),
        ("slm slpm", "sccm", Conversion(1000)),
        ("w watt watts", "w", SAME),
        ("v volt volts", "v", SAME),
        ("ohm ohms ω", "ohm", SAME),
        ("deg degree degrees", "rad", Conversion(math.pi / 180)),
        ("% percent pct", "1", Conversion(0.01)),
        ("ppm", "1", Conversion(1e-6)),
        ("ppb", "1", Conversion(1e-9)),
    )
    for spelling in spellings.split()
}


def apart(one: float, other: float) -> float:
    """The factor between two numbers, 1 or more. No factor leads from 0 or to another sign: 1."""
    return max(one / other, other / one) if one * other > 0 else 1.0


def usual_factor(old: float, new: float, within: float) -> Conversion | None:
    """The usual factor that takes one number to within this share of the other, if any does."""
    return next(
        (c for c in USUAL if old and abs(new - old * c.factor) <= within * abs(old * c.factor)),
        None,
    )


def between(old: str, new: str) -> Conversion | None:
    """What takes numbers from one unit to the other. None if the labels do not tell."""
    ours, theirs = _plain(old), _plain(new)
    if ours.casefold() == theirs.casefold():
        return SAME
    if "/" in ours and "/" in theirs:
        (top, bottom), (new_top, new_bottom) = ours.split("/", 1), theirs.split("/", 1)
        above, below = between(top, new_top), between(bottom, new_bottom)
        if above is None or below is None:
            return None
        return Conversion(above.factor).then(Conversion(1 / below.factor))
    for base, size in _meanings(ours):
        for other, new_size in _meanings(theirs):
            if base == other:
                return size.then(new_size.inverse())
    return None


def _plain(label: str) -> str:
    text = unicodedata.normalize("NFKC", label.replace("º", "°")).replace(" per ", "/")
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("°", "deg")
    return "".join(mark for mark in text if mark not in " ._()[]")


def _meanings(label: str) -> Iterator[tuple[str, Conversion]]:
    """Each base unit that a label may be a multiple of, the likeliest first. Beside a length,
    "A" is the ångström."""
    if label.casefold() in _KNOWN:
        yield _KNOWN[label.casefold()]
        return
    spellings = dict.fromkeys((label.lower(), label) if label.isupper() else (label, label.lower()))
    for text in spellings:
        for prefix, size in {"": 1.0, **_PREFIXES}.items():
            if text.startswith(prefix) and (stem := text[len(prefix) :].casefold()):
                for each in (stem, "å") if stem == "a" else (stem,):
                    base, own = _KNOWN.get(each, (each, SAME))
                    yield base, Conversion(size).then(own)
