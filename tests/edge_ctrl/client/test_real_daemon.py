import os
import subprocess

import pytest

from edge_ctrl.client import AsyncClient, NoAnswer, Rejected, Retired
from sim_broker import make_process
from sim_broker.daemon import Daemon
from tests.support.simulated import Peer, code_blocks, site
from tests.support.wire import until


def test_the_manuals_three_loops_run(broker):
    with Daemon(site("cmp-linear", "cmp-1"), broker), Peer(broker, "cmp-1", "action") as peer:
        for i, code in enumerate(code_blocks("client.md", "python")):
            names = {"host": broker.host, "port": broker.port, "wafers": [f"{i}a", f"{i}b"]}
            exec(code, names | {"polish": make_process("cmp-linear").run})
        (script,) = code_blocks("client.md", "sh")
        environment = os.environ | {"PORT": str(broker.port), "HOST": broker.host}
        said = subprocess.check_output(["sh", "-c", script], env=environment, text=True)
        periods = [peer.hear(after=run)["period"] for run in ("0b", "1b", "W1", "W2", "W3")]
    assert periods == [3, 5, 6, 7, 8]
    assert said.count('runs with {"platen_speed"') == 3


def test_nothing_is_lost_or_doubled_when_the_broker_forgets_everything(broker):
    process = make_process("cmp-linear")
    with Daemon(site("cmp-linear", "t"), broker) as daemon, daemon.client("t") as client:
        for run in range(6):
            inputs = client.recipe().inputs
            if run == 3:
                broker.kill()
            client.report(run, process.run(inputs), inputs=inputs, wait=False)
            broker.start()
        assert client.recipe().period == 7


async def test_commands_rejections_and_shadow_mode(broker):
    config = site("drift", "t")
    config["tools"] |= site("drift", "s", mode="shadow")["tools"]
    with Daemon(config, broker):
        async with AsyncClient("t", broker.host, broker.port, timeout=60) as client:
            await client.command("hold")
            assert (await client.recipe()).status == "holding"
            with pytest.raises(Rejected, match="unknown_run"):
                await client.report("never", {"thickness": 1})
            with pytest.raises(Rejected, match="did you mean 'thickness'"):
                await client.command("set_target", targets={"thicknes": 1})
        async with AsyncClient("s", broker.host, broker.port, timeout=60) as client:
            with pytest.raises(NoAnswer, match="shadow mode"):
                await client.recipe()
            recipe = await client.recipe("r1", fallback={"dep_time": 190})
            assert (recipe.inputs, recipe.status) == ({"dep_time": 190}, "fallback")
            await client.report("r1", {"thickness": 2400})


def test_it_follows_a_tool_into_shadow_and_back_and_hears_its_daemon_go(broker):
    with Daemon(site("drift", "t", "u"), broker) as daemon, daemon.client("t") as client:
        first = client.recipe()
        for config, word in [
            (site("drift", "t", "u", mode="shadow"), "shadow"),
            (site("drift", "u"), "removed"),
        ]:
            daemon.reload(config)
            until(lambda: client.retired)
            with daemon.client("t") as later, pytest.raises(Retired, match=word):
                later.recipe()
            daemon.reload(site("drift", "t", "u"))
            until(lambda: not (client.retired or client.shadow))
            assert client.recipe().inputs == first.inputs
        daemon.stop()
        with daemon.client("t") as later:
            assert (first.offline, later.recipe().offline) == (False, True)
