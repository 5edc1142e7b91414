"""The backup routes that are in use, read from the switches' flows or carried over to another network."""

from collections.abc import Iterable, Iterator

from ..allocation import Hop, Network, PlannedPath
from ..allocation.table.meters import allocate_route
from ..allocation.table.path_table import PathTable
from .ingress import path_cookie
from .pipeline import KIND_MASK, PATH_COOKIE, header
from .pipeline.repair import out_port
from .rules import Flow


def backups_of_flows(network: Network, flows: Iterable[tuple[str, Flow]]) -> PathTable:
    """The paths among these flows, each of which comes with its switch. Routes with relays are left out."""
    paths = (path_of_flow(network, switch, flow) for switch, flow in flows)
    return PathTable.of_paths(network, list(filter(None, paths)))


def path_of_flow(network: Network, switch: str, flow: Flow) -> PlannedPath | None:
    """The path that a switch's flow begins, if the network allows it and it is no lane and has no relays."""
    if flow.cookie & KIND_MASK != PATH_COOKIE:
        return None
    fields, actions = {name: value for name, value, _ in flow.match}, dict(flow.actions)
    if not (fields.keys() >= {"in_port", "ip_dscp"} and "eth_dst" in actions and (first := out_port(flow))):
        return None
    ports = first, *header.ports_in(actions["eth_dst"])
    path = next(_path(network, switch, fields["in_port"], ports, fields["ip_dscp"]), None)
    return path if path and flow.cookie == path_cookie(network.host_by_name[path.src], ports) else None


def backups_in(network: Network, backups: PathTable) -> PathTable:
    """Those of another network's `backups` that this one allows."""
    if backups.network is network:
        return backups
    paths: list[PlannedPath] = []
    for path in backups.by_policy().planned():
        switch, in_port, _ = path.hops[0]
        paths += _path(network, switch, in_port, [hop.out_port for hop in path.hops], path.dscp)
    return PathTable.of_paths(network, paths)


def _path(
    network: Network, switch: str, in_port: int, out_ports: Iterable[int], dscp: int
) -> Iterator[PlannedPath]:
    """The path by these ports, still without a rank or meter, if it leads from a host to a host."""
    if in_port not in network.port_index.get(switch, ()):
        return
    src = out = network.interface(switch, in_port)
    hops: list[Hop] = []
    for port in out_ports:
        if port not in network.port_index[switch] or (hops and out.is_local):
            return
        hops.append(Hop(switch, in_port, port))
        if not (out := network.interface(switch, port)).is_local:
            switch, in_port = out.peer, out.peer_port
    is_simple = len({hop.switch for hop in hops}) == len(hops)
    if src.is_local and out.is_local and is_simple and all(network.terms(hop).pair for hop in hops):
        allocation_bps = allocate_route(network, tuple(hops)).allocation_bps
        yield PlannedPath(src.peer, out.peer, 0, dscp, tuple(hops), allocation_bps, 0, 0)
