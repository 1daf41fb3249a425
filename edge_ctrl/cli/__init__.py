"""`edge-ctrl`. Each command lives in its own module, and imports what is heavy only when run."""

from edge_ctrl.cli.program import launch

COMMANDS = (
    "run",
    "check",
    "doctor",
    "init",
    "doe",
    "status",
    "history",
    "explain",
    "replay",
    "start-from",
    "backup",
    "restore",
    "move",
    "clear-retired",
    "schema",
    "bridge",
    "secs",
    "sparkplug-metrics",
    "opcua-nodes",
    "opcua-certificate",
)


def main() -> None:
    launch("edge-ctrl", "Run-to-run control for semiconductor tools.", __name__, COMMANDS)
