"""Whether the hosts' own stacks can find each other, and talk as best effort."""

from collections.abc import Iterator
from itertools import permutations

from ...allocation import Plan
from ..lab import Lab

# Below this, a turn of small packets takes seconds, and a network has many turns.
LEAST_BPS = 64_000
# For Open vSwitch's slow path, on a busy machine.
_PATIENCE_S = 2


def reach_faults(lab: Lab, plan: Plan) -> Iterator[str]:
    """What fails between any two hosts that links join. Across domains, they need a path each way."""
    import networkx as nx

    network, graph = plan.network, nx.Graph()
    graph.add_nodes_from(network.switch_by_name)
    domain = {switch.name: switch.domain for switch in network.switches}
    graph.add_edges_from(
        (link.a, link.b)
        for index, link in enumerate(network.links)
        if index not in plan.down and domain[link.a] == domain[link.b]
    )
    part = {switch: n for n, switches in enumerate(nx.connected_components(graph)) for switch in switches}
    pairs = {(a.name, b.name) for a, b in permutations(network.hosts, 2) if part[a.switch] == part[b.switch]}
    planned = {(path.src, path.dst) for path in plan.paths} if plan.across_domains else set()
    pairs |= {pair for pair in planned if pair[::-1] in planned}
    # Each host's frame may wait for all others' on the slowest link. A handshake goes there, back and there.
    queued_s = len(network.hosts) * 8 * network.max_frame_bytes / max(LEAST_BPS / 64, slowest_bps(plan))
    delays_s = 3 * float(sum(link.delay_s for link in network.links))
    for fault in lab.exchange(pairs, _PATIENCE_S + queued_s + delays_s):
        yield f"between the hosts' own stacks, {fault}"


def slowest_bps(plan: Plan) -> float:
    """The capacity of the slowest link, those of hosts included."""
    return min((link.capacity_bps for link in plan.links), default=LEAST_BPS)
