"""The plan against its network, by the paper's direct formula and the manual's rules."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise, permutations

from ...allocation import Network, Plan, PlannedPath
from ..domains.prediction import SplitPlan
from ..judging.objections import label
from ..results import slot

_NOISE = 1e-9
# Offers cross a border as IEEE 754 singles, rounded down.
_BORDER_ROUNDING = 2**-23
_MOST_BURST_KBIT = (2**32 - 1) // 1000
_MOST_CREDIT_S = 0.02


def frame_bytes(network: Network) -> int:
    """The largest frame: an IP packet of the MTU behind an Ethernet header."""
    return network.mtu + 14


def allocation_faults(plan: Plan) -> Iterator[str]:
    """Every way in which the plan promises more than the network has, or less than it says."""
    network = plan.network
    sums = cache(partial(_sums, network))
    if plan.burst_s != network.paths.burst_s and not (
        network.paths.delay_s or any(s.buffer_bytes for s in network.switches)
    ):
        yield f"the plan has bursts of {float(plan.burst_s):g} s, which is not what the network says"
    covered = {(path.src, path.dst) for path in plan.paths}.union(plan.unreachable)
    pairs = network.paths.pairs
    for src, dst in permutations(network.host_by_name, 2) if pairs is None else pairs:
        if (src, dst) not in covered:
            yield f"the plan says nothing of {src} -> {dst}"
    for (hops, _), count in Counter((path.hops, path.dedicated and path.dscp) for path in plan.paths).items():
        if count > 1:
            yield f"{count} paths share the one allocation of {' > '.join(hop.switch for hop in hops)}"
    reserved_bps = {
        (route, lane.rank, bool(lane.contract.delay_s)): float(lane.contract.rate_bps)
        for lane in network.lanes
        for route in lane.routes
    }
    for path in plan.paths:
        if not _is_unbroken(network, path):
            yield f"the planned route of {label(path)} does not follow the links"
            continue
        if path.dedicated:
            yield from _meter_faults(
                plan, path, reserved_bps.get((path.hops, path.rank, path.express), 0.0), 0
            )
            continue
        entries = [(network.terms(hop).pair, *sums(hop.switch)) for hop in path.hops]
        terms = [
            (rows[hop.in_port], entry, columns[hop.out_port])
            for hop, (entry, rows, columns) in zip(path.hops, entries, strict=True)
        ]
        later = plan.at_borders[slot(path)] if isinstance(plan, SplitPlan) else ()
        borders = len(plan.domains_on(path)) - 1 if isinstance(plan, SplitPlan) else 0
        yield from _meter_faults(plan, path, _direct_formula(terms), borders)
        if path.meter_kbps and len(later) != borders:
            yield f"{label(path)} crosses {borders} borders, and the plan has meters at {len(later)}"
        # A border's meter has the allocation of the rest of the path.
        for meter in later:
            rest = replace(path, meter_kbps=meter.meter_kbps, burst_kbit=meter.burst_kbit)
            faults = _meter_faults(
                plan, rest, _direct_formula(terms[path.hops.index(meter.hops[0]) :]), borders
            )
            yield from (f"at {meter.hops[0].switch}, {fault}" for fault in faults)
    yield from _link_faults(plan)
    yield from _lane_faults(plan, sums)
    yield from _pin_faults(plan.intact or plan)


def _pin_faults(plan: Plan) -> Iterator[str]:
    """While no link is down or drained, a pinned pair's first path crosses what `via` names, in order."""
    network = plan.network
    pins = {} if network.drains else {(route.src, route.dst): route.via for route in network.paths.routes}
    for path in plan.paths if pins else ():
        if path.rank or path.dedicated or (via := pins.get((path.src, path.dst))) is None:
            continue
        ways = (network.interface(hop.switch, hop.out_port) for hop in path.hops[:-1])
        names = [path.hops[0].switch, *(name for way in ways for name in (way.name, way.peer))]
        onward = iter(names)
        if not all(name in onward for name in via):
            yield f"{label(path)} does not take its pinned route, via {', '.join(via)}"


