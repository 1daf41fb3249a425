"""The shipped Mosquitto configuration, with an authority, certificates and logins."""

import contextlib
import json
import re
import shutil
import socket
import ssl
import subprocess
from pathlib import Path
from types import SimpleNamespace

import paho.mqtt.client as mqtt

from sim_broker.broker import Broker, find_mosquitto
from sim_broker.child import LOOPBACK, free_port
from tests.support.faults.subject import Subject, site
from tests.support.needs import need
from tests.support.tools import tool
from tests.support.wire import until

SHIPPED = Path(__file__).parents[2] / "deploy" / "mosquitto"
ACL = (SHIPPED / "acl").read_text()
SENSORLESS_ACL = re.sub(r"(?m)^.*/(trace|prediction|_bridge/.*)\n", "", ACL)
"""As it was shipped before there was virtual metrology, or any word from bridges."""
OLD_ACL = re.sub(
    r"(?m)^topic .*(read fab/\+/(action|shadow|re|alarm)|\$edge).*\n", "", SENSORLESS_ACL
)
"""As the first release shipped it: the daemon may not read its answers."""
PASSWORD = "only-for-this-test"


def make_etc(folder):
    """Stands for /etc/mosquitto: an authority, certificates and logins."""
    need(find_mosquitto(), "Mosquitto")
    openssl, passwd = (need(shutil.which(name), name) for name in ("openssl", "mosquitto_passwd"))
    (folder / "certs").mkdir()
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for name, options in {
        "ca": "-addext keyUsage=keyCertSign",
        "other-ca": "-addext keyUsage=keyCertSign",
        "broker": f"{signed} -addext subjectAltName=IP:{LOOPBACK}",
        "misnamed": f"{signed} -addext subjectAltName=DNS:elsewhere.invalid",
        "edge-ctrl": signed,
    }.items():
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        request += f" -subj /CN={name} -keyout {name}.key -out {name}.crt {options}"
        subprocess.run([openssl, *request.split()], cwd=folder / "certs", check=True)
    logins = folder / "passwords"
    users = ("edge-ctrl", "operator", "bridge", "a", "b")
    logins.write_text("".join(f"{user}:{PASSWORD}\n" for user in users))
    subprocess.run([passwd, "-U", logins], check=True)
    (folder / "secret").write_text(PASSWORD + "\n")
    return folder


@contextlib.contextmanager
def shipped(etc, acl=SHIPPED / "acl", edits=()):
    """The broker, and its TLS listener. Only paths and ports differ from the shipped file."""
    secure = SimpleNamespace(host=LOOPBACK, port=free_port())
    text = (SHIPPED / "mosquitto.conf").read_text()
    for old, new in (
        *edits,
        ("listener 1883", "listener {port}"),
        ("listener 8883", f"listener {secure.port} {LOOPBACK}"),
        ("/etc/mosquitto/acl", str(acl)),
        ("/etc/mosquitto", str(etc)),
        ("/var/lib/mosquitto", "{folder}"),
    ):
        assert old in text
        text = text.replace(old, new)
    with Broker(config=text) as broker:
        yield broker, secure


class Login:
    def __init__(self, where, user, etc=None, client_id=""):
        self.heard, self._answers = [], []
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, protocol=mqtt.MQTTv5)
        self.client.username_pw_set(user, PASSWORD)
        if etc:
            self.client.tls_set_context(ssl.create_default_context(cafile=etc / "certs/ca.crt"))
        self.client.on_message = lambda _, __, m: self.heard.append(
            (m.topic, json.loads(m.payload or "{}"))
        )
        self.client.on_publish = self.client.on_subscribe = lambda *a: self._answers.append(a[3])
        self.client.connect(where.host, where.port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe("fab/#", qos=1)
        self.wait(lambda: self._answers and self._answers.pop() is not None)

    def wait(self, condition):
        until(lambda: self.client.loop(0.01) == 0 and condition())

    def send(self, topic, body):
        """Whether the broker allowed it."""
        self.client.publish(topic, json.dumps(body), qos=1)
        self.wait(lambda: self._answers)
        return not self._answers.pop().is_failure

    def answered(self, name, after):
        action = f"fab/{name}/action"
        self.wait(lambda: any(t == action and b["after"] == after for t, b in self.heard))


def daemon(where, etc, protocol="auto", **keys):
    keys = {"username": "edge-ctrl", "password_file": str(etc / "secret")} | keys
    config = site({"a": tool(), "b": tool()}, protocol, http=True, **keys)
    return Subject(config, where, wait=False, flags=["-v"], env={"BROKER_PASSWORD": PASSWORD})


def trusting(etc, authority="ca", **more):
    return {"ca_file": str(etc / f"certs/{authority}.crt")} | more
