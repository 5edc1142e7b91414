"""The plan's buffers and delay bounds against a plain analysis of the same worst case.

The planner's analysis approaches its result from above, on arrays. This one goes path by path, tries every
moment at which a backlog can peak, and approaches from below. So after any round it says what a buffer must
hold at least.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...allocation import LinkLoad, Plan, PlannedPath
from ...allocation.failover import reroute
from ...allocation.model import Outlet
from ..domains.prediction import SplitPlan
from ..judging.objections import label
from .allocations import frame_bytes

_METER_TICK_S = 0.001
# Meshes and trees are within a percent of their result by then.
_ROUNDS = 8
_NOISE = 1 - 1e-6

# What comes over one link: its paths' bursts and rates, and the link's own burst and rate.
_Feed = tuple[float, float, float, float]


def buffer_faults(plan: Plan) -> Iterator[str]:
    """Every buffer and delay bound that the plan calls proven, and that the worst case exceeds.

    Each domain is a worst case of its own, in which every meter that it has is a path.
    """
    if isinstance(plan, SplitPlan):
        for name, own in plan.own_plans.items():
            meters = plan.meters[name]
            routes = [
                PlannedPath(m.entry, m.exit, 0, 0, m.hops, 0, m.meter_kbps, m.burst_kbit) for m in meters
            ]
            yield from _faults(own, routes, routes)
        return
    failures = range(len(plan.network.links)) if plan.covers_failures and not plan.intact else ()
    plans = (plan, *(reroute(plan, {link}) for link in failures))
    paths = list(
        {
            (path.hops, path.dedicated and path.dscp): path
            for each in plans
            for path in each.paths
            if path.meter_kbps
        }.values()
    )
    yield from _faults(plan, paths, plan.paths)


class _Queue(NamedTuple):
    """One queue of a port: its size, its shaper's credit, and what a queue ahead of it can send."""

    buffer_bytes: int
    credit_bits: float
    ahead_bits: float = 0
    ahead_bps: float = 0


def _faults(plan: Plan, paths: Sequence[PlannedPath], in_use: Sequence[PlannedPath]) -> Iterator[str]:
    """The express lanes come first, as the other paths wait for those."""
    network, links = plan.network, {link.outlet: link for link in plan.links}
    express = {
        port: _Queue(link.express.buffer_bytes, 8 * link.express.credit_bytes)
        for port, link in links.items()
        if link.express
    }
    ahead: Mapping[Outlet, list[_Feed]] = {}
    for is_express in (True, False):
        own, queues = [path for path in paths if path.express == is_express], express
        if not is_express:
            queues = {
                port: _Queue(
                    link.buffer_bytes,
                    8 * link.credit_bytes,
                    *(sum(feed[part] for feed in ahead.get(port, ())) for part in (0, 1)),
                )
                for port, link in links.items()
            }
        needed_bits: dict[Outlet, float] = {}
        waits_s: dict[Outlet, float] = {}
        for _ in range(_ROUNDS):
            ahead = _feeds(own, links, queues, waits_s, 8 * frame_bytes(network))
            for port, found in ahead.items():
                queue, left_bps = queues[port], links[port].capacity_bps - queues[port].ahead_bps
                fixed_bits = 8 * frame_bytes(network) + queue.credit_bits + queue.ahead_bits
                needed_bits[port] = _excess_bits(found, left_bps) + fixed_bits
                waits_s[port] = needed_bits[port] / left_bps
        for port, bits in needed_bits.items():
            if links[port].proven and 8 * (held := queues[port].buffer_bytes) < bits * _NOISE:
                name = f"{'express ' * is_express}buffer of {links[port].source} -> {links[port].target}"
                yield f"the {name} holds {held:,} bytes, and can need {bits / 8:,.0f}"
        yield from _delay_faults(plan, [path for path in in_use if path.express == is_express], waits_s)


def _delay_faults(plan: Plan, paths: Sequence[PlannedPath], waits_s: Mapping[Outlet, float]) -> Iterator[str]:
    network, target_s = plan.network, plan.network.paths.delay_s
    for path in paths:
        if bound_s := plan.delay_bound_s(path):
            crossed = (network.interface(*port).link for port in path.outlets[1:])
            least_s = sum(waits_s[port] for port in path.outlets[1:])
            least_s += sum(float(network.links[link].delay_s) for link in crossed if link is not None)
            if bound_s < least_s * _NOISE:
                yield f"{label(path)} has a delay bound of {bound_s:.3f} s, and can take {least_s:.3f} s"
            if target_s and bound_s > float(target_s) and not (path.express or plan.intact):
                yield f"{label(path)} has a delay bound of {bound_s:.3f} s, which is above paths.delay"


def _feeds(
    paths: Sequence[PlannedPath],
    links: Mapping[Outlet, LinkLoad],
    queues: Mapping[Outlet, _Queue],
    waits_s: Mapping[Outlet, float],
    frame_bits: int,
) -> dict[Outlet, list[_Feed]]:
    bursts: dict[tuple[Outlet, Outlet], float] = defaultdict(float)
    rates: dict[tuple[Outlet, Outlet], float] = defaultdict(float)
    # A lane's two routes have one meter. Where they meet from two links, neither link limits it.
    lanes: dict[tuple[str, str, int, Outlet], tuple[PlannedPath, Outlet]] = {}
    for path in paths:
        rate_bps, waited_s = 1000 * path.meter_kbps, 0.0
        burst_bits = 1000 * path.burst_kbit + rate_bps * _METER_TICK_S
        for before, port in pairwise(path.outlets):
            bursts[before, port] += rate_bps * waited_s
            first, other = path, before
            if path.dedicated:
                first, other = lanes.setdefault((path.src, path.dst, path.dscp, port), (path, before))
            shares = (
                {before: 1} if first is path else {} if other == before else {other: -1, (path.src, 0): 1}
            )
            for source, share in shares.items():
                bursts[source, port] += share * burst_bits
                rates[source, port] += share * rate_bps
            waited_s += waits_s.get(port, 0)
    feeds: dict[Outlet, list[_Feed]] = defaultdict(list)
    for (before, port), burst_bits in bursts.items():
        line = links[before]
        # Nothing shapes what a host sends.
        line_bits = frame_bits + queues[before].credit_bits if line.port else math.inf
        feeds[port].append((burst_bits, rates[before, port], line_bits, line.capacity_bps))
    return feeds


def _excess_bits(feeds: Sequence[_Feed], capacity_bps: float) -> float:
    """The excess can only peak at the start, or when a link has caught up with its paths."""
    moments_s = [
        (burst - line) / (speed - rate) for burst, rate, line, speed in feeds if burst > line and speed > rate
    ]
    return max(
        sum(min(burst + rate * at_s, line + speed * at_s) for burst, rate, line, speed in feeds)
        - capacity_bps * at_s
        for at_s in (0.0, *moments_s)
    )
