"""What a domain's file does that its operator may not have meant."""

from collections.abc import Iterator

from ..allocation.errors import some
from ..allocation.units import format_rate
from .domain import Domain
from .passages import ways_through


def domain_advice(domain: Domain) -> Iterator[str]:
    """A sentence for transit that no `relation` has asked for, and for each contract that cannot hold."""
    ways, neighbours = ways_through(domain, ()), domain.neighbour_by_name
    transit = [
        f"{a.name} to {b.name}"
        for a in domain.neighbours
        for b in domain.neighbours
        if not a.relation and a.asn != b.asn and b.name in ways[a.name]
    ]
    if transit:
        yield (
            f"this domain passes routes on, and carries other domains' traffic: {some(transit)}. "
            "Give each neighbour a `relation` (customer, peer or provider) to do that for customers alone"
        )
    for contract in domain.require:
        passages = (way.passage for exit_, way in ways[contract.src].items() if exit_ in neighbours)
        most_bps = max((each.offer.allocation_bps for each in passages if each), default=0)
        if most_bps < contract.rate_bps:
            yield (
                f"{contract.src} to {contract.dst} requires {format_rate(contract.rate_bps)}, but the "
                f"policies give it at most {format_rate(most_bps)} up to any one border"
            )
