"""`edge-ctrl secs`"""

from edge_ctrl.cli import bridge


def command(config: bridge.File, check: bridge.Check = False) -> None:
    """Bridge SECS/GEM equipment to the broker, as a GEM host over HSMS. The same as `bridge`."""
    bridge.command(config, check)
