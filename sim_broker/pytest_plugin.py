"""Fixtures for a user's own tests. pytest loads this at every start, so it imports little."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from sim_broker.broker import Broker
    from sim_broker.daemon import Daemon


@pytest.fixture
def edge_broker() -> Iterator["Broker"]:
    """A private MQTT broker, at `edge_broker.host` and `edge_broker.port`."""
    from sim_broker.broker import Broker

    with Broker() as broker:
        yield broker


@pytest.fixture
def edge_daemon(edge_broker: "Broker") -> Iterator[Callable[..., "Daemon"]]:
    """`daemon = edge_daemon("config.yaml")` starts edge-ctrl on `edge_broker`, with new state.

    It takes a file or a mapping. The daemon's log is shown if the test fails.
    """
    from sim_broker.daemon import Daemon

    started: list[Daemon] = []
    with ExitStack() as stack:

        def start(config: Mapping[str, Any] | Path | str, **options: Any) -> Daemon:
            options = {"afresh": not any(each.pid for each in started), **options}
            started.append(daemon := stack.enter_context(Daemon(config, edge_broker, **options)))
            stack.callback(lambda: print(daemon.log))
            return daemon

        yield start
