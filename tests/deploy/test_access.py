"""The shipped Mosquitto configuration and ACL, TLS, logins, and what refusals are called."""

import contextlib
import json
from types import SimpleNamespace

import pytest

from edge_ctrl.cli import sending
from edge_ctrl.config import load_config
from edge_ctrl.errors import Failure, UsageError
from edge_ctrl.store.location import Location
from edge_ctrl.store.schema import set_meta
from sim_broker.child import LOOPBACK, free_port
from tests.support.faults.subject import PROTOCOLS, Subject, hurried, site
from tests.support.needs import in_soak
from tests.support.shipped import PASSWORD, SHIPPED, Login, daemon, shipped, trusting
from tests.support.tools import metrology, tool


def assert_secret_kept(subject, secret):
    pages = [subject.get(page)[1] for page in ("/", "/readyz", "/metrics", "/api/tools")]
    stored = [path.read_bytes().decode("latin-1") for path in subject.state.iterdir()]
    assert secret not in "".join([subject.log, *pages, *stored])


def test_the_command_line_logs_in_as_an_operator_and_never_as_the_daemon(etc):
    with shipped(etc) as (_, secure), daemon(secure, etc, tls=trusting(etc)) as subject:
        subject.wait_ready()
        config = load_config(subject.config_file)
        for user in (None, "edge-ctrl"):
            with pytest.raises(UsageError, match="give your own"):
                sending.send(config, "a", sending.Login(user), 60, "hold")
        operator = sending.Login("operator", etc / "secret")
        sending.send(config, "a", operator, 60, "hold")
        with pytest.raises(Failure, match="cannot_start"):
            sending.send(config, "a", operator, 60, "start_from", knowledge={})
        assert "no connection" not in subject.log


@pytest.mark.parametrize("protocol", ["5", in_soak("3.1.1")])
def test_a_lost_session_is_counted_after_any_kill_and_where_a_login_has_one(etc, protocol):
    edits = [("persistence true", "")]
    with (
        shipped(etc, edits=edits) as (broker, secure),
        daemon(secure, etc, protocol, tls=trusting(etc)) as subject,
    ):
        subject.logged('"online"')
        subject.kill()
        with contextlib.closing(Location(subject.state).writer()) as store:
            set_meta(store.database, "delivered", 0)  # as if the kill had come before it was saved
        broker.kill()
        broker.start()
        subject.start(wait=False)
        subject.wait_ready()
        assert "edge_ctrl_sessions_lost_total 1.0" in subject.get("/metrics")[1]
        assert "edge_ctrl_session_lost_timestamp_seconds 0.0" not in subject.get("/metrics")[1]


def test_a_tool_reaches_its_own_topics_and_no_others(etc):
    with shipped(etc) as (broker, secure), daemon(broker, etc) as subject:
        subject.wait_ready()
        a, operator = Login(secure, "a", etc, client_id="edge-ctrl"), Login(broker, "operator")
        for topic in (
            *("b/metrology", "b/run", "b/event", "a/command", "_controller/edge-ctrl"),
            *("a/action", "a/action/product", "b/action", "a/recipe", "a/alarm"),
        ):
            assert not a.send(f"fab/{topic}", metrology(1, 10, 30)), topic
        assert not operator.send("fab/a/action", {})
        assert operator.send("fab/b/command", {"id": "stop", "type": "hold"})
        operator.answered("b", "stop")
        assert a.send("fab/a/metrology", metrology(1, 10, 30))
        a.answered("a", "1")
        assert {topic.split("/")[1] for topic, _ in a.heard} == {"a", "_controller"}
        assert "no connection" not in subject.log  # though the tool gave the daemon's client id
        assert_secret_kept(subject, PASSWORD)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_over_tls_what_is_queued_outlives_a_killed_broker(etc, protocol):
    keys = {"tls": trusting(etc), "password_file": None, "password_env": "BROKER_PASSWORD"}
    with shipped(etc) as (broker, secure), daemon(secure, etc, protocol, **keys) as subject:
        subject.wait_ready()
        subject.stop()
        a = Login(secure, "a", etc)
        for run_id in range(3):
            assert a.send("fab/a/metrology", metrology(run_id, 10, 30))
        a.send("fab/a/action", {})  # one more round trip: it saves after it acknowledges
        broker.kill()
        broker.start()
        subject.start(wait=False)
        Login(secure, "a", etc).answered("a", "2")
        assert len(subject.runs("a")) == 3
        assert_secret_kept(subject, PASSWORD)


