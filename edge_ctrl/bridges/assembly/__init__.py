"""Runs from single values, for the protocols in which each value comes by itself."""

__all__: list[str] = []
