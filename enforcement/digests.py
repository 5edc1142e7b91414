"""Numbers that every controller works out alike, so that none has to be stored or agreed on."""

from hashlib import blake2b

from ..allocation import Network, Plan
from ..allocation.model.lanes import Lane
from ..allocation.table.planned import lane_kind
from .pipeline.marks import stamp_of


def stable_hash(value: object) -> int:
    """44 bits that are the same in every process."""
    return int.from_bytes(blake2b(repr(value).encode(), digest_size=6).digest()) >> 4


def lane_key(network: Network, lane: Lane) -> tuple[int, ...]:
    """A lane's kind, and its hosts' datapath ids and ports: the same in every file that has the lane."""
    hosts = network.host_by_name[lane.contract.src], network.host_by_name[lane.contract.dst]
    ends = (part for host in hosts for part in (network.switch_by_name[host.switch].dpid, host.port))
    return *lane_kind(lane), *ends


def policy_stamp(plan: Plan) -> int:
    """The stamp of all that the plan's allocations depend on."""
    network, described = plan.network, []
    for switch in sorted(network.switches, key=lambda switch: switch.dpid):
        matrix, interfaces = network.matrix(switch.name), network.interfaces[switch.name]
        cables = [
            (i.port, 0 if i.is_local else network.switch_by_name[i.peer].dpid, i.peer_port)
            for i in interfaces
        ]
        cells = range(len(interfaces))
        rows = [stable_hash([float(matrix.entry(i, j)) for j in cells]) for i in cells]
        described.append((switch.dpid, cables, rows))
    lanes = sorted(
        (
            lane_key(network, lane),
            str(lane.contract.rate_bps),
            sorted([hop.out_port for hop in route] for route in lane.routes),
        )
        for lane in network.lanes
    )
    return stamp_of(stable_hash((plan.algorithm, described, *lanes)))
