"""Sparkplug B, as a host application. docs/sparkplug.md is the manual."""

__all__: list[str] = []
