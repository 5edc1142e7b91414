"""What is valid in a network or its plan, but perhaps not what its author meant."""

import math
from collections.abc import Iterator
from fractions import Fraction

from .errors import InputError, quoted, some
from .limits import (
    MAX_BURST_KBIT,
    MAX_FAILURE_SWEEPS,
    MAX_METER_KBPS,
    MAX_PATHS_FOR_ADVICE,
    MAX_PATHS_FOR_BOUNDS,
    MAX_QUEUE_BYTES,
    check_path_count,
)
from .model import Network
from .model.network import connected_parts
from .model.policy import Explicit, Policy
from .model.records import link_label
from .plan import Plan, count_pairs
from .units import format_delay, format_rate

# TCP that overruns a meter loses a run of frames, and then waits 200 ms or more before it sends again. Only
# a bucket that holds the whole pause lets it catch up: with 100 ms, a connection gets about half its rate.
_TCP_BURST_S = Fraction(1, 4)


def advice(network: Network) -> Iterator[str]:
    """Warnings about pairs of hosts that cannot get a guarantee. Linear time, without planning."""
    if len(network.hosts) < 2:
        yield "there are fewer than two hosts, so there are no paths"
    if len(parts := connected_parts(network)) > 1:
        yield f"no paths between the {len(parts)} separate parts that hold {some(parts)}"
    if shut_out := list(_hosts_left_out(network)):
        yield f"no guarantee for hosts that their switch's matrix leaves out: {some(shut_out)}"
    if network.paths.metric != "cost" and len({link.cost for link in network.links}) > 1:
        yield "the links' costs play no part in the routes: write `metric: cost` under `paths`"
    try:
        check_path_count(count_pairs(network), network.paths.k)
    except InputError as error:
        yield str(error)


def application_advice(network: Network, plan: Plan | None = None) -> Iterator[str]:
    """Warnings about what keeps an application from its rate: short bursts, and replies without a guarantee.

    Without the network's `plan`, only what the path options show.
    """
    burst_s = plan.burst_s if plan else network.paths.burst_s
    names_tcp = any(service.protocol == "tcp" for service in network.paths.traffic)
    if names_tcp and burst_s < _TCP_BURST_S and (not plan or _has_short_bursts(plan)):
        cure = f"write `burst: {_TCP_BURST_S * 1000}ms` under paths"
        if plan and plan.shortened_burst_s:
            limit = (
                "paths.delay, which shortens"
                if network.paths.delay_s
                else "the switches' buffers, which shorten"
            )
            cure = f"raise {limit} it"
        yield (
            f"paths.traffic names TCP, and a burst of {float(burst_s * 1000):g} ms is too short for it: "
            f"a connection may get half of its allocation or less. Either {cure}, "
            "or pace the senders with `gmanet host`"
        )
    pairs = _metered_pairs(plan) if plan else dict.fromkeys(network.paths.pairs or ())
    if one_way := [(src, dst) for src, dst in pairs if (dst, src) not in pairs]:
        src, dst = one_way[0]
        more = f" (and so for {len(one_way) - 1:,} more)" if len(one_way) > 1 else ""
        is_listed = network.paths.pairs is None or (dst, src) in network.paths.pairs
        cure = "let the policies give that way 1 kbps or more" if is_listed else "add that way to paths.pairs"
        yield (
            f"the pair from {quoted(src)} to {quoted(dst)} has no guarantee back{more}, so a flood can "
            f"stop its replies, TCP's acknowledgements among them. If it needs any, {cure}"
        )


def advice_needs_a_plan(network: Network) -> bool:
    """Whether a plan can tell `application_advice` more than the path options do, and is quickly made.

    Or whether it may give `idle_remarks`, or show what a drain leaves behind.
    """
    matters = network.paths.traffic or any(_has_one_way_turn(switch.policy) for switch in network.switches)
    matters = matters or network.drains
    return (
        bool(matters or _may_idle(network)) and count_pairs(network) * network.paths.k <= MAX_PATHS_FOR_ADVICE
    )


def idle_remarks(plan: Plan) -> Iterator[str]:
    """A sentence if links lie idle only because every tie between routes goes the same way."""
    from .placement.idle import idle_links

    if not (plan.partial or plan.intact or plan.across_domains) and (idle := idle_links(plan.table)):
        labels = [link_label(plan.network.links[index]) for index in idle]
        yield (
            "Links lie idle although routes over them are as short as those in use: "
            f"{some(labels)}. `ties: spread` under `paths` "
            "shares the pairs among equal routes, and `gmanet fit` also raises their allocations."
        )


def meter_remarks(plan: Plan) -> Iterator[str]:
    """A sentence for each limit that has made meters other than the network asks for."""
    table, options = plan.table, plan.network.paths
    if plan.shortened_burst_s:
        times = (f"{float(time_s * 1000):g} ms" for time_s in (options.burst_s, plan.burst_s))
        aims = ["they fit the switches' buffers"] * any(each.buffer_bytes for each in plan.network.switches)
        aims += [f"no delay bound exceeds {format_delay(float(options.delay_s))}"] if options.delay_s else []
        yield "Bursts are shortened from {} to {}, so that {}.".format(*times, " and ".join(aims))
    if capped := int((table.allocation_bps >= 1000 * (MAX_METER_KBPS + 1)).sum()):
        yield f"Paths held to {format_rate(1000 * MAX_METER_KBPS)}, the most that a meter takes: {capped:,}."
    if capped := int((table.burst_kbit == MAX_BURST_KBIT).sum()):
        yield (
            f"Paths whose burst is held to {MAX_BURST_KBIT:,} kbit, the most that a meter takes: {capped:,}."
        )


