"""What a domain's file does that its operator may not have meant."""

from collections.abc import Iterator
from ipaddress import ip_network
from itertools import permutations

from ..allocation.errors import some
from ..allocation.units import format_rate
from .domain import Domain
from .learned import NeighbourRoutes
from .passages import Ways, ways_through


def domain_advice(domain: Domain) -> Iterator[str]:
    """A sentence for transit that differs from the relations, and for each contract that cannot hold."""
    ways = ways_through(domain, ())
    yield from _on_transit(domain, ways)
    yield from _on_contracts(domain, ways)


def _on_transit(domain: Domain, ways: Ways) -> Iterator[str]:
    pairs = [(a, b) for a, b in permutations(domain.neighbours, 2) if a.asn != b.asn]
    if transit := [f"{a.name} to {b.name}" for a, b in pairs if not a.relation and b.name in ways[a.name]]:
        yield (
            f"this domain passes routes on, and carries other domains' traffic: {some(transit)}. "
            "Give each neighbour a `relation` (customer, peer or provider) to do that for customers alone"
        )
    paid = [(a, b) for a, b in pairs if "customer" in (a.relation, b.relation)]
    if barred := [f"{a.name} to {b.name}" for a, b in paid if b.name not in ways[a.name]]:
        yield (
            f"a customer gets no transit, as the policies allow no path: {some(barred)}. "
            "If that is not meant, look at `no_transit`, the matrices and `paths.pairs`"
        )


def _on_contracts(domain: Domain, ways: Ways) -> Iterator[str]:
    filters = [NeighbourRoutes(domain, each) for each in domain.neighbours]
    for contract in domain.require:
        needs = f"{contract.src} to {contract.dst} requires {format_rate(contract.rate_bps)}"
        # If routes to its parts are to make up the prefix, one of them has its first address.
        prefix = ip_network(contract.dst)
        probes = prefix, ip_network(prefix.network_address)
        refusals = [each.refusal_of(probe) for each in filters for probe in probes]
        borders = (way for exit_, way in ways[contract.src].items() if exit_ in domain.neighbour_by_name)
        most_bps = max((way.passage.offer.allocation_bps for way in borders if way.passage), default=0)
        if refusals and all(refusals):
            yield f"{needs}, but no neighbour's route there is accepted: {refusals[0]}"
        elif most_bps < contract.rate_bps:
            yield f"{needs}, but the policies give it at most {format_rate(most_bps)} up to any one border"
