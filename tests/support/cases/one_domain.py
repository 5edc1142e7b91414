"""One domain of one switch, and what the neighbours that a test plays can announce to it."""

from fractions import Fraction
from ipaddress import ip_network

from gmanet import Host, Proportional, Switch, build_network
from gmanet.domains import (
    Announcement,
    Domain,
    Neighbour,
    Offer,
    Quote,
    Router,
    encode,
)

ASNS = {"west": 1, "east": 2, "north": 3}
FAR, OTHER, OWN = map(ip_network, ("198.51.100.0/24", "2001:db8::/32", "10.1.0.0/16"))


def domain(policy=None, prefixes=("10.1.0.0/16",), **west):
    """One switch with four ports of 12 Mbps, so that each entry of its matrix is 4 Mbps."""
    hosts = [Host(name, "s", 12 * 10**6, 12 * 10**6) for name in ASNS]
    hosts.append(Host("bank", "s", 12 * 10**6, 12 * 10**6, address="10.1.0.1", prefixes=prefixes))
    neighbours = [Neighbour(name, asn, **west if name == "west" else {}) for name, asn in ASNS.items()]
    return Domain(100, build_network([Switch("s", policy=policy or Proportional())], [], hosts), neighbours)


def router(own=None, **options):
    made = Router(own or domain(), **options)
    for name in ASNS:
        made.connected(name)
    made.updates()
    return made


def offered(name, prefix, mbps=3, share=0.25, route_id=1, beyond=()):
    quote = Quote(Offer(Fraction(mbps) * 10**6, Fraction(share)), route_id, 100)
    return Announcement(prefix, (ASNS[name], *beyond), encode(ASNS[name], quote))
