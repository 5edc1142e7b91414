"""Contracts that name a prefix in another domain, against the meters of the routes that lead there."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from ipaddress import collapse_addresses, ip_network
from typing import Any

from ..allocation import Contract
from ..allocation.model.addresses import Prefix
from ..allocation.table.contracts import ContractState
from .domain import Domain
from .routes import Route, meter_for

_Meter = tuple[str, str, int | None]
"""The entry, exit and onward id of a meter's route."""


def states_of_contracts(domain: Domain, routes: Mapping[str, Mapping[Prefix, Route]]) -> list[ContractState]:
    """Each contract under these routes of each entry. It gets what its worst-served address gets.

    Contracts that meet in one meter must fit it together, so each gets what the others leave.
    """
    meters = {each: _meters_bps(domain, each, routes.get(each.src, {})) for each in domain.require}
    required: dict[_Meter, Fraction] = {}
    for contract, used in meters.items():
        for meter in used:
            required[meter] = required.get(meter, 0) + Fraction(contract.rate_bps)
    states = []
    for contract, used in meters.items():
        left = (rate_bps - required[meter] + Fraction(contract.rate_bps) for meter, rate_bps in used.items())
        states.append(ContractState(contract, max(0, int(min(left, default=0)))))
    return states


def _meters_bps(domain: Domain, contract: Contract, routes: Mapping[Prefix, Route]) -> dict[_Meter, int]:
    """The meters that the contract's packets pass. None at all if any of them would be best effort."""
    meters = {}
    for route in _taken(ip_network(contract.dst), routes):
        if not (route and route.offer):
            return {}
        meters[contract.src, route.exit, route.onward_id] = (
            1000 * meter_for(domain, contract.src, route.offer)[0]
        )
    return meters


def _taken(wanted: Prefix, routes: Mapping[Prefix, Route]) -> Iterator[Route | None]:
    """The routes that the addresses of `wanted` take by longest match, with None if some have no route."""
    parts: list[Any] = [
        each for each in routes if each.prefixlen > wanted.prefixlen and each.overlaps(wanted)
    ]
    yield from (routes[each] for each in parts)
    if list(collapse_addresses(parts)) != [wanted]:
        around = (wanted.supernet(shorter) for shorter in range(wanted.prefixlen + 1))
        yield next((routes[each] for each in around if each in routes), None)
