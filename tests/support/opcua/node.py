"""The simulated PLC behind node-opcua's server, which shares no code with asyncua."""

import json
import math
import shutil
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

from sim_broker.tool.opcua_ids import NAMESPACE
from sim_broker.tool.plc import PlcLink
from tests.support.brokers import node_script
from tests.support.opcua import PASSWORD
from tests.support.wire import PATIENCE

PACKAGE = "node-opcua@2.153.0"
TYPES = {bool: "Boolean", int: "Int16", float: "Double", list: "Double", str: "String"}


class NodeLink(PlcLink):
    def __init__(self, player, port, folder):
        super().__init__(player)
        self.listening = threading.Event()
        tags = {name: (TYPES[type(value)], _json(value)) for name, value in self.table.items()}
        settings = {"port": port, "tags": tags, "writable": self.tags.writable}
        settings |= {"namespace": NAMESPACE, "password": PASSWORD}
        script = node_script(Path(__file__).with_name("server.cjs"), PACKAGE, folder)
        pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
        command = ["node", script, json.dumps(settings)]
        self.process = subprocess.Popen(command, cwd=folder, text=True, **pipes)

    def send(self, values):
        scan = {name: _json(value) for name, value in values.items()}
        print(json.dumps(scan), file=self.process.stdin, flush=True)

    def listen(self):
        for line in self.process.stdout:
            what, *about = json.loads(line[1:]) if line.startswith(">") else [None]
            if what == "listening":
                self.listening.set()
            elif what == "written":
                self.write(*about)


def _json(value):
    if isinstance(value, list):
        return list(map(_json, value))
    return "NaN" if isinstance(value, float) and math.isnan(value) else value


@contextmanager
def over_node(player, host, port, trusted=None):
    with tempfile.TemporaryDirectory() as folder:
        if trusted:
            (store := Path(folder, "pki/trusted/certs")).mkdir(parents=True)
            shutil.copy(trusted, store)
        link = NodeLink(player, port, Path(folder))
        (reader := threading.Thread(target=link.listen, daemon=True)).start()
        with link.process:
            try:
                assert link.listening.wait(PATIENCE), "node-opcua did not start"
                yield link
            finally:
                link.process.kill()
                reader.join()
