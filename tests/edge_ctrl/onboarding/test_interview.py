"""On a terminal, `init --from` asks for what is left open. Without one it never asks."""

import contextlib
import os
import pty
import shlex
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from edge_ctrl.cli import main
from tests.support.exports import edge_ctrl, write_columns
from tests.support.logs import deposition, stamps, the_tool

END_OF_INPUT = "\x04"


def at_a_terminal(answers, *arguments):
    """The exit status and the screen. The answers are typed ahead, and then the input ends."""
    screen, (keyboard, device) = bytearray(), pty.openpty()

    def watch():
        with contextlib.suppress(OSError):
            while data := os.read(keyboard, 4096):
                screen.extend(data)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    os.write(keyboard, ("".join(f"{answer}\n" for answer in answers) + END_OF_INPUT).encode())
    with (
        os.fdopen(device, encoding="utf-8") as stdin,
        os.fdopen(os.dup(device), "w", encoding="utf-8") as stdout,
        mock.patch.multiple("sys", argv=["edge-ctrl", *arguments], stdin=stdin, stdout=stdout),
        contextlib.redirect_stderr(stdout),
        pytest.raises(SystemExit) as end,
    ):
        main()
    watcher.join()
    os.close(keyboard)
    return end.value.code, screen.decode()


@pytest.fixture(autouse=True)
def runs(folder):
    write_columns(folder / "runs.csv", deposition(Chamber=["A", "B"] * 30))


def test_the_answers_give_a_configuration_and_the_command_that_gives_the_same():
    columns, proposals, aims = (
        ["Wafer", "9", "", "4"],
        ["maybe", "y", "n"],
        ["48:52", "480:520", "505"],
    )
    status, screen = at_a_terminal([*columns, *proposals, *aims], "init", "--from", "runs.csv")
    assert status == 0, screen
    for words in ("'Thickness (nm)'", "holds no numbers", "Gain of", "yes or no", "Check its unit"):
        assert words in screen
    tool, text = the_tool(), Path("config.yaml").read_text(encoding="utf-8")
    thickness = tool.outputs["thickness"]
    assert (thickness.target, thickness.spec, thickness.rate) == (505, (480, 520), None)
    assert tool.hardware == ("Chamber",)
    command = next(line for line in screen.splitlines() if "without questions" in line)
    assert edge_ctrl(*shlex.split(command.partition("edge-ctrl ")[2]), "--out", "-").out == text


def test_enter_alone_serves_a_log_of_a_rate_and_overwrites_nothing(folder):
    write_columns(
        folder / "qc.csv", stamps(30) | {"Rate": 100 + np.arange(30) % 7, "x": ["\x1b[2J"] * 30}
    )
    (folder / "config.yaml").write_text("mine")
    status, screen = at_a_terminal([""] * 6, "init", "--from", "qc.csv")
    assert status == 0, screen
    assert "\x1b[2J" not in screen
    assert (folder / "config.yaml").read_text() == "mine"
    assert the_tool("config-new.yaml").outputs["amount"].rate


def test_giving_up_writes_nothing(folder):
    status, screen = at_a_terminal([""], "init", "--from", "runs.csv")
    assert (status, "nothing was written" in screen) == (2, True)
    assert not (folder / "config.yaml").exists()


def test_flags_leave_nothing_to_ask_and_without_a_terminal_nothing_is_asked():
    flags = ("--from", "runs.csv", "--input", "dep_time", "--output", "thickness")
    assert at_a_terminal([], "init", *flags)[0] == 0
    with mock.patch("builtins.input", side_effect=AssertionError):
        assert edge_ctrl("init", "--from", "runs.csv").status == 2
