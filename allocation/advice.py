"""What is valid in a network, but perhaps not what its author meant. Found without planning."""

from collections.abc import Iterator

from .errors import InputError, some
from .limits import check_path_count
from .model import Network
from .model.policy import Explicit


def advice(network: Network) -> Iterator[str]:
    """Warnings about pairs of hosts that cannot get a guarantee. Linear time."""
    hosts, pairs = len(network.hosts), network.paths.pairs
    if hosts < 2:
        yield "there are fewer than two hosts, so there are no paths"
    if len(parts := _parts(network)) > 1:
        yield f"no paths between the {len(parts)} separate parts that hold {some(parts)}"
    if shut_out := list(_hosts_left_out(network)):
        yield f"no guarantee for hosts that their switch's matrix leaves out: {some(shut_out)}"
    try:
        check_path_count(hosts * (hosts - 1) if pairs is None else len(pairs), network.paths.k)
    except InputError as error:
        yield str(error)


def _parts(network: Network) -> list[str]:
    """The first switch of each connected component."""
    firsts, seen = [], set()
    for switch in network.switches:
        if switch.name in seen:
            continue
        firsts.append(switch.name)
        seen.add(switch.name)
        queue = [switch.name]
        for name in queue:
            found = {i.peer for i in network.interfaces[name] if not i.is_local} - seen
            seen |= found
            queue += found
    return firsts


def _hosts_left_out(network: Network) -> Iterator[str]:
    for switch in network.switches:
        if isinstance(switch.policy, Explicit):
            named = {name for pair in switch.policy.entries_bps for name in pair}
            yield from (i.name for i in network.interfaces[switch.name] if i.is_local and i.name not in named)
