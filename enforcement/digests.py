"""Numbers that every controller works out alike, so that none has to be stored or agreed on."""

from hashlib import blake2b

from ..allocation import Plan
from .pipeline.marks import stamp_of


def stable_hash(value: object) -> int:
    """44 bits that are the same in every process."""
    return int.from_bytes(blake2b(repr(value).encode(), digest_size=6).digest()) >> 4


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
    return stamp_of(stable_hash((plan.algorithm, described)))