def _lane_faults(
    plan: Plan, sums: Callable[[str], tuple[dict[int, float], dict[int, float]]]
) -> Iterator[str]:
    """GMA keeps all paths within the matrices' sums, so those and the lanes must fit each link together."""
    network, taken_bps = plan.network, defaultdict[tuple[str, int, bool], float](float)
    given = Counter((path.src, path.dst) for path in (plan.intact or plan).paths if path.dedicated)
    for src, dst in Counter((each.src, each.dst) for each in network.paths.require if each.dedicated) - given:
        yield f"the plan lacks a lane from {src} to {dst}"
    for lane in network.lanes:
        hops = [hop for route in lane.routes for hop in route]
        for side in {(hop.switch, port, port == hop.out_port) for hop in hops for port in hop[1:]}:
            taken_bps[side] += float(lane.contract.rate_bps)
    for (switch, port, leaving), lanes_bps in taken_bps.items():
        interface = network.interface(switch, port)
        share = (lanes_bps + sums(switch)[leaving][port]) / (interface.in_bps, interface.out_bps)[leaving]
        if share > 1 + _NOISE:
            yield f"the lanes and the policy of {switch} ask {share:.1%} of its link with {interface.peer}"


def _sums(network: Network, switch: str) -> tuple[dict[int, float], dict[int, float]]:
    """The row and column sums of a switch's matrix, by port."""
    matrix, ports = network.matrix(switch), list(enumerate(i.port for i in network.interfaces[switch]))
    rows = {port: math.fsum(matrix.entry(own, other) for other, _ in ports) for own, port in ports}
    return rows, {port: math.fsum(matrix.entry(other, own) for other, _ in ports) for own, port in ports}


def _direct_formula(terms: Sequence[tuple[float, float, float]]) -> float:
    if not all(entry for _, entry, _ in terms):
        return 0.0
    return min(
        math.prod(entry / column for _, entry, column in terms[:n])
        * terms[n][1]
        * math.prod(entry / row for row, entry, _ in terms[n + 1 :])
        for n in range(len(terms))
    )


def _is_unbroken(network: Network, path: PlannedPath) -> bool:
    src, dst = network.host_by_name[path.src], network.host_by_name[path.dst]
    first, last = path.hops[0], path.hops[-1]
    cables = ((network.interface(hop.switch, hop.out_port), after) for hop, after in pairwise(path.hops))
    return (first.switch, first.in_port, last.switch, last.out_port) == (
        src.switch,
        src.port,
        dst.switch,
        dst.port,
    ) and all((out.peer, out.peer_port) == (after.switch, after.in_port) for out, after in cables)


def _meter_faults(plan: Plan, path: PlannedPath, allocation_bps: float, borders: int) -> Iterator[str]:
    least, most = (
        min(allocation_bps * (1 + noise) // 1000, 1000 * _MOST_BURST_KBIT)
        for noise in (-_NOISE - borders * _BORDER_ROUNDING, _NOISE)
    )
    if not least <= path.meter_kbps <= most:
        source = "its contract" if path.dedicated else "GMA"
        yield f"the plan gives {label(path)} {path.meter_kbps:,} kbps, and {source} gives it {most:,.0f}"
    network = plan.network
    burst_s, least_bytes = plan.burst_s, network.min_burst_bytes
    if path.express:
        burst_s, least_bytes = network.paths.express_burst_s, 2 * frame_bytes(network)
    least_kbit = math.ceil(least_bytes / 125)
    frame_kbit = math.ceil(frame_bytes(plan.network) / 125)
    burst_kbit = min(max(frame_kbit + math.ceil(path.meter_kbps * burst_s), least_kbit), _MOST_BURST_KBIT)
    if path.meter_kbps and path.burst_kbit != burst_kbit:
        yield (
            f"the plan gives {label(path)} a burst of {path.burst_kbit:,} kbit, where {burst_kbit:,} are due"
        )


def _link_faults(plan: Plan) -> Iterator[str]:
    network = plan.network
    metered_bps: Counter[tuple[str, int]] = Counter()
    for path in plan.paths:
        metered_bps.update(dict.fromkeys(path.outlets, 1000 * path.meter_kbps))
    for link in plan.links:
        name = f"{link.source} -> {link.target}"
        capacity_bps = (
            network.interface(*link.outlet).out_bps if link.port else network.host_by_name[link.source].up_bps
        )
        if metered_bps[link.outlet] > capacity_bps:
            yield f"the meters over {name} add up to {metered_bps[link.outlet] / capacity_bps:.1%} of it"
        if link.capacity_bps != float(capacity_bps):
            yield f"the plan has another capacity for {name} than the network"
        late_bytes = max(2 * frame_bytes(network), capacity_bps * network.paths.express_lateness_s // 8)
        if link.express and link.express.credit_bytes < min(late_bytes, 2**31 - 1) - 1:
            yield f"the express queue of {name} allows for less lateness than the network says"
        if link.credit_bytes > max(2 * frame_bytes(network), capacity_bps * _MOST_CREDIT_S / 8 + 1):
            yield f"the shaper of {name} may exceed its capacity by {link.credit_bytes:,} bytes"
