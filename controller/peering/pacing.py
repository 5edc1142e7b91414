"""What a domain's senders must keep to: its hosts at their own meters, and its borders at the neighbours'."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from heapq import nlargest
from zlib import crc32

from ...allocation import Host, Plan
from ...allocation.model.addresses import Prefix, holes_by_owner
from ...allocation.table.rates import fixed_burst_kbit
from ...devices.host.pacer import MOST_CLASSES, PacedClass
from ...devices.host.sender import Sender
from ...domains import Grace
from ...domains.routes import in_order, meters_at

# Linux keeps a class's credit as a time, of four minutes at most. A neighbour can announce any burst.
_LONGEST_BURST_S = 10


def host_sender(grace: Grace, plan: Plan, host: Host) -> Sender:
    """A class for each of the host's meters."""
    routes, dscp = grace.routes.get(host.name, {}), plan.network.paths.dscp[0]
    classes = [
        PacedClass(
            0,
            _name(meter.exit, meter.onward_id),
            meter.prefixes,
            dscp,
            1000 * meter.meter_kbps,
            125 * meter.burst_kbit,
        )
        for meter in meters_at(grace.domain, host.name, routes)
    ]
    return Sender.with_classes(plan.network, host.name, _placed(classes, [*routes, *grace.domain.owners]))


def border_sender(grace: Grace, plan: Plan, border: Host, *, metered: bool) -> Sender:
    """A class for each route that the neighbour offers, at the rate and within the burst that it announces.

    One meter at each other port can feed a route, and together they keep within its rate. The class's queue
    holds their bursts, what the queues on their ways can add to those, and the backlog of the link itself.
    """
    network, learned, classes = plan.network, grace.router.learned.get(border.name), []
    feeding = (plan.table.dst == plan.table.wiring.host_index[border.name]) & (plan.table.meter_kbps > 0)
    delays_s = plan.delay_bounds_s(plan.table)[feeding].tolist()
    bursts_s = (host.border.burst_s for host in network.hosts if host.border and host.border.burst_s)
    ahead_s = float(max([plan.burst_s, *bursts_s])) + max(filter(math.isfinite, delays_s), default=0)
    (link,) = (link for link in plan.links if link.outlet == (border.switch, border.port))
    fixed_bytes = 125 * fixed_burst_kbit(network) * len(delays_s) + link.buffer_bytes
    for route_id, offer in learned.offers().items() if learned and metered else ():
        assert learned
        prefixes = tuple(sorted(learned.prefixes(route_id), key=in_order))
        quotes = (learned.accepted[prefix].quote for prefix in prefixes)
        if not (rate_bps := min(offer.allocation_bps // 1000 * 1000, math.ceil(border.down_bps))):
            continue
        most_bytes = 125 * fixed_burst_kbit(network) + rate_bps * _LONGEST_BURST_S // 8
        burst_bytes = min([most_bytes, *(125 * quote.burst_kbit for quote in quotes if quote)])
        classes.append(
            PacedClass(
                0,
                _name(border.name, route_id),
                prefixes,
                network.paths.dscp[0],
                rate_bps,
                max(burst_bytes, network.max_frame_bytes),
                queue_bytes=fixed_bytes + math.ceil(rate_bps * ahead_s / 8),
            )
        )
    placed = _placed(classes, learned.accepted if learned else ())
    return Sender(float(border.down_bps), network.max_frame_bytes, network.paths.dscps_in_use, placed, ())


def _name(exit_: str, route_id: int | None) -> str:
    return f"the path to {exit_}" if route_id is None else f"route {route_id} of {exit_}"


def _placed(classes: Sequence[PacedClass], others: Iterable[Prefix]) -> tuple[PacedClass, ...]:
    """As many classes as Linux takes, with their holes, and numbers that follow from their names."""
    owners = {prefix: paced.name for paced in classes for prefix in paced.prefixes}
    holes = holes_by_owner({**dict.fromkeys(others), **owners})
    placed: dict[int, PacedClass] = {}
    for paced in sorted(
        nlargest(MOST_CLASSES, classes, lambda each: each.rate_bps), key=lambda each: each.name
    ):
        number = crc32(paced.name.encode()) % MOST_CLASSES
        while number in placed:
            number = (number + 1) % MOST_CLASSES
        placed[number] = replace(paced, number=number, holes=tuple(holes.get(paced.name, ())))
    return tuple(placed.values())
