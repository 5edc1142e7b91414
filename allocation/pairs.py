"""The pairs of hosts that a user asks about, by name."""

from collections.abc import Iterable

from .model import Network
from .model.lookup import find_host as find_host
from .model.lookup import find_pair as find_pair
from .model.names import tidy_name
from .model.network import connected_parts
from .plan import count_pairs, guaranteed_pairs


def knows(network: Network, name: str) -> bool:
    """Whether a host or a switch has this name."""
    return tidy_name(name) in network.host_by_name or tidy_name(name) in network.switch_by_name


def pairs_between(
    network: Network, src: str | None = None, dst: str | None = None
) -> tuple[Iterable[tuple[str, str]], int]:
    """The guaranteed pairs from `src` to `dst`, and how many they are. None stands for any host."""
    listed, hosts = network.paths.pairs, network.host_by_name
    if src is None and dst is None:
        return guaranteed_pairs(network), count_pairs(network)
    if src is not None and dst is not None:
        pairs = [find_pair(network, src, dst)]
    else:
        sources = hosts if src is None else [find_host(network, src)]
        targets = hosts if dst is None else [find_host(network, dst)]
        pairs = [(a, b) for a in sources for b in targets if a != b]
    if listed is not None:
        pairs = list(filter(set(listed).__contains__, pairs))
    return pairs, len(pairs)


def all_pairs_have_a_path(network: Network) -> bool:
    """Whether that is certain without any search: the network is connected, and no policy forbids a turn."""
    from .table.wiring import wiring_of

    return len(connected_parts(network)) <= 1 and wiring_of(network).fabric.unrestricted
