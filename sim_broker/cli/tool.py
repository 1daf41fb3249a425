"""`edge-sim tool`"""

import json
import os
import signal
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from edge_ctrl.errors import Failure, UsageError
from sim_broker.tool.protocols import PROTOCOLS

_LINK, _GAUGE, _FILES = "Connection", "Gauge", "Results"


def _option(text: str, panel: str | None = None, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **more)


def command(
    process: Annotated[str | None, typer.Argument(help="Such as cmp-linear or drie.")] = None,
    tool: Annotated[str | None, _option("The tool's id; by default the process's name.")] = None,
    scenario: Annotated[Path | None, _option("A scenario file; options override it.")] = None,
    seed: Annotated[int | None, _option("Fixes every random draw; 0 by default.")] = None,
    runs: Annotated[int | None, _option("How many runs to play.")] = None,
    paths: Annotated[int | None, _option("How many paths to play; 3 by default.")] = None,
    path_length: Annotated[int | None, _option("Runs between two maintenances.")] = None,
    pace: Annotated[float | None, _option("Seconds a run; 0 by default.")] = None,
    loop: Annotated[str | None, _option("simple, full, or auto: full where needed.")] = None,
    run_prefix: Annotated[str | None, _option("Starts each run id; unique by default.")] = None,
    host: Annotated[str, _option("The broker; 127.0.0.1 by default.", _LINK)] = "127.0.0.1",
    port: Annotated[int | None, _option("1883 by default.", _LINK, min=1, max=65535)] = None,
    prefix: Annotated[str, _option("The topics' prefix; fab by default.", _LINK)] = "fab",
    username: Annotated[str | None, _option("Its password is $MQTT_PASSWORD.", _LINK)] = None,
    ca_file: Annotated[Path | None, _option("Use TLS, and trust this authority.", _LINK)] = None,
    transport: Annotated[str, _option("tcp (the default) or websockets.", _LINK)] = "tcp",
    websocket_path: Annotated[str, _option("Its path; /mqtt by default.", _LINK)] = "/mqtt",
    timeout: Annotated[float | None, _option("Seconds to wait; 30 by default.", _LINK)] = None,
    fallback: Annotated[
        bool | None,
        _option("On a time-out or in shadow mode, rerun the last recipe.", _LINK, "--fallback"),
    ] = None,
    protocol: Annotated[
        str | None, _option(f"Be equipment behind a bridge: {', '.join(PROTOCOLS)}.", _LINK)
    ] = None,
    secs: Annotated[
        bool, _option("--protocol gem: listen on --host and --port (5000).", _LINK, "--secs")
    ] = False,
    quirks: Annotated[
        list[str] | None,
        _option("With --secs, be awkward: offline, busy, spool, …, or all.", _LINK, "--quirk"),
    ] = None,
    open_loop: Annotated[
        bool, _option("No broker: random recipes, for a history file.", _LINK, "--open-loop")
    ] = False,
    delay: Annotated[int | None, _option("Runs between a run and its reading.", _GAUGE)] = None,
    sample: Annotated[int | None, _option("Measure one run in this many.", _GAUGE)] = None,
    share: Annotated[float | None, _option("The chance that a run is measured.", _GAUGE)] = None,
    shuffle: Annotated[int | None, _option("Reorder within this many runs.", _GAUGE)] = None,
    only: Annotated[list[str] | None, _option("Measure only this output.", _GAUGE)] = None,
    partial: Annotated[float | None, _option("The chance of a missing output.", _GAUGE)] = None,
    sites: Annotated[int | None, _option("Readings for each output.", _GAUGE)] = None,
    dropout: Annotated[float | None, _option("The chance of a failed site.", _GAUGE)] = None,
    wild: Annotated[float | None, _option("The chance of a wild reading.", _GAUGE)] = None,
    wild_size: Annotated[float | None, _option("How wild, in σ; 20 by default.", _GAUGE)] = None,
    sensors: Annotated[
        bool | None, _option("Send a trace after each run.", _GAUGE, "--sensors/--no-sensors")
    ] = None,
    sampling: Annotated[
        float | None, _option("The share of runs that the controller may ask for.", _GAUGE)
    ] = None,
    history: Annotated[Path | None, _option("Write the runs to this CSV file.", _FILES)] = None,
    junit: Annotated[Path | None, _option("Write the checks as JUnit XML.", _FILES)] = None,
    plot: Annotated[Path | None, _option("Draw the runs: .png, .svg or .pdf.", _FILES)] = None,
    as_json: Annotated[bool, _option("Print the result as JSON.", _FILES, "--json")] = False,
    print_config: Annotated[
        bool,
        _option("Print the daemon's file (--protocol: the bridge's).", None, "--print-config"),
    ] = False,
) -> None:
    """Play one simulated tool against any broker and any controller."""
    given = {name: value for name, value in locals().items() if value is not None}

    from sim_broker.processes import PROCESSES
    from sim_broker.tool.links import Link
    from sim_broker.tool.player import Player
    from sim_broker.tool.printing import closing_lines, run_line
    from sim_broker.tool.rig import Rig, over_mqtt
    from sim_broker.tool.scenario import GaugeOptions, Scenario, load_scenario

    if not (process or scenario):
        raise UsageError(f"give --scenario FILE, or a process: {', '.join(PROCESSES)}")
    if secs and protocol not in (None, "gem"):
        raise UsageError(f"--secs is --protocol gem, not {protocol}; keep one of them")
    flag, protocol = ("--secs", "gem") if secs else ("--protocol", protocol)
    if protocol is not None and protocol not in PROTOCOLS:
        raise UsageError(f"--protocol must be one of {', '.join(PROTOCOLS)}, not {protocol!r}")
    played = PROTOCOLS.get(protocol or "")
    if open_loop and played:
        raise UsageError(f"--open-loop has no link, so {flag} does not apply; keep one of them")
    keys = Scenario.model_fields.keys() | GaugeOptions.model_fields.keys()
    player = Player(load_scenario(scenario, {k: given[k] for k in keys & given.keys()}), run_prefix)
    address = (host, port or (played and played.port) or 1883)
    way = _way(transport, websocket_path)
    options: dict[str, Any] = _client_options(host, prefix, username, ca_file) | way
    if player.scenario.quirks and protocol != "gem":
        raise UsageError("quirks are those of GEM equipment; add --secs, or leave them out")
    if print_config:
        from sim_broker.tool.config import config_text

        print(config_text(player, address, prefix, bridge=protocol or False, **way), end="")
        return
    if played and any(fault.type == "resume" for fault in player.scenario.faults):
        raise UsageError(f"equipment cannot send the scenario's resume; remove it or {flag}")
    rig = Rig(player, scenario.stem if scenario else None, history, junit, plot)
    link: AbstractContextManager[Link]
    if open_loop:
        link = nullcontext(Link(player.scenario, player.signals))
    elif played:
        link = played.open(player, *address, **options)
    else:
        link = over_mqtt(player, *address, **options)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    quiet = as_json or open_loop
    rig.run(link, lambda record: None if quiet else print(run_line(player, record), flush=True))
    for line in [json.dumps(rig.summary(), indent=2)] if as_json else closing_lines(rig):
        print(line)
    if not rig.passed:
        missed = "; ".join(check.name for check in rig.checks if not check.passed)
        raise Failure(rig.failure or f"missed: {missed}")


def _way(transport: str, path: str) -> dict[str, str]:
    """The client's options for a transport, which are the configuration's keys too."""
    from edge_ctrl.messages.topics import path_problem

    if transport not in ("tcp", "websockets"):
        raise UsageError(f"--transport must be tcp or websockets, not {transport!r}")
    if problem := path_problem(path):
        raise UsageError(f"--websocket-path {problem}")
    return {} if transport == "tcp" else {"transport": transport, "websocket_path": path}


def _client_options(
    host: str, prefix: str, username: str | None, ca_file: Path | None
) -> dict[str, Any]:
    import ssl

    from edge_ctrl.client.session import host_problem
    from edge_ctrl.messages.topics import topic_problem

    if problem := host_problem(host):
        raise UsageError(f"--host {problem}")
    if problem := topic_problem(prefix, wildcards=False):
        raise UsageError(f"--prefix {problem}")
    try:
        tls = ssl.create_default_context(cafile=ca_file) if ca_file else None
    except OSError as error:
        raise UsageError(f"cannot load {ca_file} ({error.strerror}); give a PEM file") from None
    password = os.environ.get("MQTT_PASSWORD")
    return {"prefix": prefix, "username": username, "password": password, "tls": tls}
