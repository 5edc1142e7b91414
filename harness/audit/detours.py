"""What the switches would do with a packet whose link is dead: it must arrive, and get no priority.

A trace cannot pretend that a port is dead. So the group's second bucket is carried out here, and the packet
is traced from the next switch on.
"""

import re
from collections.abc import Iterable, Iterator

from ...allocation import Network
from ..lab import Lab
from .tracing import Journey, follow_from

_GROUP = re.compile(r"type=ff,bucket=watch_port:(\d+),actions=output:\1(?:,bucket=(.*))?$")
_DETOUR = re.compile(
    r"watch_port:(?P<port>\d+),actions=push_vlan:0x8100,(?:set_field:0->ip_dscp,)?set_field:\w+->in_port,"
    r"set_field:(?P<tag>\d+)->vlan_vid,set_queue:\d+,output:(?P=port)"
)


def detour_faults(lab: Lab, network: Network, honest: Iterable[Journey]) -> Iterator[str]:
    """Every detour that gives priority, or does not bring one of the `honest` packets to its host.

    Best is a packet that crosses the link. Any other that arrives at its far end has a route from there too.
    """
    arrivals: dict[tuple[str, int | None], tuple[str, str | None]] = {}
    for journey in honest:
        for before, hop, packet in zip(journey.hops, journey.hops[1:], journey.packets[1:], strict=False):
            if network.switch_by_name[before.switch].domain == network.switch_by_name[hop.switch].domain:
                arrivals[hop.switch, hop.in_port] = arrivals[hop.switch, None] = packet, journey.reached
    cases = []
    for switch, ports in network.port_index.items():
        for line in lab.ofctl(switch, "dump-groups", "--no-names").splitlines():
            if not (group := _GROUP.search(line)) or int(group[1]) not in ports:
                continue
            link, bucket = network.interface(switch, int(group[1])), group[2] or ""
            name, way = f"the detour of {switch} round its link to {link.peer}", _DETOUR.fullmatch(bucket)
            if way and not {"set_queue:0", "set_field:0->ip_dscp"} <= set(bucket.split(",")):
                yield f"{switch} sends packets round a dead link without making them best effort"
            elif not way or int(way["port"]) not in ports or way["port"] == group[1]:
                yield f"{name} does not tag packets and send them on: {bucket or 'it has no second bucket'}"
            elif found := arrivals.get((link.peer, link.peer_port)) or arrivals.get((link.peer, None)):
                out = network.interface(switch, int(way["port"]))
                tagged = re.sub(r"vlan_tci=\w+", f"vlan_tci={int(way['tag']):#x}", found[0])
                cases.append((name, found[1], out, re.sub(r"nw_tos=\d+", "nw_tos=0", tagged)))
    yield from (f"{name} leads to a host" for name, _, out, _ in cases if out.is_local)
    cases = [case for case in cases if not case[2].is_local]
    journeys = follow_from(lab, network, [(out.peer, out.peer_port, packet) for _, _, out, packet in cases])
    for (name, host, _, _), journey in zip(cases, journeys, strict=True):
        if journey.multiplied or journey.reached != host:
            yield f"{name} does not deliver its packets"
        elif any(journey.queues[: _within_domain(network, journey)]):
            yield f"{name} gives packets their priority back"


def _within_domain(network: Network, journey: Journey) -> int:
    """The hops before a border, where a named port may rightly be marked again."""
    domains = [network.switch_by_name[hop.switch].domain for hop in journey.hops]
    return domains.count(domains[0])
