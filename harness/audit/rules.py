"""The flows and meters of the switches against the plan, judged by what they do to packets.

Nothing here knows the pipeline's tables or its route header. A host's packet may reach the guaranteed queue
only on one of its own paths, through that path's meter and one at each border, whatever else it says about
itself.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from ipaddress import ip_address
from itertools import cycle, pairwise, permutations, product

from ...allocation import Host, Plan, PlannedPath
from ...domains import RouteMeter
from ..addresses import lane_choices, version_of
from ..domains.prediction import SplitPlan
from ..judging.objections import label
from ..lab import Lab
from ..results import slot
from .detours import detour_faults
from .marks import mark_faults, without_marks
from .packets import Packet, Packets
from .tracing import Journey, follow

_GUARANTEED_QUEUE, _EXPRESS_QUEUE = 1, 2
_METER = re.compile(r"^meter=(\d+) (.*?)(?=^meter=|\Z)", re.MULTILINE | re.DOTALL)
# These have no guarantee, and so no claim to its queue.
_FOREIGN_KINDS = (
    "ipv6,ipv6_src=fe80::1,ipv6_dst=fe80::2,nw_tos=184",
    "arp,arp_op=2",
    "dl_type=0x88cc",
    "dl_type=0x88b5",
)


def rule_faults(lab: Lab, plan: Plan) -> Iterator[str]:
    """Every way in which the switches treat a packet otherwise than the plan says."""
    packets = Packets(plan.network)
    paths = [path for path in plan.paths if path.meter_kbps]
    cases = list(_guaranteed_cases(plan, paths, packets))
    journeys = _follow(lab, plan, [packet for _, packet in cases])
    meters = _meters(lab, plan) if lab.metered() else None
    owners: dict[tuple[str, int], PlannedPath] = {}
    honest: dict[tuple[PlannedPath, int], Journey] = {}
    for (path, packet), journey in zip(cases, journeys, strict=True):
        honest.setdefault((path, version_of(packet.target)), journey)
        fault = _route_fault(path, journey, packet)
        later = plan.at_borders[slot(path)] if isinstance(plan, SplitPlan) else ()
        if fault := fault or _meter_fault(path, later, journey, honest[path, 4], meters, owners):
            yield f"{label(path)} {fault}{_particulars(packet, packets)}"
    yield from _best_effort_faults(lab, plan, paths, owners, packets)
    yield from _false_address_faults(lab, plan, packets)
    yield from _forgery_faults(lab, plan, honest)
    yield from mark_faults(lab, plan.network, honest)
    yield from detour_faults(lab, plan.network, honest.values())


def _guaranteed_cases(
    plan: Plan, paths: list[PlannedPath], packets: Packets
) -> Iterator[tuple[PlannedPath, Packet]]:
    """Every path with one kind of packet, one path of each host with every kind, and then all addresses."""
    hosts, dscps = plan.network.host_by_name, plan.network.paths.dscp
    firsts = {path.src: path for path in reversed(paths)}
    kinds = packets.plain_kinds
    for path, kind in (*zip(paths, cycle(kinds)), *product(firsts.values(), kinds)):
        yield path, packets.plain(hosts[path.src], hosts[path.dst], path.dscp, kind)
    # A named port takes the first path whatever its mark, unless that is another path's.
    others = cycle(sorted(set(range(1, 64)) - set(plan.network.paths.dscps_in_use[1:])))
    choosing = defaultdict(set)
    for (*_, dscp), path in lane_choices(plan).items():
        choosing[path].add(dscp)
    for path in paths:
        ends = hosts[path.src], hosts[path.dst]
        found = list(packets.of_every_address(*ends, path.dscp))
        codes = choosing[path] | {path.dscp}
        for dscp in (0, next(others)) if dscps[0] in codes else (path.dscp,):
            found += packets.of_kinds(*ends, dscp, packets.beside_lanes(*ends, packets.named_kinds))
        found += (packets.plain(*ends, dscp, kinds[0]) for dscp in codes - {path.dscp})
        found += packets.of_kinds(*ends, 0, packets.of_lane(*ends, path.dscp))
        yield from ((path, packet) for packet in found)


def _follow(lab: Lab, plan: Plan, packets: Sequence[Packet]) -> list[Journey]:
    return follow(lab, plan.network, [(packet.src, packet.text()) for packet in packets])


def _particulars(packet: Packet, packets: Packets) -> str:
    """What sets a packet apart from plain IPv4 between its hosts, for the end of a message."""
    words = []
    if (packet.source, packet.target) != (packet.src.address, packet.dst.address):
        words.append(f"from {packet.source} to {packet.target}")
    if packet.kind not in packets.plain_kinds:
        words.append(f"with {packet.kind.partition(',')[2]} and DSCP {packet.dscp}")
    return f" ({', '.join(words)})" if words else ""


def _meters(lab: Lab, plan: Plan) -> dict[tuple[str, int], str]:
    with_hosts = dict.fromkeys(host.switch for host in plan.network.hosts)
    switches = plan.network.switch_by_name if isinstance(plan, SplitPlan) else with_hosts
    return {
        (switch, int(number)): " ".join(text.split())
        for switch in switches
        for number, text in _METER.findall(lab.ofctl(switch, "dump-meters"))
    }


def _route_fault(path: PlannedPath, journey: Journey, sent: Packet) -> str | None:
    if journey.multiplied:
        return "is copied, or goes round in a circle"
    if (
        journey.reached != sent.dst.name
        or journey.last("dl_dst") != sent.dst.mac
        or ip_address(journey.last(sent.target_field)) != ip_address(sent.target)
    ):
        return "is not delivered"
    if tuple(journey.hops) != path.hops:
        ways = (
            " > ".join(f"{hop.switch}:{hop.out_port}" for hop in hops) for hops in (journey.hops, path.hops)
        )
        return "goes by {}, and is planned by {}".format(*ways)
    for hop, queue, packet in zip(journey.hops, journey.queues, journey.packets[1:], strict=True):
        if queue != (_EXPRESS_QUEUE if path.express else _GUARANTEED_QUEUE):
            return f"is put in queue {queue} at {hop.switch}"
        if f"nw_tos={path.dscp << 2}," not in f"{packet},":
            return f"{'loses' if sent.dscp == path.dscp else 'is not given'} its code point at {hop.switch}"
    return None


def _meter_fault(
    path: PlannedPath,
    at_borders: Sequence[RouteMeter],
    journey: Journey,
    first: Journey,
    meters: dict[tuple[str, int], str] | None,
    owners: dict[tuple[str, int], PlannedPath],
) -> str | None:
    if meters is None:
        return None
    due: list[PlannedPath | RouteMeter] = [path, *at_borders]
    if [switch for switch, _ in journey.meters] != [each.hops[0].switch for each in due]:
        more = f" and one at each of its {len(at_borders)} borders" if at_borders else ""
        return f"passes {len(journey.meters)} meters, and not just one at its first switch{more}"
    if journey.meters != first.meters:
        return "has a second meter"
    if (owner := owners.setdefault(journey.meters[0], path)) != path:
        return f"shares its meter with {label(owner)}"
    for meter, each in zip(journey.meters, due, strict=True):
        owners.setdefault(meter, path)
        wanted = f"kbps burst stats bands= type=drop rate={each.meter_kbps} burst_size={each.burst_kbit}"
        if meters.get(meter) != wanted:
            found = meters.get(meter, "none").removeprefix("kbps burst stats bands= type=drop ")
            return (
                f"is planned at {each.meter_kbps} kbps with a burst of {each.burst_kbit} kbit"
                f"{'' if each is path else f' at {meter[0]}'}, and its meter has {found}"
            )
    return None


def _best_effort_faults(
    lab: Lab,
    plan: Plan,
    paths: list[PlannedPath],
    owners: dict[tuple[str, int], PlannedPath],
    packets: Packets,
) -> Iterator[str]:
    """Traffic without a guarantee, unmarked and with each guaranteed code point."""
    network, options = plan.network, plan.network.paths
    entitled = {(path.src, path.dst, path.dscp) for path in paths}.union(lane_choices(plan))
    guaranteed = {*options.dscp, *options.dscps_in_use}
    # The code points that no path has are many, so each pair tries one of them and one of all the others.
    spare, others = cycle(options.dscp[options.k :] or [0]), cycle(sorted(set(range(64)) - guaranteed))
    cases = [
        (src, dst, dscp)
        for src, dst in permutations(network.hosts, 2)
        for dscp in dict.fromkeys((0, *options.dscps_in_use, next(spare), next(others)))
        if (src.name, dst.name, dscp) not in entitled
    ]
    # Where every pair has a guarantee, only this shows what a pair would get once it has lost its meter.
    cases += [(host, host, dscp) for host in network.hosts for dscp in options.dscps_in_use]
    sent = [packets.plain(*case, kind) for case, kind in zip(cases, cycle(packets.plain_kinds))]
    for src, dst, dscp in cases:
        sent += packets.of_every_address(src, dst, dscp)
        if dscp == 0:
            served = (src.name, dst.name, options.dscp[0]) in entitled
            kinds = packets.near_kinds + (() if served else packets.named_kinds)
            sent += packets.of_kinds(src, dst, 0, packets.beside_lanes(src, dst, kinds))
    for host, dscp in product(network.hosts, (0, *options.dscps_in_use)):
        sent += packets.for_nobody(host, dscp)
    connected = set()
    for packet, journey in zip(sent, _follow(lab, plan, sent), strict=True):
        pair = packet.src.name, packet.dst.name
        traffic = f"traffic of {' -> '.join(pair)} with DSCP {packet.dscp}{_particulars(packet, packets)}"
        traffic += " has no guarantee, and"
        if journey.reached and packet.src is not packet.dst:
            connected.add(pair)
        if journey.multiplied or journey.reached not in (None, packets.book.owner(packet.target)):
            yield f"{traffic} goes astray"
        elif not journey.reached and pair in connected:
            yield f"{traffic} is not delivered, although other such traffic is"
        elif any(journey.queues):
            yield f"{traffic} is put in the guaranteed queue"
        elif any(f"nw_tos={code << 2}," in f"{left}," for code in guaranteed for left in journey.packets[1:]):
            yield f"{traffic} leaves a switch with a guaranteed code point"
        elif not owners.keys().isdisjoint(journey.meters):
            yield f"{traffic} uses up a path's meter"


def _false_address_faults(lab: Lab, plan: Plan, packets: Packets) -> Iterator[str]:
    """Packets from an address that does not lead back to their port, to a far host and in each version."""
    network = plan.network
    sent: list[Packet] = []
    for host in network.hosts:
        others = sorted((h for h in network.hosts if h is not host), key=lambda h: h.switch != host.switch)
        targets = dict.fromkeys((*others[-1:], *[other for other in others if other.address6][-1:]))
        for dst, dscp in product(targets, (0, *network.paths.dscps_in_use)):
            sent += packets.forged(host, dst, dscp)
    for packet, journey in zip(sent, _follow(lab, plan, sent), strict=True):
        if journey.hops or journey.multiplied:
            yield f"{packet.src.name} can send from the false address {packet.source}"


def _forgery_faults(lab: Lab, plan: Plan, honest: dict[tuple[PlannedPath, int], Journey]) -> Iterator[str]:
    """Packets that look as if a switch had already metered them, and those that are not for a path at all."""
    network = plan.network
    cases: list[tuple[Host, str, str]] = []
    for (path, _), journey in honest.items():
        if len(journey.packets) > 2:
            host, routed = network.host_by_name[path.src], journey.packets[1]
            cases.append((host, routed, "with a route header"))
            cases.append((host, without_marks(routed), "with a route header"))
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
        if host.address6 and other.address6:
            cases += [
                (host, packet, "of neighbour discovery with a guaranteed code point")
                for packet in _discovery(plan, host, other)
            ]
    guaranteed = {*network.paths.dscp, *network.paths.dscps_in_use}
    rightful = {(tuple(journey.hops), tuple(journey.meters)) for journey in honest.values()}
    journeys = follow(lab, network, [case[:2] for case in cases])
    for (host, _, what), journey in zip(cases, journeys, strict=True):
        privileged = any(journey.queues) or (journey.hops and journey.dscp in guaranteed)
        if journey.multiplied or (
            privileged and (tuple(journey.hops), tuple(journey.meters)) not in rightful
        ):
            yield f"{host.name} gets past its meters by sending a frame {what}"


def _discovery(plan: Plan, host: Host, other: Host) -> Iterator[str]:
    """A solicitation and an advertisement. They are IPv6, and so can carry a guaranteed code point."""
    for number, target in ((135, other), (136, host)):
        kind = f"icmp,icmpv6_type={number},icmpv6_code=0,nd_target={target.address6}"
        yield Packet(host, other, host.address6, other.address6, kind, plan.network.paths.dscp[0]).text()
