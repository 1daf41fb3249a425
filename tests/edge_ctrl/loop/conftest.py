import pytest

from tests.edge_ctrl.loop.plant import Stored


@pytest.fixture
def stored(tmp_path):
    """Makes loops that keep their tool in a real store."""
    made = []

    def make(spec, **options):
        made.append(Stored(spec, tmp_path / str(len(made)), **options))
        return made[-1]

    yield make
    for loop in made:
        loop.store.close()
