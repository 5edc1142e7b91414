"""Why a host does not get its guarantee: what each of its paths meets on its way."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...allocation import Network, PlannedPath
from ...allocation.units import format_rate
from ..links import link_name
from .problems import Kind, Problem

_ON_LINKS = Kind.LINK_LOSS, Kind.LINK_MTU, Kind.LINK_SILENT, Kind.LINK_MISWIRED, Kind.LINK_BLOCKED
_CAUSES = {
    **dict.fromkeys(_ON_LINKS, "lost_on_link"),
    Kind.HOST_DOWN: "port_down",
    Kind.PORT_MISSING: "port_down",
    Kind.HOST_MISPLACED: "wrong_port",
    Kind.HOST_REFUSED: "refused",
    Kind.UNREACHABLE: "refused",
    Kind.CONTRACT_BROKEN: "contract",
}
# Less is what a host sends when it is idle.
_LEAST_UNMARKED_BPS = 1000


class PathState(NamedTuple):
    """A path as `planned` with every link in use, and as it is `now`, if it has a route. Rates are recent."""

    planned: PlannedPath
    now: PlannedPath | None
    installed_kbps: int | None = None
    passed_bps: int | None = None
    dropped_bps: int | None = None


class Cause(NamedTuple):
    """`dsts` are the hosts to which it takes the guarantee away, or none if that is not known."""

    cause: str
    text: str
    dsts: Sequence[str] = ()


def causes(
    network: Network,
    host: str,
    paths: Sequence[PathState],
    unmarked_bps: float | None,
    problems: Iterable[Problem],
) -> Iterator[Cause]:
    """Faults on the way come first, then failures, and last what the host does itself."""
    for problem in problems:
        kind, text, place = problem
        routed = [path.now for path in paths if path.now] if kind.severity.is_unhealthy else []
        hit = dict.fromkeys(path.dst for path in routed if meets(network, path, problem))
        if hit or host in (place.host, place.src):
            yield Cause(_CAUSES.get(kind, "switch"), text, list(hit))
    for path in paths:
        yield from _of_path(path, "a drain or a failure" if network.drains else "a failure")
    if unmetered := [
        path.planned.dst for path in paths if not (path.planned.meter_kbps or path.planned.rank)
    ]:
        more = f" and {len(unmetered) - 1:,} more" if unmetered[1:] else ""
        text = (
            f"the plan gives {host} less than a meter's 1 kbps to {unmetered[0]}{more}: see `gmanet explain`"
        )
        yield Cause("no_guarantee", text, unmetered)
    if unmarked_bps and unmarked_bps >= _LEAST_UNMARKED_BPS:
        text = (
            f"{host} sends {format_rate(unmarked_bps)} as best effort. Only packets with DSCP "
            f"{network.paths.dscp[0]} or a port named under `traffic` are guaranteed: see `gmanet host`"
        )
        yield Cause("not_marked", text)


def meets(network: Network, path: PlannedPath, problem: Problem) -> bool:
    """Whether a problem is on a path's way."""
    switch, port, link, host, *pair = problem.place
    if host:
        return host in (path.src, path.dst)
    if any(pair):
        return pair == [path.src, path.dst]
    if link and problem.kind not in (Kind.LINK_LOSS, Kind.LINK_MTU):  # Those are of one direction.
        crossed = (network.interface(hop.switch, hop.out_port).link for hop in path.hops)
        return any(index is not None and link_name(network.links[index]) == link for index in crossed)
    hops = [hop for hop in path.hops if hop.switch == switch]
    if problem.kind is Kind.FOREIGN_FLOW:  # What it takes from one port can crowd out the paths of any other.
        return bool(hops)
    return any(port in (None, hop.out_port) or (port == hop.in_port and not link) for hop in hops)


def _of_path(path: PathState, mover: str) -> Iterator[Cause]:
    planned, now, installed_kbps, passed_bps, dropped_bps = path
    which = f" (DSCP {planned.dscp})" if planned.rank else ""
    name = f"the {'lane' if planned.dedicated else 'path'} to {planned.dst}{which}"
    usual = format_rate(1000 * planned.meter_kbps)
    if now is None:
        yield Cause("moved", f"{mover} has left {name} without a route", [planned.dst])
        return
    if now.meter_kbps < planned.meter_kbps:
        way, rate = " > ".join(now.switches), format_rate(1000 * now.meter_kbps)
        text = f"{mover} has moved {name} to {way}, where it has {rate} in place of {usual}"
        yield Cause("moved", text, [planned.dst])
    # A sender that keeps to the plan is not to blame for a smaller meter.
    if dropped_bps and (offered_bps := dropped_bps + (passed_bps or 0)):
        is_shrunk = (installed_kbps or 0) < planned.meter_kbps
        if not is_shrunk or offered_bps > 1000 * planned.meter_kbps:
            text = (
                f"{planned.src} sends {format_rate(offered_bps)} on {name}, which guarantees {usual}, and "
                f"the meter drops {format_rate(dropped_bps)}. Bursts count too: pace with `gmanet host`"
            )
            yield Cause("over_rate", text, [planned.dst])
