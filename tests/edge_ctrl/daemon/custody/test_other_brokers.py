"""Brokers differ in how they send what they retain, and the check must work on each."""

import pytest

from tests.support.brokers import Aedes, Nats, RabbitMq
from tests.support.custody import KINDS, answer, measure, not_taken, recipes_since, unmount
from tests.support.exports import edge_ctrl
from tests.support.faults.subject import Subject, site
from tests.support.needs import need
from tests.support.tools import metrology
from tests.support.wire import Wire


@pytest.mark.soak
@pytest.mark.parametrize("kind", [Aedes, Nats, RabbitMq])
def test_a_blank_store_a_restore_and_a_removal(kind, tmp_path):
    need(kind.installed(), kind.kind)
    with kind() as broker, Wire(broker) as wire, Subject(site(KINDS), broker) as daemon:
        config, backup = ("--config", daemon.config_file), tmp_path / "backup"
        for name in KINDS:
            measure(wire, name, 1, 10)
        assert edge_ctrl("backup", *config, "--out", backup).status == 0
        for name in KINDS:
            measure(wire, name, 2, 40)
        unmount(daemon, tmp_path / "volume")
        heard = len(wire.heard)
        wire.send("fab/plain/metrology", metrology(3, 43, 0))
        daemon.start()
        assert not_taken(daemon).keys() == KINDS.keys()
        daemon.stop()
        assert not recipes_since(wire, heard)

        assert edge_ctrl("restore", *config, backup).status == 0
        daemon.start()
        assert answer(wire, "plain", 3)["status"] == "holding"
        assert wire.take("fab/mix/action/A", status="holding")["inputs"] == {"u": 43}

        daemon.reload(site({"plain": KINDS["plain"]}))
        wire.take("fab/mix/action/A", retired="removed")
        wire.take("vendor/mapped/set", retired="removed")
        cleared = edge_ctrl("clear-retired", *config).out.split()[1::2]
        assert cleared == ["fab/mix/action/A", "vendor/mapped/set"]
