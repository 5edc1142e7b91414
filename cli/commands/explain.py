"""`gmanet explain`: why a path gets what it gets."""

from ipaddress import ip_address

import click

from ...allocation import Contract, Explicit, InputError, Network
from ...allocation.explain import Explanation, Step, explain
from ...allocation.model.addresses import prefixes_of
from ...allocation.model.records import contract_label
from ...allocation.pairs import find_host, knows
from ...allocation.units import format_delay, format_rate
from ...devices.address import DEFAULT_HTTP
from ...topologies.formats.network_writer import contract_text
from ..options import down_option, links_down, network_argument, paths_option, scale_option
from ..planning import note_whole_plan
from ..printing.listing import counted
from ..printing.offers import Learned, border_json, print_border
from ..printing.output import echo, json_option, print_json, print_table
from ..printing.plan_tables import route_text


@click.command("explain")
@network_argument
@click.argument("src")
@click.argument("dst")
@paths_option
@scale_option
@down_option
@click.option(
    "--http",
    metavar="HOST:PORT",
    help=f"A domain's controller, to ask for the offers.  [default: none; for an address, {DEFAULT_HTTP}]",
)
@json_option
def command(
    network: Network,
    src: str,
    dst: str,
    paths: int | None,
    scale: float | None,
    down: tuple[str, ...],
    http: str | None,
    as_json: bool,
) -> None:
    """Show why the path from SRC to DST gets what it gets.

    SRC and DST are hosts, or switches that have one host. The path is shown hop by hop, with its bottleneck
    and the matrix entry whose increase would help most.

    In a domain's file, either can be a neighbour, and DST an address in another domain. The path is then
    shown up to the border, and the offer beyond it.
    """
    network = network.adjusted(paths, scale)
    dst, learned = _beyond_the_border(network, src, dst, http)
    note_whole_plan(network)
    pair = explain(network, src, dst, down=links_down(network, down))
    crosses = any(network.host_by_name[end].border for end in (pair.src, pair.dst))
    border = border_json(network, pair.paths[0].path, learned) if crosses and pair.paths else None
    if as_json:
        print_json(pair.to_json() | ({"border": border} if network.borders else {}))
        return
    if pair.caveat:
        echo(f"No guarantee from {pair.src} to {pair.dst}: {pair.caveat}.")
        if pair.paths:
            echo("If it were, it would get this:\n")
    for explanation in pair.paths:
        if explanation.path.dedicated:
            _print_lane(network, explanation)
            continue
        _print_path(network, explanation, sum(each.path.rank < network.paths.k for each in pair.paths))
        if border:
            print_border(network, explanation.path, border)
        else:
            _print_shortfall(network, explanation)
    for remark in pair.remarks:
        echo(f"{remark}\n")
    if any(explanation.steps for explanation in pair.paths):
        echo(
            "pair: the matrix entry from in to out. divergent, convergent: its row and column sums.\n"
            "running: the allocation up to this switch. limit: what this switch allows the whole path."
        )


def _beyond_the_border(network: Network, src: str, dst: str, http: str | None) -> tuple[str, Learned | None]:
    """The host or neighbour that DST stands for, and the controller's routes if it is to be asked."""
    if not network.borders:
        if http:
            raise InputError("--http asks for a domain's offers, and this network has no neighbours")
        return dst, None
    try:
        address = None if knows(network, dst) else ip_address(dst.strip())
    except ValueError:
        address = None
    entry = find_host(network, src)
    if address is None:
        return dst, Learned.fetch(http, entry) if http else None
    own = [(p.prefixlen, host.name) for host in network.hosts for p in prefixes_of(host) if address in p]
    if own and max(own)[0]:
        return max(own)[1], None
    learned = Learned.fetch(http or DEFAULT_HTTP, entry).to_address(entry, str(address))
    return learned.routes[0]["exit"], learned


def entry_name(step: Step) -> str:
    """A matrix entry in words."""
    return f"{step.hop.switch}, from {step.incoming} to {step.outgoing}"


