"""The parts of the emulated network. They live inside the lab's namespaces, where a `Lab` works on them."""

import os
import subprocess
from functools import partial
from pathlib import Path

from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import RemoteController

from ...allocation import InputError, MachineError, Network, Plan
from ...devices.bridge import Bridge
from ...devices.programs import run
from ...domains.cutting import named_domains
from ...topologies.mininet import NetworkTopo, device_name, node_names
from ..domains.prediction import SplitPlan
from ..linux import FIRST, LAB_VARIABLE, SECOND, THIRD
from ..options import LabOptions
from ..traffic.probe import Probe
from .bridges import mininet_bridges
from .calls.base import check_name
from .daemons.controller_process import OPENFLOW_PORT
from .daemons.controllers import Controllers
from .daemons.operators import Operators
from .daemons.ovs import OPENFLOW_VERSIONS, PrivateOpenVSwitch
from .daemons.own_controller import OwnController
from .daemons.wiretap import Wiretap
from .isolation import FOLDER, furnish_namespaces
from .link_checks import LinkChecks
from .link_queues import Queues
from .measuring import Traffic
from .prompt import LabSwitch
from .switches import Switches
from .wires import Wires

_HOSTS_FILE = Path("/etc/hosts")


class _LateController(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """The controller starts after the switches."""


class Emulation:
    """Open vSwitch and Mininet, started. It has `plan` and `queues` once the lab has a scale."""

    plan: Plan
    queues: Queues

    def __init__(self, network: Network, options: LabOptions) -> None:
        self.network, self.options, self.aliases = network, options, node_names(network)
        self.has_domains = bool(named_domains(network))
        for switch in options.apart:
            check_name("switch", switch, network.switch_by_name)
        if options.apart and self.has_domains:
            raise InputError("a lab with domains has no switches apart: leave out one of the two")
        if options.controller and self.has_domains:
            raise InputError("your own controller cannot run a network whose switches name their domains")
        furnish_namespaces()
        _name_hosts(network, self.aliases)
        # For `gmanet host` on the lab's hosts: the network at the lab's scale, and that it is in a lab.
        os.environ.update({"GMANET_NETWORK": str(FOLDER / "network.yaml"), LAB_VARIABLE: "1"})
        # On machines of their own, switches would wait neither for other switches nor for the controller.
        for_shared, for_controller = (SECOND, THIRD) if options.apart else (FIRST, FIRST)
        shared = PrivateOpenVSwitch(FOLDER, niceness=for_shared)
        self.probe = _probe(options.datapath)
        shared.enlarge_buffers()
        self.idle_speed = self.probe.frames_per_second()
        setLogLevel("warning")
        Mininet.inited = True  # Its initialisation would change limits of the whole machine.
        apart = {self.aliases[name] for name in options.apart}
        self.mininet = Mininet(
            NetworkTopo(network, shaped=False),
            switch=partial(LabSwitch, datapath=options.datapath, apart=apart),
            controller=partial(_LateController, port=OPENFLOW_PORT),
        )
        self.nodes = {name: self.mininet[alias] for name, alias in self.aliases.items()}
        self.switches = Switches(network, self.nodes, shared, options.apart)
        self.wires = Wires(network, self.device, lambda switch: self.switches.of(switch).pid)
        bfd_interval_s = options.bfd_interval_s
        if options.controller:
            bfd_interval_s = bfd_interval_s or 0
            for switch in self.mininet.switches:
                switch.protocols = OPENFLOW_VERSIONS
        self.mininet.start()
        self.checks = LinkChecks(network, bfd_interval_s, self.device, self.switches)
        self.switches.leave_queues_alone()
        self.checks.hold()
        self.switches.enlarge_buffers()
        self.controller = self._make_controller(for_controller)
        self.bridges: list[Bridge] = []
        self.pointed_at: dict[str, list[str]] = {}
        self.reconnecting = len(network.switches)
        self.metered = options.meters
        self.programs: list[subprocess.Popen[str]] = []
        self.traffic: Traffic | None = None
        self.wiretap: Wiretap | None = None

    def _make_controller(self, niceness: int) -> Controllers | Operators | OwnController:
        switches, options = self.network.switch_by_name, self.options
        if options.controller:
            return OwnController(FOLDER, options.controller, switches, niceness)
        if self.has_domains:
            return Operators(FOLDER, options.controller_args, self.network, self.device)
        return Controllers(FOLDER, options.controller_args, switches, niceness)

    @property
    def controllers(self) -> Controllers:
        """The controller and its standby, in a lab without domains."""
        if not isinstance(self.controller, Controllers):
            raise InputError("a lab with domains, or with your own controller, has no standby")
        return self.controller

    @property
    def operators(self) -> Operators:
        """The controllers of a lab with domains."""
        if not isinstance(self.controller, Operators):
            raise InputError("this lab has no domains: open it with LabOptions(domains=...)")
        return self.controller

    def device(self, node: str, port: int) -> str:
        """The Linux interface on a port of a switch, or on port 0 of a host."""
        check_name("switch or host", node, self.aliases)
        if port not in self.network.port_index.get(node, (0,)):
            raise InputError(f"{node!r} has no port {port!r}")
        return device_name(self.aliases[node], port)

    def shape(self) -> None:
        """Give the links the queues of `plan`."""
        datapath = self.options.datapath
        self.queues = Queues(self.plan, self.nodes, self.options)
        if self.options.queue_kind != "planned" or self.options.controller:
            return  # There is nothing to check the queues against, or nobody to tell.
        plans = self.plan.own_plans.values() if isinstance(self.plan, SplitPlan) else [self.plan]
        self.bridges = [
            bridge for plan in plans for bridge in mininet_bridges(plan, self.aliases, self.device, datapath)
        ]

    def new_traffic(self) -> Traffic:
        """A measurement that has not started yet."""
        return Traffic(self.plan, self.nodes, self.switches, self.probe, self.queues)


def _probe(datapath: str) -> Probe:
    try:
        return Probe(datapath)
    except MachineError as error:
        if datapath == "user":
            raise
        cure = "Run: sudo modprobe openvswitch"
        raise MachineError(f"the kernel datapath is not available ({error}). {cure}") from None


def _name_hosts(network: Network, aliases: dict[str, str]) -> None:
    """Cover /etc/hosts, for the lab alone. A name that the file cannot hold is left with its alias."""
    lines = ["127.0.0.1 localhost", "::1 localhost"]
    for host in network.hosts:
        fits = host.name.split() == [host.name] and "#" not in host.name
        names = dict.fromkeys([host.name if fits else aliases[host.name], aliases[host.name]])
        lines.append(" ".join([host.address, *names]))
    if os.uname().nodename not in aliases:  # sudo, for one, looks the machine's own name up.
        lines.append(f"127.0.1.1 {os.uname().nodename}")
    if _HOSTS_FILE.exists():
        (own := FOLDER / "hosts").write_text("\n".join([*lines, ""]), encoding="utf-8")
        run("mount", "--bind", str(own), str(_HOSTS_FILE))
