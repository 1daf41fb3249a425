import pytest

from tests.support.bridges import SIZES, trial


@pytest.mark.timeout(900)
@pytest.mark.parametrize(("runs", "kills"), SIZES)
def test_the_loop_is_the_native_one_and_survives_cuts_and_kills(broker, tmp_path, runs, kills):
    assert trial("opcua", broker, tmp_path, runs, kills).by_hand == 0
