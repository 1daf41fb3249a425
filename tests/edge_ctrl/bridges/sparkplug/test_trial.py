"""The simulated edge node, through a real broker, bridge and daemon."""

import pytest

from tests.support.bridges import SIZES, trial


@pytest.mark.timeout(900)
@pytest.mark.parametrize(("runs", "kills"), SIZES)
def test_the_loop_matches_the_native_one_and_outlives_cuts_and_kills(broker, tmp_path, runs, kills):
    trial("sparkplug", broker, tmp_path, runs, kills, {"host_id": "edge-ctrl"})
