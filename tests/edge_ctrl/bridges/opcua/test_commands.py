"""Listing nodes, and with that the certificates and logins, which the bridge shares."""

import json
from datetime import UTC, datetime, timedelta

import pytest
import yaml
from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from edge_ctrl.bridges.opcua import connection
from edge_ctrl.bridges.opcua.certificates import verify
from edge_ctrl.bridges.opcua.config import Security, Server
from edge_ctrl.errors import Failure
from sim_broker.child import LOOPBACK, free_port
from tests.support.exports import edge_ctrl
from tests.support.opcua import NAMESPACE, PASSWORD

OWN = {"cert_file": "bridge.der", "key_file": "bridge.key"}
PINNED = OWN | {"server_cert_file": "server.der"}
LOGIN = {"username": "operator", "password_env": "PLC_PASSWORD"}


@pytest.fixture
def listing(machine, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    machine.logins.clear()

    def run(command="opcua-nodes", *options, **keys):
        tools = {"t": {"protocol": "opcua", "url": machine.url, "recipe": "unfinished"} | keys}
        (file := machine.folder / "nodes.yaml").write_text(yaml.safe_dump({"tools": tools}))
        return edge_ctrl(command, "--config", file, *(options or ["--limit", 1]))

    return run


def test_nodes_are_listed_within_bounds_and_text_stays_text(machine):
    nodes = {"depth": ("Float", float("nan")), "map": ("Int16", list(range(1000)))}
    machine.add("shown", ["depth"], **nodes, **{"a;b\x1b[2J": ("String", "[red]\n\x9b" * 99)})
    machine.call(machine.set("shown", {"map": (list(range(1000)), "UncertainSubNormal")}))
    under = (machine.url, "--under", "ns=2;s=shown")
    found = json.loads(edge_ctrl("opcua-nodes", *under, "--json").out, parse_constant=pytest.fail)
    text, depth, sites = found["nodes"]
    assert depth == {
        "id": f"nsu={NAMESPACE};s=shown.depth",
        "path": "depth",
        "type": "Float",
        "access": "rw",
        "status": "Good",
        "value": "nan",
    }
    assert (sites["type"], sites["access"], len(sites["value"])) == ("Int16[]", "r", 21)
    assert (text["path"], len(text["value"]), found["truncated"]) == ("a;b\x1b[2J", 203, False)
    lines = edge_ctrl("opcua-nodes", *under).out.split("\n")
    assert len(lines) == 5
    assert all(map(str.isprintable, lines))
    assert lines[3].endswith("(UncertainSubNormal)")
    short = edge_ctrl("opcua-nodes", machine.url, "--limit", 1)
    assert len(short.out.splitlines()) == 2
    assert "raise --limit" in short.err


def test_mistakes_on_the_command_line(machine):
    for arguments, status, words in [
        ([], 2, "either the server's address"),
        (["http://plc"], 2, "such as opc.tcp://"),
        (["opc.tcp://me:secret@plc"], 2, "must hold no login"),
        ([machine.url, "--under", "Depth"], 2, "must be a node id"),
        ([machine.url, "--under", "ns=2;i=9"], 2, "BadNodeIdUnknown"),
        ([machine.url, "--under", "nsu=urn:other;i=9"], 1, NAMESPACE),
        ([f"opc.tcp://{LOOPBACK}:{free_port()}"], 1, "Connection refused"),
    ]:
        done = edge_ctrl("opcua-nodes", *arguments)
        assert (done.status, done.out) == (status, "")
        assert words in done.err
        assert "secret" not in done.err


def test_a_login_works_in_each_mode_with_each_way_to_trust(machine, listing):
    (machine.folder / "password").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    for keys in [
        LOGIN | {"security": PINNED},
        LOGIN | {"security": OWN | {"mode": "sign", "server_fingerprint": machine.fingerprint}},
        LOGIN | {"security": {"mode": "none", "server_cert_file": "server.der"}},
        {"username": "operator", "password_file": "password", "insecure_password": True},
    ]:
        assert listing(**keys).status == 0
        assert machine.logins.pop() == ("operator", PASSWORD)


async def test_a_secure_channel_is_renewed_though_the_servers_clock_is_slow(machine, monkeypatch):
    monkeypatch.setattr(connection, "RENEW_AT", 1e-5)
    server = Server(url=machine.url, security=PINNED)
    async with connection.connect(server, machine.folder.joinpath) as client:
        channel = client.uaclient.protocol._connection
        channel.security_token.CreatedAt -= timedelta(days=1)
        last = channel.security_token.TokenId + 3
        while channel.security_token.TokenId < last:
            assert NAMESPACE in await client.get_namespace_array()


def test_no_password_goes_to_a_server_that_is_not_trusted(machine, listing):
    for security, words in [
        (None, "security: is required with a password"),
        (OWN, f"server_fingerprint: {machine.fingerprint}"),
        (OWN | {"server_fingerprint": "ab:" * 32}, "does not have the configured"),
        ({"mode": "none", "server_cert_file": "stranger.der"}, "not the one in server_cert_file"),
        (OWN | {"ca_file": "stranger.der"}, "no authority in ca_file issued it"),
        (PINNED | {"policy": "Basic256"}, "offers only: none with None, sign with Basic256Sha256"),
        (PINNED | {"key_file": "stranger.key"}, "is not the RSA key of bridge.der"),
        (PINNED | {"cert_file": "bridge.key"}, "is no certificate"),
        (PINNED | {"cert_file": "stranger.der", "key_file": "stranger.key"}, "server's trust list"),
    ]:
        done = listing(security=security, **LOGIN)
        assert done.status
        assert words in done.err
    assert not machine.logins


def test_a_password_is_not_sent_in_clear_though_the_server_asks(machine, listing, monkeypatch):
    for endpoint in machine.server.iserver.endpoints:
        for token in endpoint.UserIdentityTokens:
            if token.TokenType == ua.UserTokenType.UserName:
                none = "http://opcfoundation.org/UA/SecurityPolicy#None"
                monkeypatch.setattr(token, "SecurityPolicyUri", none)
    done = listing(security=PINNED | {"mode": "sign"}, **LOGIN)
    assert "in clear, so it was not sent" in done.err
    assert not machine.logins


def test_a_wrong_login_is_named(listing, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "wrong")
    words = "refused the login of 'operator': BadUserAccessDenied; check username and the password"
    assert words in listing(security=PINNED, **LOGIN).err


def test_the_check_names_each_mistake_in_the_file(listing):
    metrology = {"trigger": "ns=2;i=1", "outputs": {"y": "ns=2;i=2"}}
    keys = {"recipe": None, "metrology": metrology, "username": "u", "password_env": "NOT_SET"}
    done = listing("bridge", "--check", security={"cert_file": "lost.der"}, **keys)
    assert done.status == 2
    for words in ("there is no file", "key_file: is required", "which server", "is not set"):
        assert words in done.err


def test_a_certificate_is_made_once_and_an_authority_is_held_to_host_and_dates(tmp_path):
    assert "thumbprint" in edge_ctrl("opcua-certificate", tmp_path / "ca", "--host", "ca").out
    assert (tmp_path / "ca.key").stat().st_mode & 0o077 == 0
    assert "choose another name" in edge_ctrl("opcua-certificate", tmp_path / "ca").err
    key = serialization.load_pem_private_key((tmp_path / "ca.key").read_bytes(), None)
    issuer = x509.load_der_x509_certificate((tmp_path / "ca.der").read_bytes()).subject

    def check(host, days):
        now, name = datetime.now(UTC), x509.Name.from_rfc4514_string("CN=plc")
        span = (now.replace(tzinfo=None) + timedelta(days=each) for each in (-9, days))
        builder = x509.CertificateBuilder(issuer, name, key.public_key(), 1, *span)
        builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("PLC")]), False)
        security = Security(ca_file="ca.der")
        verify(builder.sign(key, hashes.SHA256()), security, tmp_path.joinpath, host)

    check("plc", 1)
    with pytest.raises(Failure, match="it is for PLC, but url has other"):
        check("other", 1)
    with pytest.raises(Failure, match="it is valid only from"):
        check("plc", -1)
