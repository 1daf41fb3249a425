"""What PostgreSQL refuses, and a server that does not answer."""

import os
import random
import re
import shutil
import string
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

from sim_broker.proxy import Proxy
from tests.edge_ctrl.loop.plant import Stored
from tests.support.faults.subject import Subject, site
from tests.support.needs import in_soak
from tests.support.tools import metrology, tool
from tests.support.wire import history, until

NAMES = [f"c{i}" for i in range(14)]


@pytest.fixture
def admin(postgres):
    with psycopg.connect(postgres.dsn, autocommit=True) as connection:
        yield connection


def long_context():
    draw = random.Random(0)
    return {name: "".join(draw.choices(string.ascii_letters, k=250)) for name in NAMES}


@pytest.mark.parametrize("encoding", ["SQL_ASCII", in_soak("LATIN1")])
def test_what_the_server_refuses_costs_one_message(start, wire, admin, on_postgres, encoding):
    database = on_postgres["postgres"]["schema"]
    admin.execute(f"CREATE DATABASE {database} TEMPLATE template0 ENCODING '{encoding}'")
    on_postgres["postgres"]["dsn"] += f" dbname={database}"
    daemon = start({**on_postgres, "tools": {"a": tool(), "mixed": tool(context=NAMES)}})
    with psycopg.connect(on_postgres["postgres"]["dsn"], autocommit=True) as own:
        own.execute(f"ALTER TABLE {database}.runs ADD CHECK (run_id <> 'no')")
    wire.send("fab/mixed/metrology", metrology(1, 10, 30, context=long_context()))
    wire.send("fab/晶/metrology", metrology(1, 10, 30))
    for run_id in ("é", "no", "晶", "last"):
        wire.send("fab/a/metrology", metrology(run_id, 10, 30))
    kept = ["é", "last"] if encoding == "LATIN1" else ["é", "晶", "last"]
    assert wire.take("fab/a/action", after="last")["seq"] == len(kept) + 1
    assert wire.take("fab/mixed/rejected", run_id="1")["reason"] == "too_large"
    assert wire.take("fab/a/rejected", run_id="no")["reason"] == "unstorable"
    assert [line["run_id"] for line in history(daemon, "a")] == kept
    assert "the store failed" not in daemon.log


def test_sqlite_takes_a_context_that_postgres_would_not(tmp_path):
    loop = Stored(tool(context=NAMES), tmp_path)
    answers = loop.send("metrology", metrology(1, 10, 30, context=long_context()))
    loop.store.close()
    assert [answer.channel for answer in answers] == ["action"]


@pytest.mark.parametrize("block", ["standby", in_soak("lock"), in_soak("frozen")])
def test_a_blocked_commit_makes_it_unready_and_nothing_is_lost_or_doubled(
    broker, wire, postgres, admin, on_postgres, block
):
    def standby(names):
        admin.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
        admin.execute("SELECT pg_reload_conf()")

    def waits():
        with psycopg.connect(postgres.dsn) as other:
            return other.execute("SHOW synchronous_standby_names").fetchone() == ("gone",)

    words = {"standby": "waits for a synchronous", "lock": "held a lock", "frozen": "be used"}
    with Proxy(postgres.port) as proxy:
        on_postgres["postgres"]["dsn"] += f" port={proxy.port}"
        with Subject(site({"a": tool()}, http=True) | on_postgres, broker) as daemon:
            try:
                if block == "standby":
                    standby("gone")
                    until(waits)
                elif block == "lock":
                    schema = on_postgres["postgres"]["schema"]
                    admin.execute(f"BEGIN; LOCK {schema}.runs IN EXCLUSIVE MODE")
                else:
                    proxy.freeze(up=False)
                wire.send("fab/a/metrology", metrology(1, 10, 30))
                assert daemon.get("/healthz")[0] == 200
                assert "the store failed" not in daemon.log  # so it answered during the wait
                daemon.wait_unready("store", words[block])
                assert len(wire.on("fab/a/action")) == 1
            finally:
                admin.execute("ROLLBACK")
                standby("")
                proxy.restore()
            assert wire.take("fab/a/action", after="1")["seq"] == 2
            daemon.wait_ready()
            assert [line["run_id"] for line in history(daemon, "a")] == ["1"]


AS_NOBODY = """
import encodings.idna, os, sys
from edge_ctrl.store.postgres import Postgres
os.setuid(65534)
Postgres(sys.argv[1] + " sslmode=require", "any")
"""


def test_tls_works_with_the_homes_hidden_as_the_unit_hides_them(postgres, admin):
    if os.geteuid() or not shutil.which("unshare") or subprocess.call(["unshare", "-m", "true"]):
        pytest.skip("it needs a mount namespace")
    if any(Path(path).is_relative_to("/home") for path in (sys.executable, __file__)):
        pytest.skip("it would hide this installation")
    data = Path(admin.execute("SHOW data_directory").fetchone()[0])
    make = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=x -keyout server.key -out server.crt"
    subprocess.run(make.split(), cwd=data, user="nobody", check=True, capture_output=True)
    admin.execute("ALTER SYSTEM SET ssl = on")
    admin.execute("SELECT pg_reload_conf()")
    unit = (Path(__file__).parents[3] / "deploy/edge-ctrl.service").read_text()
    mode = {"yes": "000", "tmpfs": "755"}[re.search(r"(?m)^ProtectHome=(.*)", unit)[1]]
    hidden = f'mount -t tmpfs -o mode={mode} home /home && HOME=/home/edge-ctrl exec "$@"'
    command = ["unshare", "-m", "sh", "-c", hidden, "sh", sys.executable, "-c", AS_NOBODY]
    try:
        until(lambda: admin.execute("SHOW ssl").fetchone() == ("on",))
        subprocess.run([*command, postgres.dsn], check=True)
    finally:
        admin.execute("ALTER SYSTEM RESET ssl")
        admin.execute("SELECT pg_reload_conf()")