def domain_remarks(plan: Plan) -> Iterator[str]:
    """What a plan does not show of a network that has to do with several domains."""
    if borders := [host.border for host in plan.network.hosts if host.border]:
        yield (
            "A path to a neighbour ends at the border, and so does its delay bound. All routes by that "
            "neighbour share its allocation, each with a meter of its own. Buffers and bounds count the "
            f"bursts of up to {max(border.most_routes for border in borders):,} such routes: "
            "a lower `max_prefixes` shrinks them."
        )
    elif not plan.across_domains and len({switch.domain for switch in plan.network.switches}) > 1:
        yield (
            "This is the plan of one controller for all switches. As the independent domains that the "
            "switches name, a pair may take another route and get less, and has no delay bound across a "
            "border: `gmanet verify` shows those paths, with --json or --report."
        )


def bound_remarks(plan: Plan) -> Iterator[str]:
    """A sentence for each way in which the buffers or the delay bounds fall short of a proof."""
    yield from proof_remarks(plan)
    links = (link for link in plan.links if link.port and (link.allocated_bps or not plan.partial))
    if large := [link for link in links if link.buffer_bytes > MAX_QUEUE_BYTES]:
        yield (
            f"Buffers that are more than a Linux queue holds: {len(large):,}. "
            "`buffer: 2GB` on their switches shortens the bursts until they fit."
        )


def proof_remarks(plan: Plan) -> Iterator[str]:
    """A sentence for each thing that the worst-case analysis does not cover."""
    from .bounds.buffers import ceiling_advice

    yield from domain_remarks(plan)
    bounds = plan.delay_bounds
    ends = plan.table.wiring.link_ends() if bounds and not plan.over_allocated else ()
    if unproven := [end for outlet, end in ends if bounds and bounds.crossing_s[outlet] == math.inf]:
        source, _, target, *_ = unproven[0]
        yield (
            f"No bound was found for {len(unproven):,} of the network's links, {source} > {target} "
            f"among them: "
            f"bursts may bunch there beyond any buffer. {ceiling_advice(plan.bounding_ceiling)}."
        )
    if not bounds:
        yield (
            f"Delay bounds are left out: they need the whole network's plan, which has over "
            f"{MAX_PATHS_FOR_BOUNDS:,} paths. `gmanet plan` of all pairs gives them."
        )
    elif plan.intact and not plan.covers_failures:
        yield (
            "Buffers and delay bounds are proven for the routes as they are now, without what is drained or "
            "down, and not for a further link's failure."
        )
    elif not plan.covers_failures:
        yield failures_left_out(plan.network)


def failures_left_out(network: Network) -> str:
    """What to say of a plan whose bounds do not cover failures."""
    why = (
        "the network says so"
        if network.paths.failure_bounds is False
        else f"sending hosts times links times k exceed {MAX_FAILURE_SWEEPS:,}"
    )
    return (
        f"Buffers and delay bounds are proven with every link up only, as {why}. "
        "`paths: {failure_bounds: true}` proves them for any one link's failure too."
    )


def _may_idle(network: Network) -> bool:
    """False if ties are spread, or each link is the one shortest route between the hosts at its two ends."""
    homes = {host.switch for host in network.hosts}
    ends = {frozenset((link.a, link.b)) for link in network.links}
    all_direct = len(ends) == len(network.links) and all(pair <= homes for pair in ends)
    is_plain = network.paths.pairs is None and network.paths.metric == "hops"
    has_loop = len(network.links) > len(network.switches) - len(connected_parts(network))
    return has_loop and network.paths.ties != "spread" and not (all_direct and is_plain)


def _has_one_way_turn(policy: Policy) -> bool:
    """Where no policy has one, every path can be walked backwards."""
    if isinstance(policy, Explicit):
        return any(rate and not policy.entries_bps.get((b, a)) for (a, b), rate in policy.entries_bps.items())
    return not all(policy.weights.values())


def _has_short_bursts(plan: Plan) -> bool:
    """A large `min_burst` can make up for a short burst time. Named ports take a pair's first path."""
    table = plan.table
    return bool(((table.rank == 0) & (table.burst_kbit < table.meter_kbps * float(_TCP_BURST_S))).any())


def _metered_pairs(plan: Plan) -> dict[tuple[str, str], None]:
    table, names = plan.table, plan.table.wiring.host_names
    metered = table.meter_kbps > 0
    ends = zip(table.src[metered].tolist(), table.dst[metered].tolist(), strict=True)
    return dict.fromkeys((names[src], names[dst]) for src, dst in ends)


def _hosts_left_out(network: Network) -> Iterator[str]:
    for switch in network.switches:
        if isinstance(switch.policy, Explicit):
            named = {name for pair in switch.policy.entries_bps for name in pair}
            yield from (i.name for i in network.interfaces[switch.name] if i.is_local and i.name not in named)
