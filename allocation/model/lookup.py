"""Hosts and links by the names that a user gives."""

from ..errors import InputError, WrongTypeError, quoted, some, unknown
from .building.assembly import check_network
from .names import tidy_name
from .network import Network
from .records import link_label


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


def find_links(network: Network, name: str) -> list[int]:
    """The indices of a switch's links, or of the one link with this name or with the ends `A,B`."""
    name = tidy_name(name)
    if name in network.switch_by_name:
        return [port.link for port in network.interfaces[name] if port.link is not None]
    if name in network.host_by_name:
        raise InputError(f"{quoted(name)} is a host: name a switch, or a link between two")
    labels = list(map(link_label, network.links))
    ends = [[tidy_name(name[:n]), tidy_name(name[n + 1 :])] for n, letter in enumerate(name) if letter == ","]
    found = [
        n
        for n, k in enumerate(network.links)
        if name == labels[n] or [k.a, k.b] in ends or [k.b, k.a] in ends
    ]
    if len(found) > 1:
        choices = some(
            [f"{k.a},{k.b}" if k.name == name else labels[n] for n in found for k in [network.links[n]]]
        )
        raise InputError(f"{quoted(name)} could be any of {len(found):,} links: name one of {choices}")
    if found:
        return found
    if not ends:
        raise InputError(unknown("switch or link", name, [*network.switch_by_name, *labels]))
    for end in ends[0]:
        if end not in network.switch_by_name:
            raise InputError(unknown("switch", end, network.switch_by_name))
    raise InputError("no link joins {} and {}".format(*map(quoted, ends[0])))
