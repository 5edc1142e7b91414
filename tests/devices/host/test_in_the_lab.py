"""`gmanet host` on the lab's hosts, whose links are shaped already: following, and at the prompt."""

import json

import pytest
from applications import host_command
from gmanet_process import gmanet

from gmanet.allocation import make_plan
from gmanet.allocation.failover import reroute
from gmanet.harness import open_lab
from gmanet.harness.linux import wait_until
from gmanet.topologies import load_network

pytestmark = pytest.mark.lab

TRIANGLE = """\
version: 1
switches: {west: {}, east: {}, north: {}}
hosts:
  client: {switch: west, capacity: 10Mbps, address: 10.0.0.1}
  server: {switch: east, capacity: 10Mbps, address: 10.0.0.2}
links:
  - {between: [west, east], capacity: 10Mbps}
  - {between: [west, north], capacity: 2Mbps}
  - {between: [north, east], capacity: 2Mbps}
"""


def test_a_follower_keeps_up_and_outlasts_the_controller(tmp_path):
    (tmp_path / "triangle.yaml").write_text(TRIANGLE)
    network = load_network(tmp_path / "triangle.yaml")
    halved = network.scaled(0.5)
    plans = make_plan(network), make_plan(halved), reroute(make_plan(halved), [0])
    whole, half, detour = (plan.paths[0].meter_kbps for plan in plans)
    assert whole > half > detour > 0
    log = tmp_path / "log"
    with open_lab(network) as lab:

        def paced_to(meter_kbps):
            qdiscs = json.loads(lab.run("client", ["tc", "-json", "qdisc", "show"]).stdout)
            rates = [qdisc["options"]["rate"] for qdisc in qdiscs if qdisc["kind"] == "tbf"]
            return len(rates) == 1 and 0.998 <= rates[0] / 125 / meter_kbps < 1

        follow = host_command("client", "--follow", "http://127.0.0.1:9653")
        lab.spawn("client", ["sh", "-c", 'exec "$@" >"$0" 2>&1', str(log), *follow])
        assert wait_until(lambda: paced_to(whole), 30)
        lab.reload(halved)
        assert wait_until(lambda: paced_to(half), 5)
        lab.set_link(0, False)
        assert wait_until(lambda: paced_to(detour), 5)
        lab.kill_controller()
        assert wait_until(lambda: "the rates stay as they are" in log.read_text(), 5)
        assert paced_to(detour)
        lab.set_link(0, True)
        lab.start_controller()
        assert wait_until(lambda: paced_to(half), 20)
    assert "the controller answers again" in log.read_text()


@pytest.mark.untimed
def test_at_the_prompt_with_the_links_queues_kept(tmp_path):
    commands = """
        h1 tc class show dev h1-eth0 >before
        h1 gmanet host $GMANET_NETWORK h1 --apply
        h1 ping -c 1 h2
        h1 tc -s -json qdisc show dev h1-eth0 >used
        h1 gmanet host mn:linear,2 h1 --apply 2>unscaled
        h1 gmanet host $GMANET_NETWORK h1 --apply --undo
        h1 (tc class show dev h1-eth0; nft list ruleset) >after
    """
    done = gmanet("lab", "mn:linear,2", "--scale", 0.001, input=commands, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "1 received" in done.stdout + done.stderr
    used = json.loads((tmp_path / "used").read_text())
    assert [qdisc["packets"] for qdisc in used if qdisc["kind"] == "tbf"] == [1]
    assert "give $GMANET_NETWORK as NETWORK" in (tmp_path / "unscaled").read_text()
    before, after = (sorted((tmp_path / name).read_text().splitlines()) for name in ("before", "after"))
    assert before == after != []
