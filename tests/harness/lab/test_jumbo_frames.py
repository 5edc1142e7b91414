"""An MTU of 9000 in the lab, on a path whose 100 ms of burst are less than one frame."""

import re

import pytest

from gmanet import Host, Link, Switch, build_network
from gmanet.harness import open_lab

pytestmark = pytest.mark.lab


def test_a_marked_packet_of_9000_bytes_passes_a_path_of_500_kbps():
    hosts = [Host("left", "a", 10**7, 10**7), Host("right", "b", 10**7, 10**7)]
    links = [Link("a", "b", 500_000, 500_000)]
    with open_lab(build_network([Switch("a"), Switch("b")], links, hosts, mtu=9000)) as lab:
        assert {path.meter_kbps for path in lab.plan().paths} == {500}
        lab.fill_buckets()
        ping = ["ping", "-c", "3", "-i", "0.3", "-W", "2", "-Q", "0xb8", "-M", "do", "-s", "8972", "10.0.0.2"]
        done = lab.run("left", ping)
        assert " 3 received" in done.stdout, done.stdout + done.stderr
        queues = lab.run("a", ["tc", "-s", "qdisc", "show", "dev", lab.device("a", 2)]).stdout
        assert re.search(rf"bfifo .*\n Sent {3 * 9014} bytes 3 pkt", queues), queues
