"""The flows and meters of the switches against the plan, judged by what they do to packets.

Nothing here knows the pipeline's tables or its route header. A host's packet may reach the guaranteed queue
only on one of its own paths, through that path's meter, whatever else it says about itself.
"""

import re
from collections.abc import Iterator
from itertools import cycle, pairwise, permutations

from ...allocation import Host, Plan, PlannedPath
from ..judging.objections import label
from ..lab import Lab
from .tracing import Journey, follow

_GUARANTEED_QUEUE = 1
_METER = re.compile(r"^meter=(\d+) (.*?)(?=^meter=|\Z)", re.MULTILINE | re.DOTALL)
# What a packet is besides its addresses and code point must make no difference.
_KINDS = (
    "udp,udp_src=9,udp_dst=9",
    "tcp,tcp_src=40000,tcp_dst=443,nw_ecn=2",
    "icmp",
    "udp,nw_frag=later",
    "ip,nw_proto=47,nw_ecn=3",
)
# These have no guarantee, and so no claim to its queue.
_FOREIGN_KINDS = (
    "ipv6,ipv6_src=fe80::1,ipv6_dst=fe80::2,nw_tos=184",
    "arp,arp_op=2",
    "dl_type=0x88cc",
    "dl_type=0x88b5",
)
_NOBODY = "192.0.2.255"


def rule_faults(lab: Lab, plan: Plan) -> Iterator[str]:
    """Every way in which the switches treat a packet otherwise than the plan says."""
    network, hosts = plan.network, plan.network.host_by_name
    paths = [path for path in plan.paths if path.meter_kbps]
    # Every path with one kind of packet, and one path of each host with every kind.
    firsts = {path.src: path for path in reversed(paths)}
    cases = [*zip(paths, cycle(_KINDS)), *((path, kind) for path in firsts.values() for kind in _KINDS)]
    packets = [(hosts[p.src], _packet(hosts[p.src], hosts[p.dst], p.dscp, kind)) for p, kind in cases]
    journeys = follow(lab, network, packets)
    meters = _meters(lab, plan) if lab.metered() else None
    owners: dict[tuple[str, int], PlannedPath] = {}
    for (path, _), journey in zip(cases, journeys, strict=True):
        if fault := _route_fault(path, journey, hosts[path.dst]) or _meter_fault(
            path, journey, meters, owners
        ):
            yield f"{label(path)} {fault}"
    yield from _best_effort_faults(lab, plan, paths, owners)
    yield from _forgery_faults(lab, plan, dict(zip(paths, journeys, strict=False)))


def _packet(src: Host, dst: Host, dscp: int, kind: str = _KINDS[0]) -> str:
    addresses = f"dl_src={src.mac},dl_dst={dst.mac},nw_src={src.address},nw_dst={dst.address}"
    return f"{kind},{addresses},nw_tos={dscp << 2},nw_ttl=64"


def _meters(lab: Lab, plan: Plan) -> dict[tuple[str, int], str]:
    return {
        (switch, int(number)): " ".join(text.split())
        for switch in dict.fromkeys(host.switch for host in plan.network.hosts)
        for number, text in _METER.findall(lab.ofctl(switch, "dump-meters"))
    }


def _route_fault(path: PlannedPath, journey: Journey, dst: Host) -> str | None:
    if journey.multiplied:
        return "is copied, or goes round in a circle"
    if (
        journey.reached != dst.name
        or journey.last("dl_dst") != dst.mac
        or journey.last("nw_dst") != dst.address
    ):
        return "is not delivered"
    if tuple(journey.hops) != path.hops:
        ways = (
            " > ".join(f"{hop.switch}:{hop.out_port}" for hop in hops) for hops in (journey.hops, path.hops)
        )
        return "goes by {}, and is planned by {}".format(*ways)
    for hop, queue, packet in zip(journey.hops, journey.queues, journey.packets[1:], strict=True):
        if queue != _GUARANTEED_QUEUE:
            return f"is put in queue {queue} at {hop.switch}"
        if f"nw_tos={path.dscp << 2}," not in f"{packet},":
            return f"loses its code point at {hop.switch}"
    return None


def _meter_fault(
    path: PlannedPath,
    journey: Journey,
    meters: dict[tuple[str, int], str] | None,
    owners: dict[tuple[str, int], PlannedPath],
) -> str | None:
    if meters is None:
        return None
    if len(journey.meters) != 1 or journey.meters[0][0] != path.hops[0].switch:
        return f"passes {len(journey.meters)} meters, and not just one at its first switch"
    (meter,) = journey.meters
    if (owner := owners.setdefault(meter, path)) != path:
        return f"shares its meter with {label(owner)}"
    wanted = f"kbps burst stats bands= type=drop rate={path.meter_kbps} burst_size={path.burst_kbit}"
    if meters.get(meter) != wanted:
        found = meters.get(meter, "none").removeprefix("kbps burst stats bands= type=drop ")
        return (
            f"is planned at {path.meter_kbps} kbps with a burst of {path.burst_kbit} kbit, and its meter "
            f"has {found}"
        )
    return None


