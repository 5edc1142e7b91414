"""Measuring a Mininet and a controller that are not gmanet's.

    sudo pytest -s examples/test_own_controller.py

Two hosts each send 3 Mbps to a third, over a link of 4 Mbps. One marks its packets with DSCP 46.
The controller has no QoS, so both lose about a third.
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import Topo

from gmanet import Host, LabOptions, Link, Stream, Switch, build_network
from gmanet.harness.own_mininet import isolated, measure

CONTROLLER = [sys.executable, str(Path(__file__).with_name("learning_switch.py"))]
SECONDS = 3
STREAMS = [
    Stream.at_rate("h1", "h3", dscp=46, rate_bps=3e6, duration_s=SECONDS, jitter_seed=1),
    Stream.at_rate("h2", "h3", dscp=0, rate_bps=3e6, duration_s=SECONDS, jitter_seed=2),
]


class Bottleneck(Topo):
    def build(self):
        s1, s2 = self.addSwitch("s1"), self.addSwitch("s2")
        for host, switch in (("h1", s1), ("h2", s1), ("h3", s2)):
            self.addLink(self.addHost(host), switch)
        self.addLink(s1, s2, bw=4)


def check_that_marking_gains_nothing(measured):
    marked, unmarked = (outcome.lost / outcome.sent for outcome in measured.outcomes)
    print(f"lost: {marked:.1%} of the marked frames, and {unmarked:.1%} of the unmarked")
    assert measured.offered_share >= 0.98
    assert not measured.overflowed
    assert min(marked, unmarked) > 0.2
    assert marked == pytest.approx(unmarked, abs=0.1)


@pytest.mark.lab
def test_your_own_mininet():
    def experiment():
        subprocess.Popen(CONTROLLER)
        switch = partial(OVSSwitch, datapath="user")  # With the kernel's module, the default one works too.
        net = Mininet(Bottleneck(), switch, link=TCLink, controller=partial(RemoteController, port=6653))
        net["s1"].cmd("ip link set s1-eth3 txqueuelen 30")  # TCLink takes its queue's length from this.
        net.start()
        assert net.waitConnected(timeout=30, delay=0.1)
        net.pingAll(timeout=5)  # So that the switches learn where the hosts are.
        return measure(net, STREAMS, SECONDS)

    # Open vSwitch, Mininet and the controller run in namespaces of their own, and end with the call.
    check_that_marking_gains_nothing(isolated(experiment))


def test_your_own_controller_in_the_lab(gmanet_lab):
    hosts = [Host(name, switch, 20e6, 20e6) for name, switch in (("h1", "s1"), ("h2", "s1"), ("h3", "s2"))]
    network = build_network([Switch("s1"), Switch("s2")], [Link("s1", "s2", 4e6, 4e6)], hosts)
    lab = gmanet_lab(network, LabOptions(controller=CONTROLLER, buffer_s=0.1))
    for host in ("h1", "h2"):
        assert lab.run(host, ["ping", "-c1", "h3"]).returncode == 0
    check_that_marking_gains_nothing(lab.measure(STREAMS, SECONDS))
