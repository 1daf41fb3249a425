"""The unit, the image and the alert rules, as far as they can be tried without their runners."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import uuid
from pathlib import Path

import pytest
import yaml

from tests.support.faults.subject import Subject, site
from tests.support.tools import tool
from tests.support.wire import PATIENCE

ROOT = Path(__file__).parents[2]


def test_systemd_hears_ready_the_watchdog_and_stopping(broker):
    if sys.platform != "linux":
        pytest.skip("systemd is Linux's")
    name = uuid.uuid4().hex
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        manager.settimeout(PATIENCE)

        def hear(words):
            assert any(words in manager.recv(4096).decode() for _ in range(2 * PATIENCE))

        broker.stop()  # start-up must not hang on a broker that comes later
        env = {"NOTIFY_SOCKET": f"@{name}"}
        with Subject(site({"a": tool()}), broker, env=env, wait=False) as daemon:
            hear("READY=1")
            hear("WATCHDOG=1\nSTATUS=no connection")
            broker.start()
            hear("WATCHDOG=1\nSTATUS=online")
            assert daemon.stop() == 0
            hear("STOPPING=1")


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("there is no systemd here")
    unit, text = tmp_path / "edge-ctrl.service", (ROOT / "deploy/edge-ctrl.service").read_text()
    unit.write_text(re.sub(r"/opt/edge-ctrl/bin/edge-ctrl|/bin/kill", sys.executable, text))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0
    assert unit.name not in done.stdout + done.stderr


def test_the_images_health_check_and_the_alert_rules_fit_the_daemon(broker):
    check = json.loads(re.search(r"HEALTHCHECK .*? CMD (.*)", (ROOT / "Dockerfile").read_text())[1])
    tools = yaml.safe_load((ROOT / "deploy/config.yaml").read_text())["tools"]
    with Subject(site(tools, http=True), broker) as daemon:
        env = os.environ | {"HEALTH_PORT": str(daemon.config["http"]["port"])}
        assert subprocess.run([sys.executable, *check[1:]], env=env).returncode == 0
        served, rules = daemon.get("/metrics")[1], (ROOT / "deploy/alerts.yaml").read_text()
        used = set(re.findall(r"\b(?:edge_ctrl|process)_\w+", rules))
        assert used
        assert used <= set(re.findall(r"(?m)^(?:# TYPE )?(\w+)", served))
        for label, values in re.findall(r'(type|outcome|kind)=~?"(.*?)"', rules):
            assert all(f'{label}="{value}"' in served for value in values.split("|")), values
        daemon.stop()
        assert subprocess.run([sys.executable, *check[1:]], env=env).returncode != 0
