"""The kinds of packet that a pair of hosts has, which one stream mixes so that all must share one meter."""

import random
from itertools import cycle, product

from ...allocation import Network
from ..addresses import AddressBook, lane_services, unnamed_port, versions
from .streams import Envelope

# Each is a frame to build for every path. Where a pair has more, each pair tries a sample of its own.
_MOST_ENVELOPES = 24


def envelopes(network: Network, book: AddressBook, src: str, dst: str, dscp: int) -> tuple[Envelope, ...]:
    """Each version of IP, from and to each prefix. Also each named port that leads to this code point."""
    ends = network.host_by_name[src], network.host_by_name[dst]
    ports = dict.fromkeys(network.paths.traffic, network.paths.dscp[0]) | lane_services(network, src, dst)
    services = [service for service, code in ports.items() if code == dscp]
    plain, found = unnamed_port(network), []
    for version in versions(*ends):
        sources, targets = (book.samples(end, version) for end in ends)
        pairs = [
            (sources[n % len(sources)], targets[n % len(targets)])
            for n in range(max(len(sources), len(targets)))
        ]
        found += [Envelope(*pair) for pair in pairs]
        for (service, reply), pair in zip(product(services, (False, True)), cycle(reversed(pairs))):
            both = (service.port, plain) if reply else (plain, service.port)
            found.append(Envelope(*pair, service.protocol, both, marked=False))
    # A slow path sends only a few frames, so each path has an order of its own.
    random.Random(f"{src} {dst} {dscp}").shuffle(found)
    return tuple(found[:_MOST_ENVELOPES])
