"""What can be wrong with switches, hosts, links and path options, as the user gave them."""

import math
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence

from ...errors import Place, Problem, quoted, unknown
from ...limits import (
    MAX_BURST_S,
    MAX_DELAY_S,
    MAX_DPID,
    MAX_MTU,
    MAX_PORT,
    MAX_RATE_BPS,
    MAX_SERVICES,
    MIN_CAPACITY_BPS,
    MIN_ENTRY_BPS,
    MIN_IPV6_MTU,
    MIN_MTU,
)
from ...units import DEFAULT_MTU, ETHERNET_HEADER_BYTES, is_between, range_fault
from ..names import device_fault, name_fault
from ..network import Network
from ..records import METRICS, TIES, Contract, Host, Link, PathOptions, Service, Switch, TwoFrames
from .address_checks import address_claims, address_faults

_MAC = re.compile(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}")
_MAX_BURST_BYTES = 10**9
_MAX_BUFFER_BYTES = 10**18
_LEAST_DELAY_S = 0.000000999
_DELAY_RULE = f"the delay must be from 0.001ms to {MAX_DELAY_S}s"
_MAX_COST = 10**12


def record_problems(
    switches: Sequence[Switch], links: Sequence[Link], hosts: Sequence[Host]
) -> Iterator[Problem]:
    """Bad values, unknown names, and whatever is used twice."""
    if not switches:
        yield Problem(("switches",), "the network has no switches")
    names = dict.fromkeys(switch.name for switch in switches)
    for n, switch in enumerate(switches):
        yield from _about(("switches", n), switch, _switch_faults(switch))
    for n, host in enumerate(hosts):
        yield from _about(("hosts", n), host, _host_faults(host, names))
        for place, fault in address_faults(host):
            yield Problem(("hosts", n, *place), f"{title(host)}: {fault}")
    for n, link in enumerate(links):
        yield from _about(("links", n), link, _link_faults(link, names))
    first: dict[tuple[str, Hashable], Switch | Host | Link] = {}
    for place, record, kind, value in _claims(switches, links, hosts):
        if (kind, value) not in first:
            first[kind, value] = record
        else:
            what = f"{kind} {value[1]} of {value[0]!r}" if isinstance(value, tuple) else f"{kind} {value!r}"
            yield Problem(place, f"{title(record)}: {what} is already used by {title(first[kind, value])}")


def interface_problems(network: Network, positions: Sequence[int]) -> Iterator[Problem]:
    """Link names that leave a switch with two interfaces of one name. Link n was given at `positions[n]`."""
    for switch in dict.fromkeys(end for k in network.links if k.name is not None for end in (k.a, k.b)):
        interfaces = network.interfaces[switch]
        seen = {i.name for i in interfaces if i.link is None or network.links[i.link].name is None}
        for interface in interfaces:
            if interface.link is not None and (link := network.links[interface.link]).name is not None:
                if interface.name in seen:
                    yield Problem(
                        ("links", positions[interface.link], "name"),
                        f"{title(link)}: switch {switch!r} already has an interface called {link.name!r}",
                    )
                seen.add(interface.name)


def path_problems(paths: PathOptions, hosts: Sequence[Host]) -> Iterator[Problem]:
    """Path options that cannot be planned or enforced."""
    for place, fault in _path_faults(paths, dict.fromkeys(host.name for host in hosts)):
        yield Problem(("paths", *place), f"paths: {fault}")


def mtu_problems(
    mtu: int, switches: Sequence[Switch], hosts: Sequence[Host], paths: PathOptions
) -> Iterator[Problem]:
    """An MTU out of range or too small for IPv6, and each stated size that cannot hold a full frame."""
    if fault := range_fault("the mtu", mtu, MIN_MTU, MAX_MTU):
        yield Problem(("mtu",), f"{fault} (bytes)")
        mtu = DEFAULT_MTU
    if mtu < MIN_IPV6_MTU and (host := next((host for host in hosts if host.address6), None)):
        yield Problem(
            ("mtu",), f"the mtu is {mtu}, but IPv6 needs {MIN_IPV6_MTU}, and {title(host)} has an 'address6'"
        )
    frame_bytes = mtu + ETHERNET_HEADER_BYTES
    why = f"(bytes; a full frame has to fit{'' if mtu == DEFAULT_MTU else f', and the mtu is {mtu}'})"
    for n, switch in enumerate(switches):
        if switch.buffer_bytes is not None and (
            fault := range_fault("the buffer", switch.buffer_bytes, frame_bytes, _MAX_BUFFER_BYTES)
        ):
            yield Problem(("switches", n, "buffer"), f"{title(switch)}: {fault} {why}")
    if not isinstance(paths.min_burst_bytes, TwoFrames) and (
        fault := range_fault("the minimum burst", paths.min_burst_bytes, frame_bytes, _MAX_BURST_BYTES)
    ):
        yield Problem(("paths", "min_burst"), f"paths: {fault} {why}")


