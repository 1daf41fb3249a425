import pytest

from tests.support.opcua import Machine


@pytest.fixture(scope="session")
def machine(tmp_path_factory):
    """One for all tests, since it takes a second to start."""
    with Machine(tmp_path_factory.mktemp("machine")) as running:
        yield running
