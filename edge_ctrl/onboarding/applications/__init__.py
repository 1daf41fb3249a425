"""Ready-made configurations for the loops that fabs run. Each is a YAML file beside this one.

A file holds one tool, whose id is the file's name, and none of the site's keys. The simulated
process of the same name fits it. examples/ holds what `init` writes from each.
"""

from importlib.resources import files

from edge_ctrl.errors import UsageError
from edge_ctrl.onboarding.starter import SITE, check_tool_id
from edge_ctrl.onboarding.writing import quoted

APPLICATIONS = {
    "cmp-time": "CMP by time, from the incoming thickness",
    "cmp-zones": "multi-zone CMP of a thickness profile",
    "litho": "overlay and CD for many products and layers",
    "etch-cluster": "etch with feedforward, in four chambers",
    "furnace": "deposition in a batch furnace with zones",
}


def check_application(name: str) -> str:
    if name not in APPLICATIONS:
        known = "".join(f"\n  {each:<14}{what}" for each, what in APPLICATIONS.items())
        raise UsageError(f"--application {name!r} is unknown; use one of these:{known}")
    return name


def application(name: str, tool: str | None = None) -> str:
    """A whole commented configuration. Its tool's id is the application's name unless given."""
    text = files(__name__).joinpath(f"{check_application(name)}.yaml").read_text(encoding="utf-8")
    title, keys = text.split(f"tools:\n  {name}:\n")
    return f"{title}{SITE}\ntools:\n  {quoted(check_tool_id(tool or name))}:\n{keys}"
