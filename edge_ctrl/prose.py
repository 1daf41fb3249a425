"""Lists and ratios as people write them."""

from collections.abc import Sequence


def series(items: Sequence[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    return f"{', '.join(items[:-1])}{f' {last} ' * (len(items) > 1)}{items[-1]}"


def about_times(ratio: float) -> str:
    """A positive ratio to one digit, as in "about a tenth of" or "about 60 times"."""
    if ratio > 1:
        return f"about {float(f'{ratio:.1g}'):,.0f} times".replace(" 10 ", " ten ")
    parts = float(f"{1 / ratio:.1g}")
    words = {10.0: "a tenth", 100.0: "a hundredth", 1000.0: "a thousandth"}
    return f"about {words.get(parts, f'1/{parts:,.0f}')} of"
