"""The emulated network, and all that can be done to it. It lives inside the lab's namespaces."""

import os
import signal
import subprocess
import sys
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import RemoteController

from ...allocation import InputError, MachineError, Network, Plan
from ...allocation.errors import unknown
from ...allocation.units import check_positive, check_range
from ...controller.links import link_name
from ...devices.bridge import Bridge
from ...devices.programs import run
from ...domains.cutting import named_domains
from ...enforcement.pipeline import COOKIE
from ...topologies.mininet import NetworkTopo, device_name, node_names
from ..domains.prediction import SplitPlan, plan_for_lab, predict
from ..linux import FIRST, LAB_VARIABLE, SECOND, THIRD, wait_until
from ..options import LabOptions
from ..traffic.probe import Probe
from ..traffic.scale import Speed
from ..traffic.streams import MIN_FRAME_BYTES, Measurement, Stream
from .bridges import mininet_bridges
from .daemons.controller_process import OPENFLOW_PORT
from .daemons.controllers import Controllers
from .daemons.operators import Operators
from .daemons.ovs import PrivateOpenVSwitch
from .daemons.wiretap import Wiretap
from .handle import SYNC_TIMEOUT_S
from .link_checks import LinkChecks
from .lying import drop_meters_and_forge, stop_forging
from .measuring import Traffic
from .prompt import LabSwitch, Prompt
from .queues import Queues
from .switches import Switches
from .wires import Wires

# On a tmpfs that only the lab sees, and that also hides the sockets of a system Open vSwitch.
_FOLDER = Path("/run/openvswitch")
# How long the prompt waits for a switch that it has started.
# Nothing listens there, on the lab's own loopback. A bridge that loses its last controller loses its rules.
_NO_CONTROLLER = "tcp:127.0.0.1:1"
_RESTART_TIMEOUT_S = 60

_Item = TypeVar("_Item")


