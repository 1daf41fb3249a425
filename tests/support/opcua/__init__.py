"""asyncua's server as a machine whose logic is the test's, and a bridge in the same thread."""

import asyncio
import threading
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

import yaml
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole

from edge_ctrl.bridges.config import load_bridge
from edge_ctrl.bridges.opcua.certificates import fingerprints, make
from edge_ctrl.bridges.service import Bridge, open_state
from sim_broker.child import LOOPBACK, free_port
from tests.support.wire import PATIENCE

NAMESPACE = "urn:vendor:machine"
PASSWORD = "sésame"


class Machine:
    """Its nodes are `ns=2;s=FOLDER.NAME`. It trusts the certificate `bridge`, and no `stranger`."""

    def __init__(self, folder):
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self.folder, self.port, self.loop = folder, free_port(), self._runner.get_loop()
        self.url = f"opc.tcp://{LOOPBACK}:{self.port}"
        self.writes, self.logins = [], []
        self.answers = {}
        """A node's name → the statuses that its next writes are answered with."""
        self.skew = timedelta()
        self._types = {}
        made = {
            name: make(folder / f"{name}.der", folder / f"{name}.key", LOOPBACK, 1)
            for name in ("server", "bridge", "stranger")
        }
        self.fingerprint, self._trusted = fingerprints(made["server"])[0], made["bridge"]
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.call(self._start())
        return self

    def __exit__(self, *_):
        self.call(self.server.stop())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self._runner.close()

    def call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(PATIENCE)

    def add(self, folder, writable=(), **nodes):
        """Each node is (type, value)."""

        async def adding():
            parent = await self.server.nodes.objects.add_folder(ua.NodeId(folder, 2), f"2:{folder}")
            for name, (type, value) in nodes.items():
                self._types[f"{folder}.{name}"] = ua.VariantType[type]
                variant = ua.Variant(value, ua.VariantType[type])
                id = ua.NodeId(f"{folder}.{name}", 2)
                node = await parent.add_variable(id, ua.QualifiedName(name, 2), variant)
                await node.set_writable(name in writable)

        self.call(adding())

    async def set(self, folder, *scans):
        """All scans go into one report. A value may be (value, status)."""
        now = datetime.now(UTC) + self.skew
        for number, scan in enumerate(scans):
            for name, given in scan.items():
                value, status = given if isinstance(given, tuple) else (given, "Good")
                variant = ua.Variant(value, self._types[f"{folder}.{name}"])
                time = now + timedelta(microseconds=number)
                data = ua.DataValue(variant, ua.StatusCode(status), time)
                await self.server.write_attribute_value(ua.NodeId(f"{folder}.{name}", 2), data)

    def written(self, folder):
        """What clients wrote there, in order, as (name, value, type)."""
        return [w[1:] for w in self.writes if w[0] == folder]

    @contextmanager
    def bridge(self, file, config):
        """Gives the bridge's first tool."""
        file.write_text(yaml.safe_dump(config))
        made = asyncio.Queue()

        async def serving():
            config, login = load_bridge(file)
            with closing(open_state(config)) as state:
                made.put_nowait(bridge := Bridge(config, login, state))
                await bridge.serve()

        async def starting():
            task = asyncio.create_task(serving())
            await asyncio.sleep(0)
            return task, task.result() if task.done() else made.get_nowait()

        async def ending():
            task.cancel()
            await asyncio.wait([task])

        task, bridge = self.call(starting())
        try:
            yield bridge.tools[0]
        finally:
            self.call(ending())

    def get_user(self, _, username=None, password=None, certificate=None):
        self.logins.append((username, password))
        known = (username, password) in ((None, None), ("operator", PASSWORD))
        return User(UserRole.User) if known else None

    async def _start(self):
        self.server = server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.url)
        await server.register_namespace(NAMESPACE)
        await server.load_certificate(self.folder / "server.der")
        await server.load_private_key((self.folder / "server.key").read_bytes(), format="pem")
        policies = ("NoSecurity", "Basic256Sha256_Sign", "Basic256Sha256_SignAndEncrypt")
        policies += ("Aes256Sha256RsaPss_SignAndEncrypt",)
        server.set_security_policy([ua.SecurityPolicyType[name] for name in policies])
        server.set_certificate_validator(self._validate)
        server.subscribe_server_callback(CallbackType.PostWrite, self._answer)
        await server.start()

    async def _validate(self, certificate, _):
        if certificate != self._trusted:
            raise ua.utils.ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    def _answer(self, event, _):
        """Like many a PLC, it refuses a write that has a time."""
        for place, write in enumerate(event.request_params.NodesToWrite * event.is_external):
            name, data = write.NodeId.Identifier, write.Value
            if data.SourceTimestamp or data.ServerTimestamp:
                event.response_params[place] = ua.StatusCode("BadWriteNotSupported")
            elif self.answers.get(name):
                event.response_params[place] = ua.StatusCode(self.answers[name].pop(0))
            self.writes.append((*name.split("."), data.Value.Value, data.Value.VariantType.name))
