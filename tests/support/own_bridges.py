"""A lab whose bridges and queues come from `gmanet bridge`, and what must hold on it with either datapath."""

import json
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from dummy_switches import eventually

from gmanet.allocation import Host, Switch, build_network
from gmanet.harness import LabOptions, Stream, open_lab
from gmanet.harness.lab import open_idle_lab
from gmanet.topologies import dump_network

CLEARING = Path(__file__).parents[2] / "examples" / "clearing.yaml"
SECONDS = 3


class Machine:
    """The namespace of a lab's switches, as an operator's machine."""

    def __init__(self, lab, file, datapath):
        self.lab, self.file, self.datapath = lab, file, datapath
        self.network = lab.plan().network
        self.bfd_interval = "2s"  # Under QEMU, the kernel datapath's default would take stalls for failures.

    def run(self, *argv):
        return self.lab.run(self.network.switches[0].name, [str(word) for word in argv], timeout_s=300)

    def output(self, *argv):
        done = self.run(*argv)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def bridge(self, switch, *args, environment=()):
        command = ("env", *environment, sys.executable, "-m", "gmanet.cli", "bridge", self.file, switch)
        return self.run(*command, "--datapath", self.datapath, f"--bfd-interval={self.bfd_interval}", *args)

    def apply(self, switch, *args):
        done = self.bridge(switch, *args, "--apply")
        assert done.returncode == 0, done.stderr
        return done.stdout

    def strip(self):
        """Leave the cables alone, with no bridges and no queues."""
        for switch, interfaces in self.network.interfaces.items():
            self.output("ovs-vsctl", "--if-exists", "del-br", switch)
            for interface in interfaces:
                self.run("tc", "qdisc", "del", "dev", self.lab.device(switch, interface.port), "root")
        self.output("ovs-vsctl", "--all", "destroy", "QoS")
        assert "htb" not in self.output("tc", "qdisc", "show")

    def set_up(self):
        self.strip()
        for switch in self.network.switch_by_name:
            self.apply(switch)
        for switch in self.network.switch_by_name:
            eventually(partial(self._has_bfd_in_force, switch))
        self.lab.wait_for_links()

    def _has_bfd_in_force(self, switch):
        """A session is up at one end a frame later than at the other. Only a later check finds that."""
        done = self.bridge(switch, "--check")
        assert done.returncode == 0, done.stderr
        return "BFD is not in force" not in done.stderr

    def guaranteed_buffer_bytes(self, device):
        qdiscs = json.loads(self.output("tc", "-json", "qdisc", "show", "dev", device))
        return next(qdisc["options"]["limit"] for qdisc in qdiscs if qdisc["kind"] == "bfifo")


@contextmanager
def open_machine(network, folder, datapath, **options):
    file = folder / "network.yaml"
    file.write_text(dump_network(network))
    with open_lab(network, LabOptions(datapath, **options)) as lab:
        yield Machine(lab, file, datapath)


def _payments(lab, times):
    paths = [path for path in lab.plan().paths if path.dst == "clearing"]
    return paths, [Stream.at_rate(p.src, p.dst, p.dscp, times * p.meter_kbps * 1000, SECONDS) for p in paths]


def check_paths_are_metered(lab):
    """Both banks start at once at 1.6 times their rates. Returns each one's share of rate * time + burst."""
    paths, streams = _payments(lab, 1.6)
    measured = lab.measure(streams, SECONDS)
    assert measured.offered_share >= 0.98
    assert not any(link.guaranteed.dropped for link in measured.links.values())
    shares = []
    for path, outcome in zip(paths, measured.outcomes, strict=True):
        bits = outcome.received * outcome.stream.frame_bytes * 8
        assert bits >= path.meter_kbps * 1000 * SECONDS
        assert bits <= (path.meter_kbps * (measured.sending_s + measured.stall_s) + path.burst_kbit) * 1000
        shares.append(bits / ((path.meter_kbps * SECONDS + path.burst_kbit) * 1000))
    return shares


def check_guaranteed_traffic_goes_first(lab):
    """The payments take 90% of a link that is flooded at twice its capacity. Returns the three outcomes."""
    _, streams = _payments(lab, 1)
    measured = lab.measure([*streams, Stream.at_rate("internet", "clearing", 0, 20e6, SECONDS)], SECONDS)
    *payments, flood = measured.outcomes
    assert measured.offered_share >= 0.98
    assert [outcome.lost for outcome in payments] == [0, 0]
    # The flood gets the tenth of the link that is left, which is a twentieth of what it sends.
    assert 0.04 < flood.received / flood.sent < 0.08
    return measured.outcomes


def run_own_script(delay="0ms"):
    """The result of own_script.py, in namespaces that have an Open vSwitch and a controller for it."""
    script = Path(__file__).with_name("own_script.py")
    with open_idle_lab(build_network([Switch("spare")], [], [Host("idle", "spare", 10**6, 10**6)])) as lab:
        assert lab.run("spare", ["ovs-vsctl", "del-br", "spare"]).returncode == 0
        # A forwarder as the system starts it, without the lab's larger buffers.
        assert lab.run("spare", ["ovs-appctl", "exit"]).returncode == 0
        fresh = "until ovs-vswitchd --pidfile --detach -vconsole:off >/dev/null 2>&1; do sleep 0.1; done"
        assert lab.run("spare", ["sh", "-c", fresh]).returncode == 0
        lab.spawn(
            "spare",
            [sys.executable, "-m", "gmanet.cli", "controller", f"{script}:Line,{delay}", "--sync-interval=1"],
        )
        done = lab.run("spare", [sys.executable, str(script), delay], timeout_s=180)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
