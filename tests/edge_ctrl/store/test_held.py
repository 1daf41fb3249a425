"""Whether a daemon has a store, as `edge-ctrl doctor` must know before it logs in."""

from contextlib import closing

from edge_ctrl.config import Config
from edge_ctrl.store.location import Location
from tests.support.wire import until


def test_a_store_is_held_only_while_it_has_a_writer(store_keys, tmp_path):
    location = Location.of(Config(tools={}, state_dir=str(tmp_path / "state"), **store_keys))
    assert not location.held()
    with location.lock(), closing(location.writer()):
        assert location.held()
    until(lambda: not location.held())