def _best_effort_faults(
    lab: Lab, plan: Plan, paths: list[PlannedPath], owners: dict[tuple[str, int], PlannedPath]
) -> Iterator[str]:
    """Traffic without a guarantee, unmarked and with each guaranteed code point."""
    network, options = plan.network, plan.network.paths
    entitled = {(path.src, path.dst, path.dscp) for path in paths}
    # The code points that no path has are many, so each pair tries one of them and one of all the others.
    spare, others = cycle(options.dscp[options.k :] or [0]), cycle(sorted(set(range(64)) - set(options.dscp)))
    cases = [
        (src, dst, dscp)
        for src, dst in permutations(network.hosts, 2)
        for dscp in dict.fromkeys((0, *options.dscps_in_use, next(spare), next(others)))
        if (src.name, dst.name, dscp) not in entitled
    ]
    # Where every pair has a guarantee, only this shows what a pair would get once it has lost its meter.
    cases += [(host, host, dscp) for host in network.hosts for dscp in options.dscps_in_use]
    packets = [(src, _packet(src, dst, dscp, kind)) for (src, dst, dscp), kind in zip(cases, cycle(_KINDS))]
    for (src, dst, dscp), journey in zip(cases, follow(lab, network, packets), strict=True):
        traffic = f"traffic of {src.name} -> {dst.name} with DSCP {dscp} has no guarantee, and"
        if journey.multiplied or journey.reached not in (None, dst.name):
            yield f"{traffic} goes astray"
        elif _GUARANTEED_QUEUE in journey.queues:
            yield f"{traffic} is put in the guaranteed queue"
        elif any(
            f"nw_tos={code << 2}," in f"{packet}," for code in options.dscp for packet in journey.packets[1:]
        ):
            yield f"{traffic} leaves a switch with a guaranteed code point"
        elif not owners.keys().isdisjoint(journey.meters):
            yield f"{traffic} uses up a path's meter"


def _forgery_faults(lab: Lab, plan: Plan, honest: dict[PlannedPath, Journey]) -> Iterator[str]:
    """Packets from a false address, and packets that look as if a switch had already metered them."""
    network = plan.network
    cases: list[tuple[Host, str, str]] = []
    for host in network.hosts:
        near = sorted((h for h in network.hosts if h is not host), key=lambda h: h.switch != host.switch)
        for other in dict.fromkeys([*near[:2], *near[-1:]]):
            for dscp in (0, *network.paths.dscps_in_use):
                packet = _packet(host, near[-1], dscp)
                for address in (other.address, _NOBODY):
                    forged = packet.replace(f"nw_src={host.address},", f"nw_src={address},")
                    cases.append((host, forged, f"from the false address {address}"))
    journeys = follow(lab, network, [case[:2] for case in cases])
    for (host, _, what), journey in zip(cases, journeys, strict=True):
        if journey.hops or journey.multiplied:
            yield f"{host.name} can send {what}"

    cases = []
    for path, journey in honest.items():
        if len(journey.packets) > 2:
            host, routed = network.host_by_name[path.src], journey.packets[1]
            cases.append((host, routed, "with a route header"))
            cases.append((host, re.sub(r"nw_tos=\d+", "nw_tos=0", routed), "with a route header"))
            cases.append((host, re.sub(r"vlan_tci=\w+", "vlan_tci=0x1001", routed), "with a VLAN tag"))
            macs = ",".join(re.findall(r"dl_(?:src|dst)=[^,]+", routed))
            cases += [
                (host, f"{kind},{macs}", "that is not IPv4") for kind in _FOREIGN_KINDS if path.rank == 0
            ]
    for host, other in pairwise((*network.hosts, *network.hosts[:1])):
        for kind in _FOREIGN_KINDS:
            for mac in (other.mac, "ff:ff:ff:ff:ff:ff"):
                cases.append((host, f"{kind},dl_src={host.mac},dl_dst={mac}", "that is not IPv4"))
        asking = f"arp,arp_op=1,arp_spa={host.address},arp_sha={host.mac},arp_tpa={other.address}"
        cases.append(
            (host, f"{asking},dl_src={host.mac},dl_dst=ff:ff:ff:ff:ff:ff", "that asks for an address")
        )
    rightful = {(tuple(journey.hops), tuple(journey.meters)) for journey in honest.values()}
    journeys = follow(lab, network, [case[:2] for case in cases])
    for (host, _, what), journey in zip(cases, journeys, strict=True):
        privileged = _GUARANTEED_QUEUE in journey.queues or (
            journey.hops and journey.dscp in network.paths.dscp
        )
        if journey.multiplied or (
            privileged and (tuple(journey.hops), tuple(journey.meters)) not in rightful
        ):
            yield f"{host.name} gets past its meters by sending a frame {what}"
