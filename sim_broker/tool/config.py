"""The configurations that fit a simulated process: the daemon's, and a bridge's."""

import json
from dataclasses import asdict, fields
from typing import Any

import yaml

from rlpc_core import Input, Output, Rate
from sim_broker.processes import Process
from sim_broker.tool.player import Player, noise_by_output
from sim_broker.tool.protocols import PROTOCOLS


def tool_config(process: Process, **controller: Any) -> dict[str, Any]:
    """What goes under `tools.<id>`.

    Keywords add to the controller that suits the process or, with another `kind`, replace it.
    """
    config: dict[str, Any] = {
        "inputs": {signal.name: _keys(signal) for signal in process.inputs},
        "outputs": {signal.name: _keys(signal) for signal in process.outputs},
    }
    for key in ("context", "feedforward", "hardware", "by_context", "reference_gauge"):
        if value := getattr(process, key):
            config[key] = value
    if process.constraints:
        config["constraints"] = [_given(asdict(each)) for each in process.constraints]
    config |= _sensing(process.sensors is not None, process.sampling)
    same = controller.get("kind") in (None, process.controller["kind"])
    plain: dict[str, Any] = json.loads(json.dumps(config, default=dict))
    return plain | {"controller": {**(process.controller if same else {}), **controller}}


def player_config(player: Player, **controller: Any) -> dict[str, Any]:
    """`tool_config`, with the sensors and the sampling that the player's scenario has."""
    usual = tool_config(player.process, **controller)
    kept = {key: value for key, value in usual.items() if key not in ("sensors", "sampling")}
    return kept | _sensing(player.sensors is not None, player.scenario.sampling_rate)


def limits_about_target(process: Process, sigmas: float) -> dict[str, list[float]]:
    """By output, the target ± so many σ of noise, for `spec` or `valid`."""
    noise = noise_by_output(process)
    return {
        output.name: [output.target + side * sigmas * noise[output.name] for side in (-1, 1)]
        for output in process.outputs
    }


def config_text(
    player: Player, address: tuple[str, int], prefix: str, *, bridge: bool | str, **way: str
) -> str:
    """A whole file. `address` is the broker's or, for the bridge, the equipment's.

    `bridge` names its protocol, True being GEM. `way` has more keys for `mqtt`.
    """
    where, tool = {"host": address[0], "port": address[1]}, player.scenario.tool_id
    mqtt, note = {"prefix": prefix, **way}, ""
    if bridge:
        config = PROTOCOLS["gem" if bridge is True else bridge].bridge_file(
            player, *address, **mqtt
        )
    else:
        past = {"history": f"{tool}.csv"} if player.process.controller["kind"] == "pgs" else {}
        config = {"mqtt": where | mqtt, "tools": {tool: player_config(player, **past)}}
        if past:
            make = f"edge-sim tool {player.scenario.process} --open-loop --paths 30 --seed 1000"
            note = f"# Make the history with: {make} --history {tool}.csv\n"
    return note + yaml.safe_dump(config, sort_keys=False, default_flow_style=None, width=100)


def _sensing(sensors: bool, rate: float) -> dict[str, Any]:
    return ({"sensors": "auto"} if sensors else {}) | ({"sampling": {"rate": rate}} if rate else {})


def _keys(signal: Input | Output) -> dict[str, Any]:
    values = [(field, getattr(signal, field.name)) for field in fields(signal)[1:]]
    keys = {field.name: value for field, value in values if value != field.default}
    return {k: _given(asdict(v)) if isinstance(v, Rate) else v for k, v in keys.items()}


def _given(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
