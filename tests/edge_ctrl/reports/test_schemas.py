import json
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from edge_ctrl.loop import Rehearsal
from tests.support.tools import metrology, tool
from tests.support.wire import edge_ctrl

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schemas")
    assert edge_ctrl("schema", "--out", folder).returncode == 0
    return {file.stem: json.loads(file.read_text()) for file in folder.iterdir()}


def test_real_traffic_fits_the_schemas(documents):
    sent = [
        ("run", {"run_id": 1, "context": {"product": "A"}}),
        *[("trace", {"run_id": 1, "sensors": {"a": 1, "b": [1, None], "c": {"sd": 1}}})] * 2,
        ("metrology", {"run_id": 1, "outputs": {"y": [29, "31", None]}}),
        ("metrology", metrology("2", 10, None, context={"product": "A"}, period=2, time="noon")),
        ("metrology", {"run_id": 9, "outputs": {"y": 1}}),
        ("event", {"id": 1, "type": "maintenance"}),
        ("command", {"id": "c", "type": "set_target", "targets": {"y": 3}}),
    ]
    traffic = list(sent)
    for mode in ("active", "shadow"):
        sensing = {"controller": {"kind": "adaptive"}, "sensors": "auto"}
        sensing |= {"sampling": {"rate": 1}} if mode == "shadow" else {}
        loop = Rehearsal(tool(context=["product"], mode=mode, stale_runs=1, **sensing))
        traffic += [(a.channel, a.body) for message in sent for a in loop.send(*message)]
        traffic += [
            (a.channel, a.body)
            for run in (5, 6)
            for a in loop.send("run", sent[0][1] | {"run_id": run})
        ]
    assert {channel for channel, _ in traffic} == documents.keys() - {"config", "asyncapi"}
    for channel, body in traffic:
        Draft7Validator.check_schema(documents[channel])
        Draft7Validator(documents[channel]).validate(json.loads(json.dumps(body)))
        assert not Draft7Validator(documents[channel]).is_valid({})


def test_the_schemas_describe_supervision(documents):
    for name in ("action", "recipe"):
        assert documents[name]["properties"]["bounded"]["type"] == "string"
        assert "bounded" not in documents[name]["required"]
    types = documents["alarm"]["properties"]["type"]
    assert {"stuck_gauge", "no_response", "invalid_readings", "recipe_ignored"} <= {
        *types["examples"]
    }
    assert Draft7Validator(types).is_valid("a_plug_ins_own")
    spec = tool(y={"budget": 5}, controller={"kind": "adaptive", "supervise": False})
    Draft7Validator(documents["config"]).validate({"tools": {"a": spec}})


def test_the_configuration_schema_tells_right_from_wrong(documents):
    Draft7Validator.check_schema(documents["config"])
    validator = Draft7Validator(documents["config"])
    validator.validate(yaml.safe_load((ROOT / "config.yaml").read_text()))
    mapped = tool(map={"metrology": {"topic": "x", "outputs": {"y": {"path": "a"}}, "run_id": "b"}})
    own = {"template": "t", "inputs": {"u": {"max": 5}}}
    validator.validate({"templates": {"t": mapped}, "tools": {"a": own, "b": mapped}})
    for wrong in (
        tool(u={"mxa": 1}),
        tool(controller={"kind": "model", "wieght": 1}),
        {"inputs": {}},
    ):
        assert not validator.is_valid({"tools": {"a": wrong}})


def test_the_asyncapi_document_covers_every_channel_and_its_references_resolve(documents):
    api = documents["asyncapi"]

    def resolve(reference):
        node = api
        for key in reference["$ref"].removeprefix("#/").split("/"):
            node = node[key]
        return node

    described = {}
    for operation in api["operations"].values():
        channel = resolve(operation["channel"])
        assert channel["address"].count("{") == len(channel["parameters"])
        [message] = map(resolve, channel["messages"].values())
        described[channel["address"]] = operation["action"], message["payload"]
    for name in documents.keys() - {"config", "asyncapi"}:
        way, payload = described["{prefix}/{tool}/" + name]
        assert payload.items() <= documents[name].items()
        assert (way == "receive") == (name in ("metrology", "run", "trace", "event", "command"))
