"""Contracts that name a prefix in another domain, against the meters of the routes that lead there."""

from bisect import bisect
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from ipaddress import collapse_addresses, ip_network
from typing import Any

from ..allocation.contract_states import ContractState
from ..allocation.model.addresses import Prefix
from .domain import Domain
from .routes import Route, in_order, meter_for

_Meter = tuple[str, str, int | None]
"""The entry, exit and onward id of a meter's route."""


def states_of_contracts(domain: Domain, routes: Mapping[str, Mapping[Prefix, Route]]) -> list[ContractState]:
    """Each contract under these routes of each entry. It gets what its worst-served address gets.

    Contracts that meet in one meter must fit it together, so each gets what the others leave.
    """
    ordered = {src: sorted(routes.get(src, ()), key=in_order) for src in {c.src for c in domain.require}}
    meters = {
        c: _meters_bps(domain, c.src, _taken(ip_network(c.dst), routes.get(c.src, {}), ordered[c.src]))
        for c in domain.require
    }
    required: dict[_Meter, Fraction] = {}
    for contract, used in meters.items():
        for meter in used:
            required[meter] = required.get(meter, 0) + Fraction(contract.rate_bps)
    states = []
    for contract, used in meters.items():
        left = (rate_bps - required[meter] + Fraction(contract.rate_bps) for meter, rate_bps in used.items())
        states.append(ContractState(contract, max(0, int(min(left, default=0)))))
    return states


def _meters_bps(domain: Domain, entry: str, taken: Iterable[Route | None]) -> dict[_Meter, int]:
    """The meters of these routes. None at all if any of them is missing or best effort."""
    offers = {}
    for route in taken:
        if not (route and route.offer):
            return {}
        offers[entry, route.exit, route.onward_id] = route.offer
    return {meter: 1000 * meter_for(domain, entry, offer)[0] for meter, offer in offers.items()}


def _taken(wanted: Prefix, routes: Mapping[Prefix, Route], ordered: list[Prefix]) -> Iterator[Route | None]:
    """The routes that the addresses of `wanted` take by longest match, with None if some have no route.

    `ordered` has the prefixes of `routes` `in_order`, where a prefix's parts come right after it.
    """
    ends = wanted, ip_network(wanted.broadcast_address)
    start, end = (bisect(ordered, in_order(each), key=in_order) for each in ends)
    parts: list[Any] = ordered[start:end]
    yield from (routes[each] for each in parts)
    if list(collapse_addresses(parts)) != [wanted]:
        around = (wanted.supernet(shorter) for shorter in range(wanted.prefixlen + 1))
        yield next((routes[each] for each in around if each in routes), None)