def _print_path(network: Network, explanation: Explanation, of: int) -> None:
    path = explanation.path
    which = f", path {path.rank + 1} of {of}" if of > 1 else ""
    meter = (
        f"DSCP {path.dscp}, meter {path.meter_kbps:,} kbps, burst {path.burst_kbit:,} kbit"
        if path.meter_kbps
        else "too small for a meter, so best effort only"
    )
    if network.host_by_name[path.dst].border:
        meter = "up to the border, for all routes by this neighbour together"
    echo(f"{path.src} to {path.dst}{which}: {format_rate(path.allocation_bps)} ({meter})\n")
    headers = ("switch", "in", "out", "divergent", "pair", "convergent", "running", "limit", "")
    print_table(headers, map(_step_row, explanation.steps), "lllrrrrrl")
    ties = sum(step.bottleneck for step in explanation.steps) - 1
    tied = f", tied with {counted(ties, 'other switch', 'other switches')}" if ties else ""
    echo(f"\nBottleneck: {entry_name(explanation.bottleneck)}{tied}.\n{_advice(explanation)}")
    crosses = any(network.host_by_name[end].border for end in (path.src, path.dst))
    echo(
        f"{_delay(explanation, 'inside this domain' if crosses else 'from host to host')}\n"
        if path.meter_kbps
        else ""
    )


def _print_lane(network: Network, explanation: Explanation) -> None:
    path = explanation.path
    [lane] = (each for each in network.lanes if path.hops in each.routes and path.rank == each.rank)
    echo(
        f"{contract_label(lane.contract)}: {'an express' if path.express else 'a'} lane of "
        f"{format_rate(path.allocation_bps)} "
        f"(DSCP {path.dscp}, meter {path.meter_kbps:,} kbps, burst {path.burst_kbit:,} kbit)\n"
    )
    for name, route in zip(("Route", "Backup"), lane.routes, strict=False):
        echo(f"{name}: {route_text(network, route)}{' (in use)' * (route == path.hops)}")
    echo("Its rate is set aside on each of these links, so no policy has a say in it.")
    echo(f"{_delay(explanation, 'from host to host')}\n" if path.meter_kbps else "")


def _print_shortfall(network: Network, explanation: Explanation) -> None:
    """Why a path gets less than any entry that its user wrote on it, and how to ask for a rate."""
    path, bottleneck = explanation.path, explanation.bottleneck
    written_bps = min(step.terms.pair for step in explanation.steps)
    spelled_out = all(isinstance(network.switch_by_name[name].policy, Explicit) for name in path.switches)
    if not spelled_out or written_bps - path.allocation_bps < 1000:
        return
    echo(
        f"Why not {format_rate(written_bps)}, the smallest entry on the path? An entry is shared by all "
        "routes that could take it,\nused or not. "
        f"Of the {format_rate(bottleneck.terms.pair)} at {entry_name(bottleneck)}, this path gets:"
    )
    for share in explanation.shares:
        step = share.step
        whole = f"towards {step.outgoing}" if share.merge else f"from {step.incoming}"
        echo(
            f"  x {100 * share.fraction:.3g}%, as it has {format_rate(step.terms.pair)} of the "
            f"{format_rate(share.whole_bps)} that {step.hop.switch} guarantees {whole}"
        )
    if not any((each.src, each.dst) == (path.src, path.dst) for each in network.paths.require):
        contract = contract_text(Contract(path.src, path.dst, int(written_bps)))
        echo(f"To guarantee a rate, list each pair that needs one under paths.require:\n  - {contract}")
    echo("`gmanet fit` writes the entries that meet the contracts there.\n")


def _step_row(step: Step) -> tuple[str, ...]:
    rates = step.terms.divergent, step.terms.pair, step.terms.convergent, step.running_bps, step.limit_bps
    mark = "< bottleneck" if step.bottleneck else ""
    return step.hop.switch, step.incoming, step.outgoing, *map(format_rate, rates), mark


def _delay(explanation: Explanation, span: str) -> str:
    if explanation.delay_bound_s is None:
        return "Delay bound: none, for the reason below."
    return (
        f"Delay bound: {format_delay(explanation.delay_bound_s)} {span}, within the meter.\n"
        f"Of that, {explanation.delay_parts}.\n{explanation.delay_cure}."
    )


def _advice(explanation: Explanation) -> str:
    advice = explanation.advice
    if advice is None:
        return "No single entry helps: the tied bottlenecks must be raised together."
    gain = advice.allocation_bps / explanation.path.allocation_bps - 1
    room = (
        f"Its ports have room for {format_rate(advice.room_bps)} more."
        if advice.fits
        else "Its ports have no room for that: lower others in its row or column, or try `gmanet fit`."
    )
    entry, more = entry_name(explanation.steps[advice.step]), format_rate(advice.increase_bps)
    return (
        f"Best entry to raise: {entry}. {more} more there gives the path "
        f"{format_rate(advice.allocation_bps)} ({gain:+.1%}).\n{room}"
    )