class _LateController(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """The controller starts after the switches."""


class Emulation:
    """Carries out the calls of a `Lab`, whose methods of the same names say what each does."""

    def build(self, network: Network, options: LabOptions) -> None:
        self._network, self._options = network, options
        self._traffic: Traffic | None = None
        self._wiretap: Wiretap | None = None
        for switch in options.apart:
            _check_name("switch", switch, network.switch_by_name)
        if options.apart and named_domains(network):
            raise InputError("a lab with domains has no switches apart: leave out one of the two")
        _furnish_namespaces()
        # For `gmanet host` on the lab's hosts: the network at the lab's scale, and that it is in a lab.
        os.environ.update({"GMANET_NETWORK": str(_FOLDER / "network.yaml"), LAB_VARIABLE: "1"})
        # On machines of their own, switches would wait neither for other switches nor for the controller.
        for_shared, for_controller = (SECOND, THIRD) if options.apart else (FIRST, FIRST)
        shared = PrivateOpenVSwitch(_FOLDER, niceness=for_shared)
        try:
            self._probe = Probe(options.datapath)
        except MachineError as error:
            if options.datapath == "user":
                raise
            cure = "Run: sudo modprobe openvswitch"
            raise MachineError(f"the kernel datapath is not available ({error}). {cure}") from None
        shared.enlarge_buffers()
        self._idle_speed = self._probe.frames_per_second()
        setLogLevel("warning")
        Mininet.inited = True  # Its initialisation would change limits of the whole machine.
        aliases = node_names(network)
        self._mininet = Mininet(
            NetworkTopo(network, shaped=False),
            switch=partial(
                LabSwitch, datapath=options.datapath, apart={aliases[name] for name in options.apart}
            ),
            controller=partial(_LateController, port=OPENFLOW_PORT),
        )
        self._nodes = {name: self._mininet[alias] for name, alias in aliases.items()}
        self._switches = Switches(network, self._nodes, shared, options.apart)
        self._wires = Wires(network, self.device, lambda switch: self._switches.of(switch).pid)
        self._mininet.start()
        self._checks = LinkChecks(network, options.bfd_interval_s, self.device, self._switches)
        self._bridges: list[Bridge] = []
        self._switches.leave_queues_alone()
        self._checks.hold()
        self._switches.enlarge_buffers()
        self._controller = (
            Operators(_FOLDER, options.controller_args, network, self.device)
            if named_domains(network)
            else Controllers(_FOLDER, options.controller_args, network.switch_by_name, for_controller)
        )
        self._pointed_at: dict[str, list[str]] = {}
        self._reconnecting = len(network.switches)
        self._metered = options.meters
        self._background: list[subprocess.Popen[str]] = []

    def delays_refused(self) -> str:
        return self._wires.refusal

    def speed(self) -> Speed:
        return Speed(self._idle_speed, self._probe.frames_per_second())

    def start(self, scale: float | Fraction) -> None:
        network = self._network.scaled(scale)
        self._plan, self._metered = plan_for_lab(network), self._options.meters
        self._controller.write(network)
        if isinstance(self._controller, Operators):
            self._controller.stop()  # Its pacers would meddle with the new queues.
        else:
            self.start_controller(wait=False)
        self._queues = Queues(self._plan, self._nodes, self._options.datapath)
        if isinstance(self._controller, Operators):
            self.start_controller(wait=False)
        plans = self._plan.own_plans.values() if isinstance(self._plan, SplitPlan) else [self._plan]
        self._bridges = [
            bridge
            for plan in plans
            for bridge in mininet_bridges(plan, self.aliases(), self.device, self._options.datapath)
        ]
        self._checks.release()
        self.check_queues()
        self._connect()

    def check_queues(self) -> list[str]:
        return self._switches.inspect(self._bridges)

    def plan(self) -> Plan:
        return self._plan

    def aliases(self) -> dict[str, str]:
        return {name: node.name for name, node in self._nodes.items()}

    def apart(self) -> tuple[str, ...]:
        return self._options.apart

    def device(self, node: str, port: int) -> str:
        _check_name("switch or host", node, self._nodes)
        if port not in self._network.port_index.get(node, (0,)):
            raise InputError(f"{node!r} has no port {port!r}")
        return device_name(self._nodes[node].name, port)

    def spawn(self, node: str, argv: Sequence[str]) -> int:
        _check_name("switch or host", node, self._nodes)
        if not argv:
            raise InputError("name a program to run")
        own = self._switches.of(node).variables if node in self._network.switch_by_name else {}
        self._background.append(
            self._nodes[node].popen(list(argv), stdin=subprocess.DEVNULL, text=True, env=os.environ | own)
        )
        return len(self._background) - 1

    def wait(self, handle: int, timeout_s: float = 60) -> subprocess.CompletedProcess[str]:
        process = _item("spawned program", handle, self._background)
        try:
            out, err = process.communicate(timeout=timeout_s)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            out, err = process.communicate()
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    def ofctl(self, switch: str, command: str, *args: str) -> str:
        _check_name("switch", switch, self._network.switch_by_name)
        return self._switches.ofctl(switch, command, *args)

    def set_link(self, index: int, up: bool) -> float:
        link = _item("link", index, self._network.links)
        self._checks.disturbed(index % len(self._network.links))
        before = self._switches.set_device(self.device(link.a, link.a_port), up)
        self._wires.pass_on_carrier(index % len(self._network.links), up)
        return before

    def set_control(self, switch: str, up: bool) -> None:
        _check_name("switch", switch, self._network.switch_by_name)
        self._switches.point({switch: self._pointed_at[switch] if up else [_NO_CONTROLLER]})

    def silence_link(self, index: int, silent: bool = True, punctually: bool = False) -> float:
        _item("link", index, self._network.links)
        return self._checks.silence(index % len(self._network.links), silent, punctually)

    def bfd_interval_s(self) -> float | None:
        return self._options.bfd_interval_s

    def set_bfd_interval(self, index: int, interval_s: float | None) -> None:
        _item("link", index, self._network.links)
        self._checks.set_interval(index, interval_s)

    def keep_bfd_calm(self, wanted: bool) -> None:
        self._checks.keep_calm(wanted)
        if wanted and self._options.bfd_interval_s:
            self.wait_for_links()

    def wait_for_links(self, timeout_s: float = SYNC_TIMEOUT_S) -> None:
        def missed() -> list[str]:
            links = self.status()["links"]
            intact = {link_name(self._network.links[index]) for index in self._checks.intact()}
            return [link["name"] for link in links if not link["used"] and link["name"] in intact]

        self.wait_in_sync(timeout_s)
        if missed():
            if not wait_until(lambda: not missed(), timeout_s, every_s=0.1):
                raise MachineError(f"after {timeout_s:g} s, routes still avoid {', '.join(missed())}")
            self.wait_in_sync(timeout_s)

    def restart_vswitchd(self) -> None:
        self._checks.hold()
        self._switches.restart()
        self._probe.install()
        self._switches.enlarge_buffers()
        self._checks.release()
        self.check_queues()

    def kill_controller(self, domain: str | None = None) -> None:
        if domain is None:
            self._controller.kill()
        else:
            self._operators().kill(domain)

    def start_controller(self, wait: bool = True, domain: str | None = None) -> None:
        if domain is None:
            self._controller.start(self._metered)
            self._reconnecting = len(self._network.switches)
        else:
            self._operators().start(self._metered, domain)
            self._reconnecting = len(self._operators().member(domain).domain.network.switches)
        if wait:
            self.wait_in_sync()

    def use_standby(self, wanted: bool) -> None:
        self._controllers().use_standby(wanted)
        self.start_controller(wait=False)
        self._connect()

    def kill_leader(self) -> float:
        return self._controllers().stop_leader(freeze=False)

    def freeze_leader(self) -> float:
        return self._controllers().stop_leader(freeze=True)

    def revive_controllers(self) -> None:
        self._controllers().revive()

    def wait_for_leader(self, timeout_s: float) -> float:
        return self._controllers().wait_for_leader(timeout_s)

    def set_etcd(self, up: bool) -> None:
        if up:
            self._controllers().etcd.start()
        else:
            self._controllers().etcd.kill()

    def statuses(self) -> list[dict[str, Any] | None]:
        return self._controller.statuses()

    def domain_addresses(self) -> dict[str, tuple[str, str]]:
        members = map(self._operators().member, names := dict.fromkeys(named_domains(self._network).values()))
        return {
            name: (str(each.file), each.controller.http) for name, each in zip(names, members, strict=True)
        }

    def routes(self, domain: str) -> dict[str, Any]:
        return self._operators().member(domain).routes()

    def start_lying(self, domain: str) -> Plan:
        liar = self._operators().member(domain)
        plan = predict(self._plan.network, liar=domain)
        liar.lie(plan.lies)
        drop_meters_and_forge(plan.network, liar.domain, self.ofctl)
        self.wait_in_sync()
        return plan

    def stop_lying(self, domain: str) -> None:
        stop_forging(self._operators().member(domain).domain, self.ofctl)
        self.start_controller(domain=domain)

    def _controllers(self) -> Controllers:
        if isinstance(self._controller, Operators):
            raise InputError("a lab with domains has no standby")
        return self._controller

    def _operators(self) -> Operators:
        if isinstance(self._controller, Controllers):
            raise InputError("this lab has no domains: open it with LabOptions(domains=...)")
        return self._controller

    def _connect(self) -> None:
        """Bring the switches in sync with controllers that have just been started."""
        if self._pointed_at != self._controller.targets:
            self._controller.wait_listening(SYNC_TIMEOUT_S)
            self._point()
        self.wait_in_sync()

    def _point(self) -> None:
        self._pointed_at = self._controller.targets
        self._switches.point(self._pointed_at)

    def use_meters(self, wanted: bool) -> bool:
        if (metered := wanted and self._options.meters) != self._metered:
            self._metered = metered
            self.start_controller()
        return metered

    def fill_buckets(self) -> None:
        self._switches.fill_buckets()

    def trace(self, packets: Sequence[tuple[str, str]]) -> list[str]:
        for switch, _ in packets:
            _check_name("switch", switch, self._network.switch_by_name)
        return self._switches.trace(packets)

    def datapath(self) -> str:
        return self._options.datapath

    def metered(self) -> bool:
        return self._metered

    def reload(self, network: Network | str, wait: bool = True) -> None:
        self._controller.write(network)
        self._controller.hang_up()
        if wait:
            self.wait_in_sync()

    def wait_in_sync(self, timeout_s: float = SYNC_TIMEOUT_S) -> None:
        self._controller.wait_in_sync(timeout_s)
        self._switches.settle()
        self._checks.hurry()

    def status(self) -> dict[str, Any]:
        return self._controller.status()

    def controller_log(self) -> str:
        return self._controller.log()

    def start_wiretap(self) -> None:
        self._wiretap = self._switches.wiretap()

    def finish_wiretap(self) -> int:
        wiretap, self._wiretap = self._wiretap, None
        if not wiretap:
            raise InputError("no wiretap is running: call start_wiretap first")
        return wiretap.finish(self._reconnecting)

    def start_traffic(self, streams: Sequence[Stream], duration_s: float, pcap: Path | None = None) -> None:
        check_positive("the duration", duration_s)
        for host in (end for stream in streams for end in (stream.src, stream.dst)):
            _check_name("host", host, self._network.host_by_name)
        for stream in streams:
            check_range(
                "a stream's frame_bytes", stream.frame_bytes, MIN_FRAME_BYTES, self._network.max_frame_bytes
            )
        self._traffic = Traffic(self._plan, self._nodes, self._switches, self._probe, self._queues)
        self._checks.count_alarms()
        self._traffic.start(streams, duration_s, pcap)

    def finish_traffic(self, stop: bool = False) -> Measurement:
        traffic, self._traffic = self._traffic, None
        if not traffic:
            raise InputError("no traffic is running: call start_traffic first")
        measurement = traffic.finish(stop, self._wires.longest_delay_s)
        return replace(measurement, false_alarms=self._checks.false_alarms())

    def prompt(self) -> None:
        setLogLevel("output")
        ignoring = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            Prompt(self._mininet, self._settle)
        finally:
            signal.signal(signal.SIGINT, ignoring)
            sys.stdout.flush()

    def _settle(self) -> None:
        """After a switch has started at the prompt. The controller may not even have missed it yet."""
        if not self._switches.all_started():
            return
        if isinstance(self._controller, Operators):  # Mininet knows only of one controller.
            self._point()
        self._switches.limit_packet_ins()
        self._checks.hold()
        self._checks.release()
        self.check_queues()
        for switch in self._network.switch_by_name:
            wait_until(partial(self._has_flows, switch), _RESTART_TIMEOUT_S, every_s=0.1)
        self.wait_for_links(_RESTART_TIMEOUT_S)
        self._switches.enlarge_buffers()

    def _has_flows(self, switch: str) -> bool:
        return f"cookie={COOKIE >> 48:#x}" in self.ofctl(switch, "dump-flows")


def _check_name(kind: str, name: str, names: Collection[str]) -> None:
    if name not in names:
        raise InputError(unknown(kind, name, names))


def _item(kind: str, index: int, items: Sequence[_Item]) -> _Item:
    try:
        return items[index]
    except (IndexError, TypeError):
        raise InputError(f"there is no {kind} {index!r}: the lab has {len(items)}, counted from 0") from None


def _furnish_namespaces() -> None:
    run("mount", "-t", "sysfs", "sysfs", "/sys")
    run("mount", "-t", "tmpfs", "tmpfs", str(_FOLDER if _FOLDER.is_dir() else _FOLDER.parent))
    _FOLDER.mkdir(exist_ok=True)
    run("ip", "link", "set", "lo", "up")
    # Router solicitations would show in the counts.
    if (ipv6 := Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")).exists():
        ipv6.write_text("1")
