"""From the machines' surveys to a network, with a remark wherever something is guessed or left out."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...allocation import Host, Link, Network, Switch, build_network
from ...allocation.limits import MAX_MTU, MIN_IPV6_MTU
from ...allocation.model import Outlet
from ...allocation.model.names import distinct_names
from ...allocation.units import DEFAULT_MTU, format_rate
from .cables import neighbours
from .occupants import occupants
from .survey import Sighting, Survey, SurveyedPort

# A line carries 98% of its rate in full frames, and less in small ones.
LINE_PERCENT = 95
_UNKNOWN_BPS = 10**9


@dataclass
class Draft:
    """`remarks` are by section of the network file, and position in it.

    `ports` has what is known of each port that can be used, and `seen` the addresses that are no guesses.
    """

    network: Network = field(init=False)
    remarks: dict[tuple[str, int], list[str]] = field(default_factory=lambda: defaultdict(list))
    ports: dict[Outlet, SurveyedPort] = field(default_factory=dict)
    seen: set[str] = field(default_factory=set)


class _End(NamedTuple):
    switch: str
    port: SurveyedPort
    sightings: list[Sighting]

    def __str__(self) -> str:
        return f"{self.port.device} of {self.switch}"


def draft_network(surveys: Sequence[Survey]) -> Draft:
    """A port is a link's if it and one port of another bridge hear only each other. Any other is a host's."""
    draft = Draft()
    switches, ends = _switches(surveys, draft)
    heard, on_hosts = neighbours(surveys), []
    links: list[Link] = []
    place = {label: n for n, label in enumerate(ends)}
    for label, end in ends.items():
        draft.ports[end.switch, end.port.number] = end.port
        others = sorted(heard[label], key=place.__getitem__)
        if len(others) != 1 or heard[others[0]] != {label}:
            on_hosts.append((end, [ends[other] for other in others]))
        elif (far := ends[others[0]]).switch == end.switch:
            position = [switch.name for switch in switches].index(end.switch)
            draft.remarks["switches", position].append(
                f"{end.port.device} is left out: it loops back to {far}"
            )
        elif place[label] < place[others[0]]:
            links.append(_link(end, far, draft.remarks["links", len(links)]))
    hosts = _hosts(on_hosts, [switch.name for switch in switches], draft)
    mtus = Counter(end.port.mtu for end in ends.values())
    mtu = min(MAX_MTU, max(MIN_IPV6_MTU, min(mtus, default=DEFAULT_MTU)))
    if mtus.keys() - {mtu}:
        sizes = ", ".join(map(str, sorted(mtus)))
        draft.remarks["switches", 0].insert(0, f"the ports have the MTUs {sizes}, and the network gets {mtu}")
    draft.network = build_network(switches, links, hosts, mtu=mtu)
    return draft


def _switches(surveys: Sequence[Survey], draft: Draft) -> tuple[list[Switch], dict[str, _End]]:
    """The switches, and their usable ports by label. Bridges of one name are told apart by their machines."""
    bridges = [(survey, bridge) for survey in surveys for bridge in survey.bridges]
    uses = Counter(bridge.name for _, bridge in bridges)
    names = distinct_names([f"{s.machine}-{b.name}" if uses[b.name] > 1 else b.name for s, b in bridges])
    switches: list[Switch] = []
    ends = {}
    for name, (survey, bridge) in zip(names, bridges, strict=True):
        remarks, dpid = draft.remarks["switches", len(switches)], bridge.dpid
        if not dpid or any(dpid == other.dpid for other in switches):
            remarks.append(
                f"its dpid is {dpid:#x}, which is 0 or taken: `gmanet bridge --apply` will change it"
            )
            dpid = 0
        if bridge.userspace:
            remarks.append("it is on the userspace datapath: give `gmanet bridge` --datapath user")
        if bridge.address:
            remarks.append(f"the bridge itself has the address {bridge.address}, which gmanet will not serve")
        switches.append(Switch(name, dpid, device="" if name == bridge.name else bridge.name))
        for port in (port for port in survey.ports if port.bridge == bridge.name):
            if port.obstacle:
                remarks.append(f"{port.device} is left out: {port.obstacle}")
            else:
                sightings = [seen for seen in survey.sightings if seen.device == port.device]
                ends[survey.label(port.device)] = _End(name, port, sightings)
    return switches, ends


def _link(a: _End, b: _End, remarks: list[str]) -> Link:
    (ab_bps, doubt), (ba_bps, back) = _capacity(a.port, b.port), _capacity(b.port, a.port)
    remarks += dict.fromkeys(filter(None, (doubt, back)))
    ports, devices = (a.port.number, b.port.number), (a.port.device, b.port.device)
    return Link(a.switch, b.switch, ab_bps, ba_bps, *ports, a_device=devices[0], b_device=devices[1])


def _hosts(ends: Sequence[tuple[_End, list[_End]]], switches: Sequence[str], draft: Draft) -> list[Host]:
    names = distinct_names([f"{end.switch}-host{end.port.number}" for end, _ in ends], switches)
    hosts: list[Host] = []
    claims = {seen.address for end, _ in ends for seen in end.sightings if seen.claimed}
    for name, (end, sharing) in zip(names, ends, strict=True):
        # A router passes on the packets of hosts that are on other ports.
        sightings = [seen for seen in end.sightings if seen.claimed or seen.address not in claims]
        found, (rate_bps, doubt) = occupants(sightings, draft.seen), _capacity(end.port)
        remarks = draft.remarks["hosts", len(hosts)]
        if sharing:
            others = ", ".join(map(str, sharing))
            remarks.append(f"this port shares a segment with {others}, and a link can have only two ends")
        remarks += filter(None, (*found.doubts, doubt))
        addresses = found.address, found.mac, found.address6, found.prefixes
        place = end.switch, rate_bps, rate_bps, end.port.number
        hosts.append(Host(name, *place, *addresses, device=end.port.device))
    return hosts


def _capacity(own: SurveyedPort, *far: SurveyedPort) -> tuple[int, str]:
    """What can leave through a port, and why that is a guess, if it is."""
    lines = [port.line_bps for port in (own, *far) if port.line_bps and not port.virtual]
    limits = [*(line * LINE_PERCENT // 100 for line in lines), *filter(None, [own.shaped_bps])]
    if limits:
        return min(limits), ""
    cause = "is virtual" if own.virtual else "has no known speed"
    return _UNKNOWN_BPS, f"the capacity of {format_rate(_UNKNOWN_BPS)} is made up: the cable {cause}"
