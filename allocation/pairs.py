"""The pairs of hosts that a user asks about, by name."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from .errors import InputError, WrongTypeError, quoted, unknown
from .model import Network
from .model.build import check_network
from .model.names import tidy_name
from .model.network import connected_parts
from .plan import count_pairs, guaranteed_pairs, make_plan

if TYPE_CHECKING:
    from .table.contracts import ContractState


def knows(network: Network, name: str) -> bool:
    """Whether a host or a switch has this name."""
    return tidy_name(name) in network.host_by_name or tidy_name(name) in network.switch_by_name


def find_host(network: Network, name: str) -> str:
    """The host with this name, or else the only host of the switch with this name."""
    check_network(network)
    if not isinstance(name, str):
        raise WrongTypeError("a host's name", "text", name)
    name = tidy_name(name)
    if name in network.host_by_name:
        return name
    if name not in network.switch_by_name:
        raise InputError(unknown("host", name, [*network.host_by_name, *network.switch_by_name]))
    hosts = [port.name for port in network.interfaces[name] if port.is_local]
    if not hosts:
        raise InputError(f"{quoted(name)} is a switch without hosts: guarantees run from a host to a host")
    if len(hosts) > 1:
        raise InputError(
            f"{quoted(name)} is a switch with {len(hosts)} hosts: name one, such as {quoted(hosts[0])}"
        )
    return hosts[0]


def find_pair(network: Network, src: str, dst: str) -> tuple[str, str]:
    """Two different hosts, named as for `find_host`."""
    pair = find_host(network, src), find_host(network, dst)
    if pair[0] == pair[1]:
        raise InputError(f"{quoted(pair[0])} is both source and destination: name two different hosts")
    return pair


def planned_contracts(network: Network, algorithm: str = "gma") -> list["ContractState"]:
    """The state of each contract with all links up. Only the contracts' own pairs are planned."""
    if not network.paths.require:
        return []
    from .table.contracts import contract_states

    pairs = [(contract.src, contract.dst) for contract in network.paths.require]
    if network.paths.pairs is not None:
        pairs = list(filter(set(network.paths.pairs).__contains__, pairs))
    return contract_states(make_plan(network, algorithm=algorithm, pairs=pairs).table)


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
