"""The parts of a configuration that do not depend on past runs."""

from edge_ctrl.errors import UsageError
from edge_ctrl.messages.topics import PROBE, STATUS, level_problem
from edge_ctrl.onboarding.writing import quoted

SITE = """\
mqtt:
  host: 127.0.0.1       # CHECK: your broker
  port: 1883
  client_id: edge-ctrl  # each daemon on a broker needs its own
  prefix: fab           # topics are <prefix>/<tool>/<channel>
state_dir: state        # what was measured and learned; relative paths start at this file
http: {host: 127.0.0.1, port: 8080}  # the dashboard; without this line there is none
"""

_TOOL = """\
    # mode: shadow      # learn, and only say what it would do; without this line it is active
    inputs:             # CHECK: the recipe's settings, by the names in the tool's messages
      dep_time:
        min: 10         # no published recipe leaves this range
        max: 90
        initial: 40     # the first recipe
        max_step: 5     # the largest change from one run to the next
        # resolution: 0.1   # publish only multiples of this
    outputs:            # CHECK: what is measured afterwards
      thickness:
        target: 500
        valid: [0, 2000]    # readings outside are rejected
        # spec: [480, 520]  # the limits for charts and Cpk; they also keep steps cautious
        # budget: 15        # the most that is corrected before the readings have answered
    # context: [product]        # what is being made
    # feedforward: [incoming]   # numbers known before a run
    controller:
      kind: adaptive    # needs no tuning; or model, pgs, ewma, dewma, vewma, ghr
      gain:             # CHECK: each output's change per unit of each input; a rough guess will do
        thickness: {dep_time: 12.5}
"""


def check_tool_id(tool: str) -> str:
    if problem := level_problem(tool) or (tool in (STATUS, PROBE) and "is a reserved name"):
        raise UsageError(f"--tool {tool!r} {problem}; choose another id")
    return tool


def starter(tool: str) -> str:
    """A configuration with one example tool."""
    title = (
        "# edge-ctrl: one example tool. To derive one from past runs: edge-ctrl init --from FILE"
    )
    return f"{title}\n{SITE}\ntools:\n  {quoted(check_tool_id(tool))}:\n{_TOOL}"
