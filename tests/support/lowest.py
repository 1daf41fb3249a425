"""Tests under the lowest versions that pyproject.toml allows, in an environment of their own."""

import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
ENVIRONMENT = ROOT / ".venv-lowest"
TEST_TOOLS = ("hypothesis", "jsonschema", "pytest", "pytest-asyncio", "pytest-timeout")
TESTS = (
    "tests/deploy/test_service.py",
    "tests/edge_ctrl/bridges/opcua/test_commands.py",
    "tests/edge_ctrl/bridges/sparkplug/test_trial.py",
    "tests/edge_ctrl/client",
    "tests/edge_ctrl/config",
    "tests/edge_ctrl/daemon/test_main_job.py",
    "tests/edge_ctrl/doctor",
    "tests/edge_ctrl/histories",
    "tests/edge_ctrl/messages",
    "tests/edge_ctrl/onboarding/test_tutorial.py",
    "tests/edge_ctrl/replay/test_command.py",
    "tests/edge_ctrl/reports/test_schemas.py",
    "tests/edge_ctrl/secs/test_host.py",
    "tests/edge_ctrl/store",
    "tests/edge_ctrl/web/test_http.py",
    "tests/rlpc_core/limits",
    "tests/rlpc_core/optimisation/test_solvers.py",
    "tests/rlpc_core/paper/test_theory.py",
    "tests/rlpc_core/test_released.py",
    "tests/sim_broker/tool/test_tool_command.py",
)
"""Between them they use each dependency, and each extra but `demo`."""
DEMO_TESTS = ("tests/sim_broker/test_demo.py",)
"""amqtt needs a newer typer than edge-ctrl does, so it is installed after the others have run."""


def requirements():
    """Each dependency and extra, but for the tools of `dev`, with its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [lines for name, lines in project["optional-dependencies"].items() if name != "dev"]
    found = {}
    for line in sum(extras, project["dependencies"]):
        bounded = re.match(r"([\w\[\]-]+)[>=]=([\d.]+)", line)
        assert bounded, f"{line} in pyproject.toml needs a lower bound"
        found[bounded[1]] = bounded[2]
    return found


def try_lowest():
    """pytest's exit status. What the dependencies need in turn is as new as pip finds it."""
    if not (oldest := shutil.which("python3.11")):
        raise SystemExit("the lowest versions are tried on Python 3.11; put python3.11 on the PATH")
    pins = {name: f"{name}=={version}" for name, version in requirements().items()}
    constraints = (ROOT / "constraints.txt").read_text().splitlines()
    tools = [line for line in constraints if line.partition("==")[0] in TEST_TOOLS]
    amqtt = pins.pop("amqtt")
    subprocess.run([oldest, "-m", "venv", "--clear", ENVIRONMENT], check=True)
    status = _test(["--editable", ROOT, *pins.values(), *tools], TESTS)
    return _test([amqtt], DEMO_TESTS) or status


def _test(packages, tests):
    python = ENVIRONMENT / "bin" / "python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    env = os.environ | {"PATH": os.pathsep.join([str(python.parent), os.environ["PATH"]])}
    return subprocess.call([python, "-m", "pytest", "-q", *tests], cwd=ROOT, env=env)
