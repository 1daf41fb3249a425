"""Lists as people write them."""

from collections.abc import Sequence


def series(items: Sequence[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    return f"{', '.join(items[:-1])}{f' {last} ' * (len(items) > 1)}{items[-1]}"
