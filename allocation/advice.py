"""What is valid in a network or its plan, but perhaps not what its author meant."""

import math
from collections.abc import Iterator

from .errors import InputError, some
from .limits import (
    MAX_BURST_KBIT,
    MAX_FAILURE_SWEEPS,
    MAX_METER_KBPS,
    MAX_PATHS_FOR_BOUNDS,
    MAX_QUEUE_BYTES,
    check_path_count,
)
from .model import Network
from .model.network import connected_parts
from .model.policy import Explicit
from .plan import Plan, count_pairs
from .units import format_rate


def advice(network: Network) -> Iterator[str]:
    """Warnings about pairs of hosts that cannot get a guarantee. Linear time, without planning."""
    if len(network.hosts) < 2:
        yield "there are fewer than two hosts, so there are no paths"
    if len(parts := connected_parts(network)) > 1:
        yield f"no paths between the {len(parts)} separate parts that hold {some(parts)}"
    if shut_out := list(_hosts_left_out(network)):
        yield f"no guarantee for hosts that their switch's matrix leaves out: {some(shut_out)}"
    try:
        check_path_count(count_pairs(network), network.paths.k)
    except InputError as error:
        yield str(error)


def meter_remarks(plan: Plan) -> Iterator[str]:
    """A sentence for each limit that has made meters other than the network asks for."""
    table, options = plan.table, plan.network.paths
    if plan.shortened_burst_s:
        times = (f"{float(time_s * 1000):g} ms" for time_s in (options.burst_s, plan.burst_s))
        yield "Bursts are shortened from {} to {}, so that they fit the switches' buffers.".format(*times)
    if capped := int((table.allocation_bps >= 1000 * (MAX_METER_KBPS + 1)).sum()):
        yield f"Paths held to {format_rate(1000 * MAX_METER_KBPS)}, the most that a meter takes: {capped:,}."
    if capped := int((table.burst_kbit == MAX_BURST_KBIT).sum()):
        yield (
            f"Paths whose burst is held to {MAX_BURST_KBIT:,} kbit, the most that a meter takes: {capped:,}."
        )


def bound_remarks(plan: Plan) -> Iterator[str]:
    """A sentence for each way in which the buffers or the delay bounds fall short of a proof."""
    from .bounds.buffers import ceiling_advice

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
        yield f"Delay bounds need the whole plan. Above {MAX_PATHS_FOR_BOUNDS:,} paths, ask for that itself."
    elif not plan.covers_failures:
        yield failures_left_out(plan.network)
    if large := [link for link in plan.links if link.port and link.buffer_bytes > MAX_QUEUE_BYTES]:
        yield (
            f"Buffers that are more than a Linux queue holds: {len(large):,}. "
            "`buffer: 2GB` on their switches shortens the bursts until they fit."
        )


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


def _hosts_left_out(network: Network) -> Iterator[str]:
    for switch in network.switches:
        if isinstance(switch.policy, Explicit):
            named = {name for pair in switch.policy.entries_bps for name in pair}
            yield from (i.name for i in network.interfaces[switch.name] if i.is_local and i.name not in named)
