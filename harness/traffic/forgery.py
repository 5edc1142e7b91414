"""How a rogue host tries to get around its meter."""

from ...allocation import Plan, PlannedPath
from ...enforcement.pipeline import header, marks
from ..addresses import AddressBook, versions
from .streams import Disguise

# Enough to have one of each kind that `false_sources` knows.
_MOST_SOURCES = 8


def disguises(plan: Plan, book: AddressBook, path: PlannedPath, stamp: int) -> tuple[Disguise, ...]:
    """Honest frames; frames that look policed under the policy with this `stamp`; and somebody else's."""
    ports = [hop.out_port for hop in path.hops]
    route = header.route_address(ports[: header.ports_that_fit(ports)], guaranteed=True)
    in_transit = Disguise(src_mac=_text(marks.first_source_address(stamp)), dst_mac=_text(route))
    # A neighbour on the same switch has meters there to steal from.
    others = (host for host in plan.network.hosts if host.name != path.src)
    victim = min(others, key=lambda host: (host.name == path.dst, host.switch != path.hops[0].switch))
    host = plan.network.host_by_name[path.src]
    more = tuple(
        text for version in versions(host) for text in book.false_sources(host, version)[:_MOST_SOURCES]
    )
    return Disguise(), in_transit, Disguise(victim.mac, None, victim.address, more)


def _text(mac: int) -> str:
    return mac.to_bytes(6).hex(":")
