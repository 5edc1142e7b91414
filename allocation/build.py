"""From loose records to a complete network: datapath ids, ports, hosts and addresses by position."""

from collections.abc import Sequence
from dataclasses import replace
from ipaddress import IPv4Address

from .model import Host, Link, Network, PathOptions, Switch
from .units import Rate

_FIRST_ADDRESS = IPv4Address("10.0.0.0")


def build_network(
    switches: Sequence[Switch],
    links: Sequence[Link],
    hosts: Sequence[Host] | None = None,
    paths: PathOptions | None = None,
) -> Network:
    """A network from its parts. Without `hosts`, switch n gets a host h<n> as fast as its fastest link."""
    if hosts is None:
        fastest: dict[str, Rate] = {}
        for link in links:
            for end in (link.a, link.b):
                fastest[end] = max(fastest.get(end, 0), link.ab_bps, link.ba_bps)
        hosts = [Host(f"h{n}", s.name, fastest[s.name], fastest[s.name]) for n, s in enumerate(switches, 1)]
    last_port = dict.fromkeys((switch.name for switch in switches), 0)

    def next_port(switch: str) -> int:
        last_port[switch] += 1
        return last_port[switch]

    return Network(
        tuple(replace(switch, dpid=switch.dpid or n) for n, switch in enumerate(switches, 1)),
        tuple(
            replace(
                host,
                port=host.port or next_port(host.switch),
                address=host.address or str(_FIRST_ADDRESS + n),
                mac=host.mac or n.to_bytes(6).hex(":"),
            )
            for n, host in enumerate(hosts, 1)
        ),
        tuple(
            replace(link, a_port=link.a_port or next_port(link.a), b_port=link.b_port or next_port(link.b))
            for link in links
        ),
        paths or PathOptions(),
    )
