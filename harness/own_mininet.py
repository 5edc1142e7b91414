"""For a Mininet that the user's own script has built: gmanet's queues, and its test traffic."""

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mininet.node import OVSSwitch

from ..allocation import Host, InputError, MachineError, Network, make_plan
from ..allocation.errors import all_at_once, listed, quoted, unknown
from ..allocation.model.building.assembly import check_deployable
from ..allocation.units import ETHERNET_HEADER_BYTES, MAX_FRAME_BYTES
from ..devices.checks.inspection import inspect
from ..devices.ovsdb_changes import limit_changes
from ..devices.ovsdb_reading import read_database
from ..devices.programs import run
from ..topologies.mininet import link_delays_s, replace_queues, set_mtu
from .lab.bridges import mininet_bridges
from .lab.daemons.ovs import OPENFLOW_VERSIONS, leave_queues_alone
from .lab.isolation import isolated
from .linux import cores_awake, enlarge_buffers, overflowed_frames, packet_sockets_of
from .traffic.clock import WallClock
from .traffic.send_loop import Sender
from .traffic.send_process import Generator
from .traffic.sockets import check_traffic, host_sockets
from .traffic.streams import Measurement, Stream

__all__ = ["add_queues", "isolated", "measure"]

# To a link-local address and of an experimental type: whoever receives it drops it.
_IDLE_FRAME = "0180c200000e02000000000088b5".ljust(120, "0")
_QUIET_S, _LONGEST_DRAIN_S = 1, 120


def add_queues(net: Any, network: Network) -> None:
    """Give every link of a started `Mininet` its capacity and the two queues of `network`'s plan.

    `network` must be the controller's, with its scale and paths. Hosts take its MAC addresses too, and
    announce them. Raises `InputError`, before any change, if the two are not the same network.
    """
    check_deployable(network)
    ends = _interfaces(net, network)
    plan, delays_s = make_plan(network), link_delays_s(network)
    ports = [end for (node, _), end in ends.items() if node in network.switch_by_name]
    names = {switch: end.node.name for (switch, _), end in ends.items()}
    # Here the ports sort by DSCP on either datapath.
    bridges = mininet_bridges(plan, names, lambda switch, port: ends[switch, port].name, "user")
    found = read_database().bridges
    limits = (command for bridge in bridges for command in limit_changes(found[bridge.name]))
    leave_queues_alone((port.name for port in ports), *limits)
    for load in plan.links:
        set_mtu(ends[load.outlet], network.mtu)
        replace_queues(ends[load.outlet], load, network.paths.dscps_in_use, delays_s.get(load.outlet, 0))
    if in_userspace := [port for port in ports if port.node.datapath == "user"]:
        _enlarge_forwarders_buffers(in_userspace[0])
    for host in network.hosts:
        end = ends[host.name, 0]
        # As on a `QuietHost`. TCLink turns checksum offload on.
        end.cmd(f"ethtool -K {end} tx off")
        # Unannounced, the address that the controller has learned would stay in force for seconds.
        end.cmd(f"echo 1 >/proc/sys/net/ipv4/conf/{end}/arp_notify; ip link set {end} address {host.mac}")
        end.mac = host.mac
    inspect(bridges)


