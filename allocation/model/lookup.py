"""Hosts by the names that a user gives."""

from ..errors import InputError, WrongTypeError, quoted, unknown
from .build import check_network
from .names import tidy_name
from .network import Network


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
