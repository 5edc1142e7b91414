"""A user's own Mininet script with TCLink, to be run beside a lab's Open vSwitch and `gmanet controller`.

It prints as JSON how marked pings fare beside a flood, before `add_queues` and after it.
"""

import json
import re
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import LinearTopo

PINGS, ARP = 40, 0x0806
FLOOD = """
import socket, time
out, end = socket.socket(type=socket.SOCK_DGRAM), time.time() + 30
while time.time() < end:
    for _ in range(10):
        out.sendto(bytes(1400), ("10.0.0.3", 9))
    time.sleep(0.01)
"""


class Line(LinearTopo):
    def build(self, delay="0ms"):
        super().build(3)
        for a, b, options in self.links(withInfo=True):
            options["bw"] = 2 if self.isSwitch(a) and self.isSwitch(b) else 20
            if options["bw"] == 2 and delay != "0ms":
                options["delay"] = delay


def pings_beside_a_flood(net):
    flood = net["h2"].popen([sys.executable, "-c", FLOOD])

    def queues():
        return net["s2"].cmd("tc -s qdisc show dev s2-eth3")

    assert wait_until(lambda: re.search(r"backlog \S+ \d\d+p", queues()), 10), queues()
    printed = net["h1"].cmd(f"ping -Q 0xb8 -c {PINGS} -i 0.05 -W 1 10.0.0.3")
    flood.kill()
    flood.wait()
    return [float(time_ms) for time_ms in re.findall(r"time=([\d.]+)", printed)]


def announces(arp):
    return arp[28:32] == arp[38:42]


if __name__ == "__main__":
    from gmanet import InputError, load_network
    from gmanet.controller.web.client import fetch_status
    from gmanet.harness.linux import packet_socket, received_frames, wait_until
    from gmanet.harness.own_mininet import add_queues

    Mininet.inited = True  # Its initialisation would change limits of the whole machine.
    controller = partial(RemoteController, port=6653)
    net = Mininet(Line(sys.argv[1]), partial(OVSSwitch, datapath="user"), link=TCLink, controller=controller)
    network = load_network(f"{Path(__file__)}:Line,{sys.argv[1]}")
    net.start()
    assert wait_until(lambda: "cookie" in net["s1"].cmd("ovs-ofctl -O OpenFlow13 dump-flows s1"), 60)
    assert wait_until(lambda: fetch_status("127.0.0.1:9653")["in_sync"], 60)
    result = {}
    try:
        add_queues(net, replace(network, hosts=(replace(network.hosts[0], address="10.0.0.9"),)))
    except InputError as error:
        result["refusal"] = str(error)
    # The controller must have learned Mininet's random MAC addresses, or the flood would prove nothing.
    assert wait_until(lambda: "time=" in net["h1"].cmd("ping -c 1 -W 1 10.0.0.3"), 30)
    result["before"] = pings_beside_a_flood(net)
    with packet_socket("s3-eth1", ARP) as tap:
        add_queues(net, network)
        result["announced"] = [frame[6:12].hex(":") for frame, _ in received_frames(tap) if announces(frame)]

    def macs_in_force():
        return [host["mac"] for host in fetch_status("127.0.0.1:9653")["hosts"]]

    assert wait_until(lambda: macs_in_force() == [host.mac for host in network.hosts], 30)
    result["after"] = pings_beside_a_flood(net)

    def queue_states():
        return {switch["queues"]["state"] for switch in fetch_status("127.0.0.1:9653")["switches"]}

    result["checked"] = wait_until(lambda: queue_states() == {"ok"}, 30)
    result["mac"] = net["h2"].cmd("ip -brief link show h2-eth0").split()[2]
    print(json.dumps(result))
