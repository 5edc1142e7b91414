"""Switches that reboot, come back with old rules, or are slow to drop cached flows, on real Open vSwitch."""

import re
import time
from dataclasses import replace

import pytest
from dummy_switches import eventually
from small_networks import MBPS, funnel, wired

from gmanet.allocation import Explicit, build_network

pytestmark = pytest.mark.lab


def delivered(ovs, src, dst, frames=10, size=200):
    """How many marked frames arrive, once all have been taken in and no more do."""

    def count(host, direction):
        shown = ovs.ofctl("dump-ports", host.switch, host.port)
        return int(re.search(rf"{direction} pkts=\d+, bytes=(\d+)", shown)[1])

    frame = (
        f"eth(src={src.mac},dst={dst.mac}),eth_type(0x0800),"
        f"ipv4(src={src.address},dst={dst.address},proto=17,tos=184,ttl=64,frag=no),udp(src=1,dst=2)"
    )
    sent, counts = count(src, "rx"), [count(dst, "tx")]
    ovs.run(
        "ovs-appctl", "netdev-dummy/receive", f"{src.switch}-{src.port}", *[frame, "--len", size] * frames
    )
    eventually(lambda: count(src, "rx") == sent + frames * size)
    while len(counts) < 3 or counts[-1] != counts[-2]:
        time.sleep(0.1)
        counts.append(count(dst, "tx"))
    return (counts[-1] - counts[0]) // size  # The controller's small questions to the host make no frame.


@pytest.mark.untimed
def test_paths_stay_off_a_rebooted_switch_until_it_has_its_rules(ovs, controller, serve):
    network = wired("a-b b-c a-d d-e e-c", "x@a y@c")
    serve(network, "--hold-down", "0.1")
    ends = [(out.peer, out.peer_port) for out in network.interfaces["b"]]
    ovs.point("b", None)
    ovs.ofctl("del-flows", "b")
    for up in (False, True):
        for switch, port in ends:
            ovs.set_port(switch, port, up)
        status = controller.until(
            lambda s, up=up: len(s["links_down"]) == 2 * (not up) and s["problems"] == ["b: not connected"]
        )
    assert [link["used"] for link in status["links"]] == [False, False, True, True, True]
    assert delivered(ovs, *network.hosts) == 10
    ovs.point("b", f"tcp:{controller.listen}")
    controller.until_in_sync()
    assert controller.paths()[0]["switches"] == ["a", "b", "c"]
    assert delivered(ovs, *network.hosts) == 10


@pytest.mark.untimed
def test_a_switch_that_is_put_back_is_best_effort_until_it_is_lowered(ovs, controller, serve):
    network = funnel(8, 2)
    ha, _, hz, *_ = network.hosts
    middle = replace(network.switch_by_name["m"], policy=Explicit({("b", "z"): 10 * MBPS}))
    serve(network)
    ovs.point("a", None)
    controller.until_problem("a: not connected")
    controller.reload(build_network([middle, *network.switches[2:]], network.links[1:], network.hosts[1:]))
    controller.until_in_sync()
    controller.reload(funnel(1, 9))
    controller.until(lambda status: status["reload"]["succeeded"] == 2 and not status["policy_change"])
    assert (ovs.rates("a"), ovs.rates("b"), delivered(ovs, ha, hz)) == ([8000], [9000], 10)
    demoting = r"n_packets=(\d+).*in_port=1,.*actions=set_field:0->ip_dscp,set_queue:0"
    eventually(lambda: re.findall(demoting, ovs.ofctl("dump-flows", "m", "table=0")) == ["10"])
    ovs.point("a", f"tcp:{controller.listen}")
    controller.until_in_sync()
    assert (ovs.rates("a"), ovs.rates("b"), delivered(ovs, ha, hz)) == ([1000], [9000], 10)
    assert re.findall(demoting, ovs.ofctl("dump-flows", "m", "table=0")) == ["10"]


def test_a_cached_flow_stays_metered_while_revalidation_is_late(ovs, controller, serve):
    network = wired("a-b", capacity=16_000)
    serve(network, "--cache-wait", "60")
    assert delivered(ovs, *network.hosts, 60, 1000) < 10
    ovs.run("ovs-appctl", "revalidator/pause")
    controller.reload(replace(network, paths=replace(network.paths, pairs=(("hb", "ha"),))))
    controller.until_problem("a: it keeps 1 unused meters until its cached flows have expired")
    time.sleep(0.5)
    assert delivered(ovs, *network.hosts, 60, 1000) < 10
    ovs.run("ovs-appctl", "revalidator/resume")
    eventually(lambda: delivered(ovs, *network.hosts, 60, 1000) == 60)
