"""`check` on the keys that describe a process."""

import re

import pytest

from edge_ctrl.config import load_config
from edge_ctrl.errors import UsageError

WRONG = """\
tools:
  cmp:
    inputs:
      time: {min: 10, max: 400, initial: 80}
      zone: {min: 5, max: 1, initial: 2}
    outputs:
      thickness:
        target: 4000
        valid: [3000, 5000]
        rate: {time: tme, removes_from: incming}
      profile: {target: [1, 2], sites: 3}
      edge: {target: [1, x], sites: 2}
      bow: {target: 0, sites: 2}
    context: [chamber, product]
    hardware: [chambr]
    feedforward: [incoming]
    by_context:
      dram: {inputs: {time: {initial: 140}}}
      "*/nand": {inputs: {time: {initial: 500}, zone: {initial: 3}}}
      "*/thin": {outputs: {thickness: {target: 2000}}}
      "B/*": {outputs: {thickness: {valid: [4100, 5000]}}}
      "*/logic": {gain: {bow: {time: [1, 2, 3]}}}
    constraints:
      - {sum: {zone: 1}, min: 2}
      - {sum: {time: 1}, max: many}
      - {sum: {tim: 1}, max: 100}
    controller:
      kind: adaptive
      gain: {bow: {time: [1]}, profile: {zone: [1, 2, 3]}}
  etch:
    inputs: {u: {min: 0, max: 9, initial: 1}}
    outputs: {y: {target: 1}}
    context: [chamber]
    hardware: [chamber]
    reference_gauge: g1
    sensors: auto
    controller: {kind: ewma, gain: {y: {u: 1}}}
"""

CONTRACT = """\
tools:
  cmp-2:
    inputs:
      polish_time: {min: 10, max: 400, initial: 80, max_step: 10}
    outputs:
      thickness:
        target: 4000
        valid: [3800, 4500]
        rate: {time: polish_time, removes_from: incoming}
    context: [chamber, product]
    hardware: [chamber]
    feedforward: [incoming]
    reference_gauge: gauge-1
    by_context:
      "*/dram":
        inputs: {polish_time: {initial: 140}}
        outputs: {thickness: {target: 3600, valid: [3000, 4000]}}
    controller: {kind: adaptive}
"""


def test_every_mistake_is_reported_once_with_its_key_and_line(tmp_path):
    (file := tmp_path / "config.yaml").write_text(WRONG)
    with pytest.raises(UsageError) as refused:
        load_config(file)
    found = re.findall(r"config.yaml:(\d+): tools\.(\S+):", str(refused.value))
    assert [(int(line), key) for line, key in found] == [
        (5, "cmp.inputs.zone.max"),
        (10, "cmp.outputs.thickness.rate.removes_from"),
        (10, "cmp.outputs.thickness.rate.time"),
        (11, "cmp.outputs.profile.target"),
        (12, "cmp.outputs.edge.target.1"),
        (15, "cmp.hardware.chambr"),
        (18, "cmp.by_context.dram"),
        (19, "cmp.by_context.*/nand.inputs.time.initial"),
        (20, "cmp.by_context.*/thin.outputs.thickness.target"),
        (21, "cmp.by_context.B/*.outputs.thickness.valid"),
        (22, "cmp.by_context.*/logic.gain.bow.time"),
        (25, "cmp.constraints.1.max"),
        (26, "cmp.constraints.2.sum.tim"),
        (29, "cmp.controller.gain.bow.time"),
        (34, "etch.hardware"),
        (35, "etch.reference_gauge"),
        (36, "etch.sensors"),
    ]


def test_a_context_may_move_its_target_and_its_valid_together(tmp_path):
    (file := tmp_path / "config.yaml").write_text(CONTRACT)
    assert load_config(file).tools["cmp-2"].targets_for("A/dram") == {"thickness": 3600}


def test_only_real_keys_are_offered_for_an_unknown_one(tmp_path):
    (file := tmp_path / "config.yaml").write_text(CONTRACT + "    rescaled: {thickness: {by: 2}}\n")
    with pytest.raises(UsageError, match=r"use one of factor, offset, forget, note$"):
        load_config(file)
