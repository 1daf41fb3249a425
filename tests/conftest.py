import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start hundreds of processes, and each would spend half a second compiling the project.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

from contextlib import ExitStack
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from sim_broker.broker import Broker, find_mosquitto
from sim_broker.daemon import Daemon
from tests.support.forked import Forked
from tests.support.needs import need
from tests.support.shipped import make_etc
from tests.support.wire import Wire

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # as the commands do


def pytest_collection_finish():
    """The modules and the tests live for good, so the garbage collector need not walk them."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _forked_daemons():
    with mock.patch("sim_broker.daemon.Child", Forked):
        yield


@pytest.fixture
def broker():
    need(find_mosquitto(), "Mosquitto")
    with Broker(kind="mosquitto") as running:
        yield running


@pytest.fixture(scope="session")
def etc(tmp_path_factory):
    return make_etc(tmp_path_factory.mktemp("etc"))


@pytest.fixture
def wire(broker):
    with Wire(broker) as peer:
        yield peer
    records = [body for topic, body, _ in peer.heard if "/_controller/" in topic]
    assert all(isinstance(body, dict) or body == b"" for body in records), "programs listen on #"


@pytest.fixture
def start(broker, tmp_path):
    """Start the real daemon on `broker`. Its log is shown if the test fails."""
    with ExitStack() as stack:

        def launch(config, **options):
            daemon = stack.enter_context(Daemon(config, broker, **{"folder": tmp_path, **options}))
            stack.callback(lambda: print(daemon.log))
            return daemon

        yield launch
