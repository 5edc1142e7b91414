"""Five bridges as an operator might have built them, with static flows, in the namespaces of an idle lab.

    x --- north === east --- south --- y
            |         |        |
    w --- west ----- hub ------+

`===` is two cables. z is on hub, and `quiet`, on east, never sends. The flows join x with y, and z with w.
"""

import sys
from contextlib import contextmanager

from gmanet import Host, Switch, build_network
from gmanet.harness.lab import open_idle_lab

GMANET = (sys.executable, "-m", "gmanet.cli")
# East has the dpid that Open vSwitch makes of its MAC address.
DPIDS = {"north": 0xFEED_0000_0000_00AB, "east": None, "south": 1, "west": 0x1_0000_0001, "hub": 77}
CABLES = [
    (("north", 7), ("east", 40)),
    (("north", 3), ("east", 2)),
    (("east", 513), ("south", 9)),
    (("north", 65000), ("west", 1)),
    (("west", 12), ("hub", 12)),
    (("east", 5), ("hub", 4)),
    (("hub", 64), ("south", 2)),
]
HOSTS = {
    "x": ("north", 21, "192.168.7.21"),
    "y": ("south", 1, "192.168.7.3"),
    "z": ("hub", 300, "192.168.7.130"),
    "w": ("west", 8, "192.168.7.8"),
    "quiet": ("east", 11, "192.168.7.99"),
}
PATCHED = {"north": (21, 7), "east": (40, 513), "south": (9, 1), "hub": (300, 12), "west": (12, 8)}
# Prints the process that holds the host's namespace.
HOST = """
unshare --net sleep 900 </dev/null >/dev/null 2>&1 &
until [ "$(readlink /proc/$!/ns/net)" != "$(readlink /proc/$$/ns/net)" ]; do sleep 0.01; done
nsenter --net --target $! sysctl -qw net.ipv6.conf.default.disable_ipv6=1
ip link add {device} type veth peer name eth0 address {mac} netns $!
nsenter --net --target $! sh -ec 'ip address add {address}/24 dev eth0; ip link set eth0 up'
echo $!
"""


def device(bridge, port):
    return f"{bridge[0]}{port}.lan"


def mac(host):
    return f"02:aa:00:00:00:{list(HOSTS).index(host) + 1:02x}"


def script():
    yield "ovs-vsctl del-br spare -- del-br probe-bridge"
    yield "sysctl -qw net.ipv6.conf.default.disable_ipv6=1"
    for a, b in CABLES:
        yield f"ip link add {device(*a)} type veth peer name {device(*b)}"
    for name, (bridge, port, address) in HOSTS.items():
        yield HOST.format(device=device(bridge, port), mac=mac(name), address=address)
    words = []
    for bridge, dpid in DPIDS.items():
        words += [f"add-br {bridge} -- set Bridge {bridge} datapath_type=netdev fail_mode=secure"]
        words += [f"set Bridge {bridge} other_config:datapath-id={dpid:016x}"] if dpid else []
    for bridge, port in [*(end for cable in CABLES for end in cable), *(host[:2] for host in HOSTS.values())]:
        name = device(bridge, port)
        yield f"ip link set {name} up"
        words += [f"add-port {bridge} {name} -- set Interface {name} ofport_request={port}"]
    words += ["add-port hub mgmt -- set Interface mgmt type=internal ofport_request=900"]
    yield "ovs-vsctl " + " -- ".join(words)
    for bridge, (a, b) in PATCHED.items():
        for source, target in ((a, b), (b, a)):
            yield f"ovs-ofctl add-flow {bridge} in_port={source},actions=output:{target}"


class HandBuilt:
    def __init__(self, lab):
        self.lab = lab
        self._pids = dict(zip(HOSTS, self.output("sh", "-ec", "\n".join(script())).split(), strict=True))

    def on(self, host):
        """The words that run a command on a host."""
        return "nsenter", "--net", "--target", self._pids[host]

    def run(self, *argv):
        return self.lab.run("spare", list(map(str, argv)), timeout_s=180)

    def output(self, *argv):
        done = self.run(*argv)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def spawn(self, *argv):
        return self.lab.spawn("spare", list(map(str, argv)))

    def identities(self):
        """The dpids and port numbers in use."""
        tables = (("Bridge", "name,datapath_id"), ("Interface", "name,ofport"))
        shown = (
            self.output("ovs-vsctl", "-f", "csv", f"--columns={names}", "list", table)
            for table, names in tables
        )
        return sorted("".join(shown).splitlines())

    def flows(self):
        return [sorted(self.output("ovs-ofctl", "--no-stats", "dump-flows", name).split()) for name in DPIDS]

    def state(self):
        """All that a survey must leave alone."""
        others = (
            "ovs-vsctl get Open_vSwitch . next_cfg -- show; ip -d link; tc qdisc; wc -l </proc/net/packet"
        )
        return self.identities(), self.flows(), self.output("sh", "-ec", others)


@contextmanager
def hand_built():
    with open_idle_lab(build_network([Switch("spare")], [], [Host("idle", "spare", 10**6, 10**6)])) as lab:
        yield HandBuilt(lab)
