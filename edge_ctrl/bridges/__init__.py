"""What every bridge shares. A protocol adds only how values are read and written.

`protocols` lists them, and docs/bridges.md says how to add one.
"""

__all__: list[str] = []