def pair_faults(pairs: Iterable[tuple[str, str]], hosts: Collection[str]) -> Iterator[tuple[int, str]]:
    """The position of each pair that is not two different hosts or is listed twice, and why."""
    seen = set()
    for n, (src, dst) in enumerate(pairs):
        for name in dict.fromkeys((src, dst)):
            if name not in hosts:
                yield n, unknown("host", name, hosts)
        if src == dst:
            yield n, f"a pair needs two different hosts, not {src!r} twice"
        elif (src, dst) in seen:
            yield n, f"the pair from {src!r} to {dst!r} is listed twice"
        seen.add((src, dst))


def capacity_fault(rate_bps: object) -> str | None:
    """Why this cannot be a capacity, or None if it can."""
    if is_plain_capacity(rate_bps) or is_between(rate_bps, MIN_CAPACITY_BPS, MAX_RATE_BPS):
        return None
    if is_between(rate_bps, -math.inf, 0):
        return "the capacity must be above 0"
    return f"the capacity must be a number from {float(MIN_CAPACITY_BPS):g} to {MAX_RATE_BPS:g} bit/s"


def is_plain_capacity(rate_bps: object) -> bool:
    """A quick test that nearly every capacity passes: a whole number in range."""
    return type(rate_bps) is int and 0 < rate_bps <= MAX_RATE_BPS


def plain_mac(mac: str) -> str:
    """A MAC address in lower case, with colons."""
    return str(mac).lower().replace("-", ":")


def title(record: Switch | Host | Link) -> str:
    """How a message refers to this record."""
    if isinstance(record, Link):
        return f"link {quoted(str(record.a))} - {quoted(str(record.b))}"
    return f"{'switch' if isinstance(record, Switch) else 'host'} {quoted(str(record.name))}"


def _about(
    place: Place, record: Switch | Host | Link, faults: Iterable[tuple[str, str | None]]
) -> Iterator[Problem]:
    for field, fault in faults:
        if fault:
            yield Problem((*place, field), f"{title(record)}: {fault}")


def _switch_faults(switch: Switch) -> Iterator[tuple[str, str | None]]:
    yield "name", name_fault(switch.name)
    if switch.device != "":
        yield "device", device_fault(switch.device)
    if switch.dpid:
        yield "dpid", range_fault("the dpid", switch.dpid, 1, MAX_DPID)
    yield "drained", _flag_fault("drained", switch.drained)
    position = switch.position
    if position is not None and (len(position) != 2 or not all(is_between(x, -1e15, 1e15) for x in position)):
        yield "position", "the position must be two numbers, longitude and latitude"


def _host_faults(host: Host, switches: dict[str, None]) -> Iterator[tuple[str, str | None]]:
    yield "name", name_fault(host.name)
    if host.switch not in switches:
        yield "switch", unknown("switch", host.switch, switches)
    yield "capacity", capacity_fault(host.up_bps) or capacity_fault(host.down_bps)
    if host.port:
        yield "port", range_fault("the port", host.port, 1, MAX_PORT)
    if host.mac:
        yield "mac", _mac_fault(host.mac)
    if host.device != "":
        yield "device", device_fault(host.device)


def _link_faults(link: Link, switches: dict[str, None]) -> Iterator[tuple[str, str | None]]:
    for end in dict.fromkeys((link.a, link.b)):
        if end not in switches:
            yield "between", unknown("switch", end, switches)
    if link.a == link.b:
        yield "between", "a link must join two different switches"
    yield "capacity", capacity_fault(link.ab_bps) or capacity_fault(link.ba_bps)
    for port in filter(None, (link.a_port, link.b_port)):
        yield "ports", range_fault("a port", port, 1, MAX_PORT)
    for device in (link.a_device, link.b_device):
        if device != "":
            yield "devices", device_fault(device)
    if link.name is not None:
        yield "name", name_fault(link.name)
    if link.delay_s != 0 and not is_between(link.delay_s, 0, MAX_DELAY_S):
        yield "delay", f"the delay must be from 0 to {MAX_DELAY_S}s"
    if link.cost != 1 and not is_between(link.cost, 0, _MAX_COST):
        yield "cost", f"the cost must be a number from 0 to {_MAX_COST:g}"
    yield "drained", _flag_fault("drained", link.drained)


