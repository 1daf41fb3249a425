import pytest

from edge_ctrl.replay import study


@pytest.fixture(autouse=True)
def only_the_assumed_gain(request, monkeypatch):
    """The wrong gains are four fifths of a replay's work, so a test that needs them asks."""
    if "wrong_gains" not in request.fixturenames:
        monkeypatch.setattr(study, "FACTORS", (1.0,))


@pytest.fixture
def wrong_gains():
    """Replay under all of them, as the command does."""
