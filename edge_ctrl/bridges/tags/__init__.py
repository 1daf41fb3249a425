"""Plain tags over MQTT: a topic for each value. docs/tags.md is the manual."""

__all__: list[str] = []
