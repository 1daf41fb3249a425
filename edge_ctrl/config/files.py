"""The files and secrets that a configuration names."""

import os
import ssl
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from edge_ctrl.config.located import Keys, Problem, decode
from edge_ctrl.config.site import Config
from edge_ctrl.config.tool import ToolConfig
from edge_ctrl.errors import UsageError, dotted
from rlpc_core import Run
from rlpc_core.virtual.metrology import Traced


class KeyedError(UsageError):
    """A mistake that belongs to one key of the configuration."""

    def __init__(self, keys: Keys, text: str) -> None:
        super().__init__(f"{dotted(keys)}: {text}")
        self.problem = (keys, text)


def password(config: Config) -> str | None:
    """The broker's password. It is read when it is needed, and kept nowhere."""
    return secret(config.mqtt, config.path, ("mqtt",))


def secret(login: Any, locate: Callable[[str], Path], keys: Keys = ()) -> str | None:
    """The password of a section that has `username`, `password_file` and `password_env`."""
    if (login.password_file or login.password_env) and not login.username:
        raise KeyedError((*keys, "username"), "is required with a password; add it")
    if login.password_file:
        try:
            return decode(locate(login.password_file).read_bytes()).rstrip("\r\n")
        except OSError as error:
            text = f"cannot read {error.filename}: {error.strerror}"
            raise KeyedError((*keys, "password_file"), text) from None
    if login.password_env and login.password_env not in os.environ:
        text = "names a variable that is not set; set it in the program's environment"
        raise KeyedError((*keys, "password_env"), text)
    return os.environ[login.password_env] if login.password_env else None


def tls_context(config: Config) -> ssl.SSLContext | None:
    if (tls := config.mqtt.tls) is None:
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=tls.ca_file and config.path(tls.ca_file))
        key = "cert_file"
        if tls.cert_file:
            key_file = config.path(tls.key_file) if tls.key_file else None
            context.load_cert_chain(config.path(tls.cert_file), key_file, password="")
        elif tls.key_file:
            raise KeyedError(("mqtt", "tls", key), "is required with key_file; add it")
    except OSError as error:
        text = f"cannot be loaded ({error.strerror}); give PEM files, the key with no passphrase"
        raise KeyedError(("mqtt", "tls", key), text) from None
    return context


def past_runs(
    config: Config, spec: ToolConfig, recent: Mapping[str, float] | None = None
) -> tuple[Iterator[Run | Traced], list[str]]:
    """The runs of a tool's history file less mistakes and readings outside `valid`; and notes.

    With `sensors`, each run's trace comes before it. `recent` has a usual value for each signal
    whose scale has changed.
    """
    if spec.controller.history is None:
        return iter(()), []

    from edge_ctrl.gains.screening import screen
    from edge_ctrl.histories import read_runs
    from edge_ctrl.histories.scales import on_scale
    from edge_ctrl.histories.validity import without_invalid

    file = config.path(spec.controller.history)
    history = read_runs(file, spec.signals, config.history_format(spec))
    history = without_invalid(on_scale(history, spec, recent or {}), spec)
    screened = screen(history, spec.signals)
    return screened.history.lessons(spec.signals), [*history.notes, *screened.notes()]


def file_problems(config: Config, histories: dict[str, str]) -> Iterator[Problem]:
    """Read everything that the daemon would read at its first start."""
    for read in (password, tls_context):
        try:
            read(config)
        except KeyedError as error:
            yield error.problem
    checked = set()
    for tool, name in histories.items():
        keys = ("tools", tool, "controller", "history")
        spec = config.tools.get(tool)
        if not config.path(name).is_file():
            yield keys, f"there is no file {config.path(name)}; correct the path"
        elif spec and id(spec) not in checked:
            checked.add(id(spec))
            try:
                past_runs(config, spec)
            except UsageError as error:
                yield keys, str(error)
