"""Where running bridges are not as a network file says."""

from collections.abc import Iterator
from ipaddress import ip_address

from ...allocation import Interface, Network, Switch
from ...allocation.model.addresses import prefixes_of
from ...allocation.units import format_rate
from .draft import Draft


def differences(network: Network, draft: Draft) -> Iterator[str]:
    """A sentence for each. What the draft only guesses is not compared."""
    twins = _twins(network, draft.network)
    names = {twin.name: name for name, twin in twins.items()}
    for switch in network.switches:
        if (twin := twins.get(switch.name)) is None:
            yield f"{switch.name}: no bridge was found with its name or its dpid, {switch.dpid:#x}"
            continue
        bridge = twin.device or twin.name
        if twin.dpid != switch.dpid:
            yield f"{switch.name}: the dpid is {twin.dpid:#x}, and the file says {switch.dpid:#x}"
        if switch.device not in ("", bridge):
            yield f"{switch.name}: the bridge is {bridge}, and the file says {switch.device}"
        stated = {interface.port: interface for interface in network.interfaces[switch.name]}
        found = {interface.port: interface for interface in draft.network.interfaces[twin.name]}
        for port in sorted(stated.keys() | found.keys()):
            where = f"{switch.name} port {port}"
            if port not in found:
                yield f"{where}: it is missing or down, and should lead to {stated[port].peer}"
            elif port not in stated:
                yield f"{where}: it is not in the file, and has the device {found[port].device}"
            else:
                faults = _port_faults(network, stated[port], draft, twin.name, found[port], names)
                yield from (f"{where}: {fault}" for fault in faults)
    for twin in draft.network.switches:
        if twin.name not in names:
            yield f"the bridge {twin.name}, with dpid {twin.dpid:#x}, is not in the file"


def _twins(network: Network, found: Network) -> dict[str, Switch]:
    """The bridge of each switch: that with its dpid, or else one that is left and has its name."""
    free = {twin.dpid: twin for twin in found.switches}
    twins = {switch.name: free.pop(switch.dpid) for switch in network.switches if switch.dpid in free}
    for switch in (switch for switch in network.switches if switch.name not in twins):
        alike = [twin for twin in free.values() if twin.name == switch.name] or [
            twin for twin in free.values() if (twin.device or twin.name) == (switch.device or switch.name)
        ]
        if len(alike) == 1:
            twins[switch.name] = free.pop(alike[0].dpid)
    return twins


def _port_faults(
    network: Network, stated: Interface, draft: Draft, twin: str, found: Interface, names: dict[str, str]
) -> Iterator[str]:
    port, host = draft.ports[twin, found.port], network.host_by_name.get(stated.peer)
    if stated.device not in ("", port.device):
        yield f"the device is {port.device}, and the file says {stated.device}"
    if 0 < port.line_bps < stated.out_bps and not port.virtual:
        line, capacity = map(format_rate, (port.line_bps, stated.out_bps))
        yield f"the line runs at {line}, and the file says {capacity}"
    wanted = f"the host {stated.peer}" if host else f"{stated.peer} port {stated.peer_port}"
    if host and host.border:
        return  # The far end is another operator's, who may or may not have been asked.
    if not found.is_local:
        if (far := f"{names.get(found.peer, found.peer)} port {found.peer_port}") != wanted:
            yield f"it leads to {far}, and the file says {wanted}"
    elif not host:
        if stated.peer in names.values():
            yield f"no probe crossed it, and the file says that it leads to {wanted}"
    else:
        sources = (str(each.network_address) for each in prefixes_of(draft.network.host_by_name[found.peer]))
        for address in (ip_address(source) for source in sources if source in draft.seen):
            if not any(address in prefix for prefix in prefixes_of(host)):
                yield f"{address} sends there, and is no address of {wanted}"
