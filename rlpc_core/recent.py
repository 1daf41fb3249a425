"""Tables that keep only their latest entries, so that a state stays bounded."""

from typing import Any


def remember(latest: dict[str, Any], key: str, value: Any, most: int) -> None:
    """Put an entry last, and forget the first if there are then too many."""
    latest.pop(key, None)
    latest[key] = value
    if len(latest) > most:
        del latest[next(iter(latest))]