@pytest.mark.parametrize(("protocol", "secure"), [("5", True), in_soak("3.1.1", False)])
def test_over_websockets_a_backlog_of_large_messages_is_answered(etc, protocol, secure):
    web = SimpleNamespace(host=LOOPBACK, port=free_port())
    commented = (SHIPPED / "mosquitto.conf").read_text().partition("#listener 8884\n")[2]
    lines = [line[1:] for line in commented.splitlines() if secure or "file" not in line]
    listener = "\n".join([f"listener {web.port} {LOOPBACK}", "socket_domain ipv4", *lines])
    keys = {"transport": "websockets", "tls": secure and trusting(etc)}
    with (
        shipped(etc, edits=[("#listener 8884", listener)]) as (broker, _),
        daemon(web, etc, protocol, **keys) as subject,
    ):
        subject.wait_ready()
        subject.stop()
        sender = Login(broker, "a").client
        sender.unsubscribe("fab/#")
        sender.loop_start()
        for run_id in range(100):
            padding = "x" * {97: 900_000, 98: 2_500_000}.get(run_id, run_id)
            body = json.dumps(metrology(run_id, 10, 30, x=padding))
            last = sender.publish("fab/a/metrology", body, qos=1)
        last.wait_for_publish(60)
        sender.loop_stop()
        subject.start(wait=False)
        subject.logged('"id": "99"')
        Login(broker, "a").answered("a", "99")
        assert [int(run.run_id) for run in subject.runs("a")] == [*range(98), 99]
        assert "too_large" in subject.log
        assert "no connection" not in subject.log


def test_members_on_the_tools_port_need_a_login_each(etc, tmp_path):
    whole = (SHIPPED / "acl").read_text()
    rights = whole.partition("user edge-ctrl\n")[2].partition("\nuser ")[0]
    (acl := tmp_path / "acl").write_text(f"{whole}\nuser a\n{rights}\nuser b\n{rights}")
    tools = {f"t{n}": tool() for n in range(4)}

    def member(name, username):
        keys = {"username": username, "password_file": str(etc / "secret"), "tls": trusting(etc)}
        config = site(tools, http=True, **keys) | {"members": ["a", "b"]}
        return Subject(config, secure, wait=False, flags=["--member", name])

    with shipped(etc, acl) as (broker, secure), member("a", "edge-ctrl") as first:
        first.wait_ready()
        with member("b", "edge-ctrl") as second:
            assert second.wait() == 2
            assert "username: edge-ctrl-{member}" in second.log
        with member("b", "{member}") as second:
            first.wait_ready()
            second.wait_ready()
            assert set(map(load_config(first.config_file).member_of, tools)) == {"a", "b"}
            operator = Login(broker, "operator")
            for name in tools:
                assert operator.send(f"fab/{name}/command", {"id": "stop", "type": "hold"})
                operator.answered(name, "stop")


def test_each_refusal_is_named_and_a_client_certificate_logs_in(etc, tmp_path):
    (wrong := tmp_path / "wrong").write_text("not-the-password")
    edits = [(f"#{key}", key) for key in ("cafile", "require_certificate", "use_identity")]
    own = {
        f"{k}_file": str(etc / f"certs/edge-ctrl.{e}") for k, e in (("cert", "crt"), ("key", "key"))
    }
    with (
        shipped(etc, edits=edits) as (broker, secure),
        shipped(etc, edits=[("certs/broker.", "certs/misnamed.")]) as (_, misnamed),
        daemon(broker, etc, password_file=str(wrong)) as subject,
    ):
        subject.wait_unready("broker", "refused the login")
        assert_secret_kept(subject, "not-the-password")
        for where, tls, words in [
            (secure, trusting(etc, "other-ca", **own), "did not verify"),
            (secure, trusting(etc), "a client certificate"),
            (misnamed, trusting(etc), "mismatch"),
            (secure, False, "wants TLS"),
            (secure, trusting(etc, **own), None),
        ]:
            subject.broker = where
            subject.reload(subject.config | {"mqtt": {"tls": tls}})
            subject.wait_unready("broker", words) if words else subject.wait_ready()
        Login(broker, "operator").answered("a", None)


@pytest.mark.parametrize(
    ("protocol", "dropped", "named"),
    [
        ("5", "topic read fab/+/metrology", "nothing came back on fab/_probe/metrology"),
        ("5", "topic write fab/+/action/#", "refused a publish on fab/b/action"),
        ("3.1.1", "everything", "nothing came back"),
    ],
)
def test_an_acl_that_shuts_the_daemon_out_is_named(etc, tmp_path, protocol, dropped, named):
    acl, whole = tmp_path / "acl", (SHIPPED / "acl").read_text()
    acl.write_text("" if dropped == "everything" else whole.replace(dropped, ""))
    with shipped(etc, acl) as (broker, _), hurried(daemon(broker, etc, protocol)) as subject:
        subject.wait_unready("access", named)
        assert "ACL shuts the daemon out" in subject.log
        acl.write_text(whole)
        broker.stop()
        broker.start()
        subject.wait_ready()
        Login(broker, "operator").answered("a", None)
