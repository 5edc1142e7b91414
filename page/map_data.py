"""A network as assets/network.js takes it. Switches, hosts and links are referred to by their index."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..allocation import Network
from .layout import is_on_map, layout

Data = dict[str, Any]


class Direction(NamedTuple):
    """One way over a link, which leaves `source` by `port`. That is 0 for a host.

    `switch` is the source, or else the host's, and `link` is None for a host's link.
    """

    source: str
    port: int
    target: str
    switch: str
    link: int | None
    capacity_bps: float


def directions(network: Network) -> Iterator[Direction]:
    """Both of each link, hosts' links included, in the order of the page's `loads`."""
    for switch, interfaces in network.interfaces.items():
        for each in interfaces:
            yield Direction(switch, each.port, each.peer, switch, each.link, float(each.out_bps))
            if each.is_local:
                yield Direction(each.peer, 0, switch, switch, None, float(each.in_bps))


def map_data(network: Network) -> Data:
    """Its switches with their places in the drawing, its hosts and links, and a load for each direction."""
    switches = {switch.name: n for n, switch in enumerate(network.switches)}
    names = dict.fromkeys(switch.domain for switch in network.switches if switch.domain)
    domains: dict[str | None, int] = {name: n for n, name in enumerate(names)}
    return {
        "domains": list(names),
        "onMap": is_on_map(network),
        "switches": [
            {
                "name": switch.name,
                "domain": domains.get(switch.domain),
                "drained": switch.drained,
                "x": x,
                "y": y,
            }
            for switch, (x, y) in zip(network.switches, layout(network), strict=True)
        ],
        "hosts": [
            {
                "name": host.name,
                "switch": switches[host.switch],
                "addresses": []
                if host.border
                else list(filter(None, (host.address, host.address6, *host.prefixes))),
            }
            for host in network.hosts
        ],
        "links": [
            {"ends": [switches[link.a], switches[link.b]], "name": link.name, "drained": link.drained}
            for link in network.links
        ],
        "loads": [
            {
                "from": each.source,
                "port": each.port,
                "to": each.target,
                "switch": switches[each.switch],
                "link": each.link,
                "capacity": short_rate(each.capacity_bps),
            }
            for each in directions(network)
        ],
    }


def short_rate(rate_bps: float) -> float:
    """A rate in few digits: without float noise, then rounded down."""
    rate = float(f"{rate_bps:.13g}")
    return int(rate) if rate >= 1000 or rate.is_integer() else rate
