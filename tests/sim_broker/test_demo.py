import os
import pty
import re
import signal
import subprocess
from contextlib import suppress
from urllib.request import urlopen

from tests.support.simulated import program
from tests.support.wire import PATIENCE


def test_without_mosquitto_it_says_so_and_still_beats_no_control(tmp_path):
    command = program("sim_broker", "demo", "--runs", 60)
    command[2] = f"import sim_broker.broker as b; b.find_mosquitto = lambda: None; {command[2]}"
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "embedded amqtt" in done.stderr
    rows = re.findall(r"(Algorithm \d|adaptive) +31-60 (.*)", done.stdout)
    assert [row[0] for row in rows] == ["Algorithm 1"] * 2 + ["Algorithm 2"] + ["adaptive"] * 3
    for _, figures in rows[:4] + rows[5:]:  # the fifth tool's gauge fails
        mse, _, _, no_control, _ = map(float, figures.replace(",", "").split())
        assert mse < no_control
    assert re.search(r"[23]\d% were measured, .* 30 were predicted", " ".join(done.stdout.split()))
    assert not list(tmp_path.iterdir())


def test_on_a_terminal_and_anothers_broker_a_signal_ends_it_cleanly(broker, tmp_path):
    ours, theirs = pty.openpty()
    command = program("sim_broker", "demo", "--port", broker.port, "--pace", 0.05)
    environment = os.environ | {"TMPDIR": str(tmp_path), "TERM": "xterm", "COLUMNS": "100"}
    demo = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    screen = b""
    try:
        while b"learning" not in screen:
            screen += os.read(ours, 65536)
        address = re.search(rb"Dashboard: (http://[\d.:]+/)", screen)[1].decode()
        with urlopen(f"{address}api/tools", timeout=PATIENCE) as page:
            assert b"etch-1" in page.read()
        demo.send_signal(signal.SIGTERM)
        with suppress(OSError):
            while more := os.read(ours, 65536):
                screen += more
        assert demo.wait(PATIENCE) == 0
    finally:
        demo.kill()
        os.close(ours)
    assert b"MSE/floor" in screen
    assert not list(tmp_path.iterdir())
    look = f"mosquitto_sub -p {broker.port} -t # -W 1".split()
    assert subprocess.run(look, capture_output=True).stdout == b""