def _flag_fault(key: str, value: object) -> str | None:
    return None if value in (True, False) else f"{key} must be True or False, not {value!r}"


def _claims(
    switches: Sequence[Switch], links: Sequence[Link], hosts: Sequence[Host]
) -> Iterator[tuple[Place, Switch | Host | Link, str, Hashable]]:
    """Each given value that only one record may have."""
    for n, switch in enumerate(switches):
        yield ("switches", n, "name"), switch, "the name", switch.name
        if switch.dpid:
            yield ("switches", n, "dpid"), switch, "dpid", switch.dpid
    for n, host in enumerate(hosts):
        yield ("hosts", n, "name"), host, "the name", host.name
        for place, kind, text in address_claims(host):
            yield ("hosts", n, *place), host, kind, text
        if host.mac:
            yield ("hosts", n, "mac"), host, "MAC", plain_mac(host.mac)
        if host.port:
            yield ("hosts", n, "port"), host, "port", (host.switch, host.port)
        if host.device:
            yield ("hosts", n, "device"), host, "device", (host.switch, str(host.device))
    for n, link in enumerate(links):
        for end in ((link.a, link.a_port), (link.b, link.b_port)):
            if end[1] and link.a != link.b:
                yield ("links", n, "ports"), link, "port", end
        for name, device in ((link.a, link.a_device), (link.b, link.b_device)):
            if device and link.a != link.b:
                yield ("links", n, "devices"), link, "device", (name, str(device))


def _path_faults(paths: PathOptions, hosts: dict[str, None]) -> Iterator[tuple[Place, str]]:
    for n, code in enumerate(paths.dscp[:64]):
        if fault := range_fault("a guaranteed DSCP", code, 1, 63):
            yield ("dscp",), fault
        elif code in paths.dscp[:n]:
            yield ("dscp",), f"DSCP {code} is listed twice: each of a pair's paths needs its own"
    if fault := range_fault("k", paths.k, 1, 63):
        yield ("k",), fault
    elif paths.k > len(paths.dscp):
        yield ("k",), f"k is {paths.k}, but 'dscp' lists {len(paths.dscp)}: each path needs a code point"
    # A switch refills a meter's bucket once a millisecond, so a smaller bucket cannot reach its rate.
    if not is_between(paths.burst_s, 0.000999999, MAX_BURST_S):
        yield ("burst",), f"the burst must be from 1ms to {MAX_BURST_S}s"
    yield from _traffic_faults(paths.traffic)
    if paths.failure_bounds not in (None, True, False):
        yield ("failure_bounds",), f"failure_bounds must be True, False or None, not {paths.failure_bounds!r}"
    # The pairs that lanes have added are judged with their contracts.
    pairs, lanes = paths.pairs or (), {(each.src, each.dst) for each in paths.require if each.dedicated}
    for n, fault in pair_faults(pairs, hosts):
        if pairs[n] not in lanes or pairs[n] in pairs[:n]:
            yield ("pairs", n), fault
    if paths.metric not in METRICS:
        yield ("metric",), unknown("metric", paths.metric, METRICS)
    if paths.ties not in TIES:
        yield ("ties",), unknown("rule for ties", paths.ties, TIES)
    for n, fault in pair_faults(((str(each.src), str(each.dst)) for each in paths.routes), hosts):
        yield ("routes", n), f"routes: {fault}"
    if paths.delay_s is not None and not is_between(paths.delay_s, _LEAST_DELAY_S, MAX_DELAY_S):
        yield ("delay",), _DELAY_RULE
    if fault := range_fault("express: the dscp", paths.express_dscp, 1, 63):
        yield ("express", "dscp"), fault
    if not is_between(paths.express_burst_s, 0.000999999, MAX_BURST_S):
        yield ("express", "burst"), f"express: the burst must be from 1ms to {MAX_BURST_S}s"
    if not is_between(paths.express_lateness_s, 0, 1):
        yield ("express", "lateness"), "express: the lateness must be from 0 to 1s"
    yield from ((("require", *place), f"require: {fault}") for place, fault in _require_faults(paths, hosts))