def measure(net: Any, streams: Sequence[Stream], duration_s: float, pcap: Path | None = None) -> Measurement:
    """Send streams between the hosts of a started `Mininet`, under any controller, and time each frame.

    Hosts go by Mininet's names, and use their default interface. The call returns when no frame has arrived
    for a second. With `pcap`, what each of the streams' hosts receives goes to `<pcap>-<host>.pcap`.
    """
    streams = listed("the streams", streams, Stream)
    hosts, ends = {host.name: host for host in net.hosts}, {}
    for name in (end for stream in streams for end in (stream.src, stream.dst)):
        if name not in hosts:
            raise InputError(unknown("host", name, hosts))
        if name not in ends:
            ends[name] = hosts[name].defaultIntf()
            if not (ends[name] and ends[name].updateIP() and ends[name].updateMAC()):
                raise InputError(
                    f"{name} has no interface with an IPv4 address: call measure after net.start()"
                )
    # Of a network, the traffic needs only the hosts' addresses.
    addressed = [Host(name, "", 1, 1, address=e.ip, mac=e.mac) for name, e in ends.items()]
    largest = max((stream.max_frame_bytes for stream in streams), default=MAX_FRAME_BYTES)
    network = Network((), tuple(addressed), (), mtu=largest - ETHERNET_HEADER_BYTES)
    check_traffic(network, streams, duration_s)
    in_userspace = [each for each in net.switches if isinstance(each, OVSSwitch) and each.datapath == "user"]
    ports = [port for switch in in_userspace for port in switch.intfList() if port.link]
    forwarder = _enlarge_forwarders_buffers(ports[0]) if ports else None

    def overflowed() -> int:
        return sum(map(overflowed_frames, packet_sockets_of(forwarder))) if forwarder else 0

    devices = {name: (end.node.pid, end.name) for name, end in ends.items()}
    captures = {name: Path(f"{pcap}-{name}.pcap") for name in ends if pcap}
    with host_sockets(network, devices, streams) as sockets, cores_awake():
        overflowed()
        with Generator(
            lambda: Sender(network, sockets, WallClock, streams, duration_s, captures)
        ) as generator:
            generator.wait_sent()
            deadline, before = time.monotonic() + _LONGEST_DRAIN_S, -1
            while (arrived := generator.arrived()) > before and time.monotonic() < deadline:
                before = arrived
                time.sleep(_QUIET_S)
            measurement = generator.finish()
    return replace(measurement, overflowed=measurement.overflowed + overflowed())


def _interfaces(net: Any, network: Network) -> dict[tuple[str, int], Any]:
    """Mininet's interface for each port. Switches are found by datapath id, as the controller finds them."""
    started = run("ovs-vsctl", "list-br").split()
    bridges = {int(switch.dpid, 16): switch for switch in net.switches if isinstance(switch, OVSSwitch)}
    ends, faults = {}, []
    for switch in network.switches:
        if (bridge := bridges.get(switch.dpid)) is None:
            faults.append(
                f"Mininet has no Open vSwitch with the dpid {switch.dpid:#x} of {quoted(switch.name)}"
            )
        elif bridge.name not in started:
            faults.append(f"{bridge.name} is not running: call add_queues after net.start()")
        else:
            for port in network.interfaces[switch.name]:
                if (end := bridge.intfs.get(port.port)) is not None and end.link:
                    ends[switch.name, port.port] = end
                else:
                    faults.append(f"{bridge.name} has no link on port {port.port}, for {quoted(port.name)}")
    if faults := faults or list(_follow_cables(network, ends)):
        raise InputError(all_at_once(faults))
    return ends


def _follow_cables(network: Network, ends: dict[tuple[str, int], Any]) -> Iterator[str]:
    """Add the hosts' interfaces to `ends`, and yield what is wired otherwise than the network says."""
    for host in network.hosts:
        end = ends[host.name, 0] = _far_end(ends[host.switch, host.port])
        if end.updateIP() != host.address:
            yield f"{end} has the address {end.IP()}, but {quoted(host.name)} has {host.address}"
    for link in network.links:
        if (far := _far_end(ends[link.a, link.a_port])) is not ends[link.b, link.b_port]:
            yield f"{ends[link.a, link.a_port]} leads to {far}, not to port {link.b_port} of {quoted(link.b)}"


def _far_end(interface: Any) -> Any:
    return interface.link.intf2 if interface.link.intf1 is interface else interface.link.intf1


def _enlarge_forwarders_buffers(port: Any) -> int:
    """See `PrivateOpenVSwitch.enlarge_buffers`. Returns the id of the process that forwards.

    One frame is sent first, to make that socket exist.
    """
    out = f"in_port=controller packet={_IDLE_FRAME} actions=output:{port.node.ports[port]}"
    run("ovs-ofctl", "-O", OPENFLOW_VERSIONS, "packet-out", port.node.name, out)
    pid_file = Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch")) / "ovs-vswitchd.pid"
    try:
        for raw in packet_sockets_of(pid := int(pid_file.read_text())):
            enlarge_buffers(raw)
    except (OSError, ValueError) as error:
        raise MachineError(f"cannot enlarge the buffers of userspace Open vSwitch: {error}") from None
    return pid
