"""A plan as text that stays short for a large network."""

import math
from collections.abc import Iterator, Sequence

from ...allocation import Hop, LinkLoad, Network, Plan
from ...allocation.advice import bound_remarks, idle_remarks, meter_remarks
from ...allocation.errors import some
from ...allocation.judgement import drain_remarks
from ...allocation.model.records import link_label
from ...allocation.units import format_delay, format_rate
from .listing import EXCERPT_ROWS, counted, excerpt
from .output import echo, print_table
from .progress import progress

_LONGEST_ROUTE = 7


def print_plan(plan: Plan, *, everything: bool, partial: bool) -> None:
    """Print the paths, the links and the conclusion. A `partial` plan holds only some pairs."""
    network = plan.network
    sizes = counted(len(network.switches), "switch", "switches"), counted(len(network.links), "link")
    ends = [counted(len(network.hosts) - len(network.borders), "host")]
    ends += [counted(len(network.borders), "neighbour")] if network.borders else []
    echo(f"{', '.join([*sizes, *ends])}; algorithm {plan.algorithm}")
    if plan.down:
        echo(f"Down: {some([link_label(network.links[index]) for index in sorted(plan.down)])}")
    if plan.paths:
        _print_paths(plan, everything)
        _print_links(plan, everything, partial)
    if plan.unreachable:
        pairs = excerpt("Pairs without a path", plan.unreachable, "first", everything)
        print_table(("from", "to"), pairs, "ll")
    print_conclusion(plan, everything=everything, partial=partial)


def print_conclusion(plan: Plan, *, everything: bool, partial: bool) -> None:
    """Print what is over-allocated, what has no meter or no guarantee, and the verdict."""
    if plan.over_allocated:
        _print_over_allocation(plan, everything)
    echo()
    rates = plan.table.allocation_bps.copy()
    small = rates[plan.table.meter_kbps == 0]
    if len(rates):
        rates.sort()
        low, middle, high = (format_rate(float(rates[place])) for place in (0, (len(rates) - 1) // 2, -1))
        spread = f" from {low} to {high}, median {middle}" if low != high else f" of {low}"
        echo(f"{counted(len(rates), 'path')}{spread}.")
    elif not plan.unreachable:
        listed = plan.network.paths.pairs is not None
        echo(f"No guarantee: {'paths.pairs lists no such pair' if listed else 'there is no pair of hosts'}.")
    if len(small):
        share = small.sum() / (rates.sum() or 1)
        echo(
            f"Too small for a meter (under 1 kbps), so best effort only: {counted(len(small), 'path')}, "
            f"with {f'{share:.2%}' if share >= 1e-4 else 'under 0.01%'} of the allocated bandwidth."
        )
    if plan.unreachable:
        echo(
            f"No guarantee for {counted(len(plan.unreachable), 'pair')} of hosts: the links and policies "
            "allow no path. `gmanet explain` says why."
        )
    for remark in (*meter_remarks(plan), *bound_remarks(plan), *idle_remarks(plan), *drain_remarks(plan)):
        echo(remark)
    if plan.over_allocated:
        echo("OVER-ALLOCATED: these allocations cannot all be honoured at once.")
    else:
        echo(f"No link and no matrix entry is over-allocated{' by these paths' if partial else ''}.")


def _print_paths(plan: Plan, everything: bool) -> None:
    table, whole = plan.table, everything or len(plan.paths) <= EXCERPT_ROWS
    shown = len(excerpt("Paths", range(len(table)), "smallest", everything))
    if shown < len(table):
        rates = table.allocation_bps.copy()
        rates.partition(shown)
        table = table.take((table.allocation_bps <= rates[shown]).nonzero()[0])
        table = table.take(table.allocation_bps.argsort(kind="stable")[:shown])

    def rows() -> Iterator[tuple[object, ...]]:
        with progress("listing") as listed:
            delays_s = plan.delay_bounds_s(table).tolist()
            for done, path in enumerate(table.planned()):
                if not done % 1000:
                    listed(done, shown)
                yield (
                    path.src,
                    path.dst,
                    path.dscp,
                    format_rate(path.allocation_bps),
                    f"{path.meter_kbps:,}" if path.meter_kbps else "none",
                    f"{path.burst_kbit:,}" if path.meter_kbps else "-",
                    delay_text(delays_s[done]) if path.meter_kbps and plan.delay_bounds else "-",
                    route_text(plan.network, path.hops, whole)
                    + (" (express lane)" if path.express else " (lane)" * path.dedicated),
                )

    print_table(
        ("from", "to", "DSCP", "allocation", "meter kbps", "burst kbit", "delay bound", "switches"),
        rows(),
        "llrrrrrl",
    )


def route_text(network: Network, hops: Sequence[Hop], whole: bool = True) -> str:
    """A route's switches. Unless it is to be `whole`, a long one loses its middle."""
    names = [hops[0].switch, *(_far_end(network, hop.switch, hop.out_port) for hop in hops[:-1])]
    if len(names) > _LONGEST_ROUTE and not whole:
        names[2:-2] = [f"[{len(names) - 4} more]"]
    return " > ".join(names)


def _far_end(network: Network, switch: str, port: int) -> str:
    """The neighbour on a port, with the link's name if it has one: parallel links differ in nothing else."""
    out = network.interface(switch, port)
    return out.peer if out.name == out.peer else f"{out.peer} ({out.name})"


def _target(plan: Plan, link: LinkLoad) -> str:
    return link.target if link.link is None else _far_end(plan.network, link.source, link.port)


def _print_links(plan: Plan, everything: bool, partial: bool) -> None:
    links = [link for link in plan.links if link.allocated_bps or (everything and not partial)]
    links.sort(key=lambda link: -link.allocated_bps / link.capacity_bps)
    title = "Links, counting these paths only" if partial else "Links"
    rows = (
        (
            link.source,
            _target(plan, link),
            format_rate(link.capacity_bps),
            format_rate(link.allocated_bps),
            f"{link.allocated_bps / link.capacity_bps:.1%}",
            _size(link.buffer_bytes),
            delay_text(link.delay_s if link.proven else math.inf),
        )
        for link in excerpt(title, links, "busiest", everything)
    )
    print_table(("from", "to", "capacity", "allocated", "load", "buffer", "queueing delay"), rows, "llrrrrr")


def delay_text(delay_s: float) -> str:
    """A bound, which may be infinite."""
    return format_delay(delay_s) if delay_s < math.inf else "no bound"


def _size(size_bytes: int) -> str:
    """A buffer is a need, so it is rounded up."""
    unit, size = next(
        (u, s) for u, s in (("GB", 10**9), ("MB", 10**6), ("kB", 1000), ("B", 1)) if size_bytes >= s
    )
    return f"{-(-size_bytes * 10 // size) / 10:,.1f} {unit}"


def _print_over_allocation(plan: Plan, everything: bool) -> None:
    found = [
        (f"link {link.source} > {_target(plan, link)}", link.capacity_bps, link.allocated_bps)
        for link in plan.links
        if link.over_allocated
    ]
    for load in plan.over_allocated_pairs:
        switch = load.hop.switch
        incoming, outgoing = (plan.network.interface(switch, port).name for port in load.hop[1:])
        found.append((f"entry of {switch} from {incoming} to {outgoing}", load.limit_bps, load.allocated_bps))
    found.sort(key=lambda row: row[1] / row[2])
    rows = (
        (what, format_rate(limit), format_rate(total), f"{total / limit:.1%}")
        for what, limit, total in excerpt("Over-allocated", found, "worst", everything)
    )
    print_table(("what", "limit", "allocated", "load"), rows, "lrrr")