def _require_faults(paths: PathOptions, hosts: dict[str, None]) -> Iterator[tuple[Place, str]]:
    """A pair may have one contract, and beside it lanes that no packet could choose both of."""
    taken: set[tuple[str, str, object]] = set()
    for n, contract in enumerate(paths.require):
        src, dst = str(contract.src), str(contract.dst)
        yield from (((n,), fault) for _, fault in pair_faults([(src, dst)], hosts))
        if faults := [((n, key), fault) for key, fault in _contract_faults(contract, paths) if fault]:
            yield from faults
            continue
        claims: dict[object, str] = {} if contract.is_beside else {None: "is listed twice"}
        if contract.dedicated and (contract.is_beside or contract.delay_s):
            both = (
                "two express lanes"
                if contract.delay_s
                else "two lanes with one code point: give each a 'dscp'"
            )
            claims |= dict.fromkeys(paths.dscps_of(contract), f"has {both}")
        claims |= {
            each: f"has two lanes for {each.protocol.upper()} port {each.port}" for each in contract.traffic
        }
        if clash := next((text for claim, text in claims.items() if (src, dst, claim) in taken), None):
            yield (n,), f"the pair from {src!r} to {dst!r} {clash}"
        taken.update((src, dst, claim) for claim in claims)


def _contract_faults(contract: Contract, paths: PathOptions) -> Iterator[tuple[str, str | None]]:
    if not is_between(contract.rate_bps, MIN_ENTRY_BPS, MAX_RATE_BPS):
        yield "rate", f"the rate must be above 0 and at most {MAX_RATE_BPS:g} bit/s"
    yield "protect", _flag_fault("protect", contract.protect)
    yield "dedicated", _flag_fault("dedicated", contract.dedicated)
    for key, value, other in (
        ("via", contract.via, "pin the pair's path under paths.routes"),
        ("dscp", contract.dscp, "leave it out"),
        ("traffic", contract.traffic, "name the ports under paths.traffic"),
        ("delay", contract.delay_s, "write a target for all paths under paths.delay"),
    ):
        if value and not contract.dedicated:
            yield key, f"only a lane can have {key!r}: add `dedicated: true`, or {other}"
    if contract.backup and not (contract.dedicated and contract.protect and contract.via):
        yield (
            "backup",
            "'backup' pins a protected lane: it needs `dedicated: true`, `protect: true` and 'via'",
        )
    yield from (("traffic", fault) for _, fault in _traffic_faults(contract.traffic))
    if contract.delay_s is not None and not is_between(contract.delay_s, _LEAST_DELAY_S, MAX_DELAY_S):
        yield "delay", _DELAY_RULE
    if contract.dedicated and not range_fault("k", paths.k, 1, len(paths.dscp)):
        yield "dscp", _lane_dscp_fault(contract, paths)


def _lane_dscp_fault(lane: Contract, paths: PathOptions) -> str | None:
    if lane.dscp is not None and (fault := range_fault("a lane's dscp", lane.dscp, 1, 63)):
        return fault
    if lane.dscp in paths.dscp[: paths.k]:
        return f"DSCP {lane.dscp} is that of a pair's path {paths.dscp.index(lane.dscp) + 1}: choose another"
    if lane.delay_s and paths.express_dscp in paths.dscp[: paths.k]:
        return f"express lanes have DSCP {paths.express_dscp}, and so has a path: change paths.express.dscp"
    if not (codes := paths.dscps_of(lane)):
        return "paths.dscp has no code point left for this lane: give it a 'dscp'"
    if lane.is_beside and not lane.delay_s and codes[0] == paths.express_dscp:
        return f"DSCP {codes[0]} is that of express lanes: choose another, or change paths.express.dscp"
    return None


def _traffic_faults(traffic: Sequence[Service]) -> Iterator[tuple[Place, str]]:
    if len(traffic) > MAX_SERVICES:
        yield ("traffic",), f"traffic: {len(traffic):,} ports are more than the limit of {MAX_SERVICES}"
    for n, service in enumerate(traffic[:MAX_SERVICES]):
        if service.protocol not in ("tcp", "udp"):
            yield ("traffic", n), f"traffic: {unknown('protocol', service.protocol, ('tcp', 'udp'))}"
        elif fault := range_fault(f"a {service.protocol.upper()} port", service.port, 1, 65535):
            yield ("traffic", n), f"traffic: {fault}"
        elif service in traffic[:n]:
            yield ("traffic", n), f"traffic: {service.protocol.upper()} port {service.port} is listed twice"


def _mac_fault(text: str) -> str | None:
    mac = plain_mac(text)
    if not _MAC.fullmatch(mac):
        return f"{quoted(mac)} is not a MAC address such as 02:00:00:00:00:01"
    if int(mac[:2], 16) % 2 or not mac.strip("0:"):
        return f"{mac} cannot be a host's MAC: it is a multicast address, or all zeros"
    return None
