"""From the senders that were seen on a port to the addresses of its host."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from ipaddress import ip_address

from ...allocation import Host
from ...allocation.limits import MAX_PREFIXES
from ...allocation.model.building.address_checks import address_faults
from .survey import Sighting

_MOST_NAMED = 5


@dataclass
class Occupants:
    """A host's fields, as far as they are known, and a sentence for each doubt."""

    address: str = ""
    mac: str = ""
    address6: str = ""
    prefixes: tuple[str, ...] = ()
    doubts: list[str] = field(default_factory=list)


def occupants(sightings: Iterable[Sighting], taken: set[str]) -> Occupants:
    """Who is on a port. `taken` has the IP and MAC addresses of earlier ports, and gets those of this one.

    A machine has the addresses that it claims. Failing that, it is taken to have its most frequent source.
    """
    usable = sorted(filter(_is_usable, sightings), key=lambda seen: (not seen.claimed, -seen.frames, seen))
    owners: dict[str, str] = {}
    known: set[tuple[str, bool]] = set()
    for _, mac, address, claimed, _ in usable:
        if address not in taken and (claimed or (mac, ":" in address) not in known):
            owners.setdefault(address, mac)
            known.add((mac, ":" in address))
    rising = sorted(owners, key=lambda address: (":" in address, ip_address(address)))
    ipv4, ipv6 = [each for each in rising if ":" not in each], [each for each in rising if ":" in each]
    # `address` and `address6` must be one machine's.
    address = min(ipv4, key=lambda each: (owners[each], True) not in known, default="")
    mac = owners.get(address) or next((owners[each] for each in ipv6), "")
    address6 = next((each for each in ipv6 if owners[each] == mac), "")
    others = [each for each in (rising if address6 else ipv4) if each not in (address, address6)]
    found = Occupants(address, "" if mac in taken else mac, address6, tuple(others[:MAX_PREFIXES]))
    used = {address, address6, *found.prefixes} - {""}
    sources = dict.fromkeys(seen.address for seen in usable if seen.address not in used)
    claims = {seen.address for seen in usable if seen.claimed}
    unclaimed = [each for each in ipv4 if each in used and each not in claims]
    elsewhere, further = [s for s in sources if s in taken], [s for s in sources if s not in taken]
    found.doubts += _doubts(found, unclaimed, elsewhere, further)
    taken |= {*used, mac}
    return found


def _is_usable(seen: Sighting) -> bool:
    """Whether a host may have the address, unlike 0.0.0.0 or a link-local one."""
    ipv4, ipv6 = ("", seen.address) if ":" in seen.address else (seen.address, "")
    return not any(address_faults(Host("", "", 0, 0, address=ipv4, address6=ipv6)))


def _doubts(
    found: Occupants, unclaimed: list[str], elsewhere: list[str], further: list[str]
) -> Iterator[str]:
    if not found.address:
        yield "no IPv4 sender was seen: the address is made up, or this is a switch that was not asked"
    if unclaimed:
        yield f"{_some(unclaimed)} was seen as a source, but not in ARP: a router would have another address"
    if elsewhere:
        yield f"{_some(elsewhere)} also sent here, but is an earlier host's: was a cable missed?"
    if further:
        yield (
            f"{_some(further)} also sent here. If this is a router, check its address, and list "
            "its subnets under prefixes: packets from any other source are refused"
        )


def _some(addresses: list[str]) -> str:
    more = len(addresses) - _MOST_NAMED
    return ", ".join(addresses[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
