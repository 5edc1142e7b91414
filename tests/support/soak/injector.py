"""Making the soak's faults in a lab that has a standby."""

import re
import sys
import time

from gmanet.harness.lab.daemons.controller_process import HTTP_PORTS

from .schedule import events, file_under

# Opens 1,030 connections to each controller of the lab, says nothing on them, and prints how many were taken.
_IDLE_CLIENT = """
import resource, select, socket, sys, time
end = time.monotonic() + float(sys.argv[1])
resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))
lines, poll = [], select.poll()
for address in sys.argv[2:] * 1030:
    host, port = address.split(":")
    lines.append(line := socket.socket())
    line.setblocking(False)
    line.connect_ex((host, int(port)))
    poll.register(line, select.POLLOUT)
    time.sleep(0.0002)
time.sleep(max(0.2, end - time.monotonic()))
print(sum(not state & select.POLLHUP for _, state in poll.poll(0)))
"""


class Injector:
    """Faults may share a link or a switch, which is then mended only when the last of them ends."""

    def __init__(self, lab):
        self._lab, self._network, self._aliases = lab, lab.plan().network, lab.aliases()
        self._cut, self._unreachable, self._clients = set(), set(), []
        self._controllers = {}
        for switch in self._network.switch_by_name:
            rows = re.findall(r"[\w-]{36}", self._vsctl("get", "Bridge", self._aliases[switch], "controller"))
            self._controllers[switch] = {row: self._vsctl("get", "Controller", row, "target") for row in rows}

    def play(self, faults):
        """Start and end each fault at its time."""
        # Open vSwitch applies the lab's short backoff only to connections that stand when its database
        # changes.
        self._vsctl("set", "Open_vSwitch", ".", f"external_ids:episode={time.time()}")
        start = time.monotonic()
        for at_s, fault, in_force in events(faults):
            time.sleep(max(0, start + at_s - time.monotonic()))
            self._set_connections(in_force)
            self._set_links(in_force)
            self._act(fault, fault in in_force, in_force)

    def idle_connections(self):
        """How many idle connections the controllers have taken in all."""
        results = [self._lab.wait(client) for client in self._clients]
        assert not any(result.returncode for result in results), [result.stderr for result in results]
        return sum(int(result.stdout) for result in results)

    def _act(self, fault, begins, in_force):
        lab = self._lab
        match fault.kind, begins:
            case "silent link", _:
                lab.silence_link(fault.target, begins)
            case "reboot" | "emptied switch", True:
                for command in ("del-flows", "del-meters", "del-groups"):
                    lab.ofctl(fault.target, command)
            case "tampering", True:
                self._tamper(fault.target, fault.detail)
            case "reload" | "removed switch", _:
                lab.reload(file_under(self._network, in_force), wait=False)
            case "killed leader", True:
                lab.kill_leader()
            case "frozen leader", True:
                lab.freeze_leader()
            case "no controller", True:
                lab.kill_controller()
            case "killed leader" | "frozen leader" | "no controller", False:
                lab.revive_controllers()
            case "lost etcd", _:
                lab.set_etcd(up=not begins)
            case "idle HTTP", True:
                argv = [sys.executable, "-S", "-c", _IDLE_CLIENT, str(fault.end_s - fault.start_s)]
                self._clients.append(
                    lab.spawn(
                        self._any_switch, [*argv, *(f"127.0.0.1:{port}" for port in HTTP_PORTS.values())]
                    )
                )

    def _set_links(self, in_force):
        rebooting = {fault.target for fault in in_force if fault.kind == "reboot"}
        cut = {fault.target for fault in in_force if fault.kind == "cut"}
        cut |= {index for index, link in enumerate(self._network.links) if {link.a, link.b} & rebooting}
        for index in sorted(cut ^ self._cut):
            self._lab.set_link(index, up=index not in cut)
        self._cut = cut

    def _set_connections(self, in_force):
        """A bridge with no controller at all would drop its flows, so it gets ones that do not exist."""
        unreachable = {fault.target for fault in in_force if fault.kind in ("reboot", "lost connection")}
        for switch in sorted(unreachable ^ self._unreachable):
            words = []
            for row, target in self._controllers[switch].items():
                nobody = f'"unix:/run/openvswitch/{row}"'
                words += [
                    "--",
                    "set",
                    "Controller",
                    row,
                    f"target={nobody if switch in unreachable else target}",
                ]
            self._vsctl(*words)
        self._unreachable = unreachable

    def _tamper(self, switch, how):
        lab = self._lab
        # Another fault may have emptied the switch.
        meters = re.findall(r"meter=\d+", lab.ofctl(switch, "dump-meters"))
        match how:
            case "meter deleted" if meters:
                lab.ofctl(switch, "del-meter", meters[0])
            case "meter lowered" if meters:
                lab.ofctl(switch, "mod-meter", f"{meters[0]},kbps,burst,band=type=drop,rate=1,burst_size=1")
            case "paths deleted":
                lab.ofctl(switch, "del-flows", "table=1")
            case "transit deleted":
                lab.ofctl(switch, "del-flows", "table=3")
            case "groups deleted":
                lab.ofctl(switch, "del-groups")

    @property
    def _any_switch(self):
        return self._network.switches[0].name

    def _vsctl(self, *words):
        result = self._lab.run(self._any_switch, ["ovs-vsctl", *words])
        assert not result.returncode, result.stderr
        return result.stdout.strip()
