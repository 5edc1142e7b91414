"""Flows that are not gmanet's, and whether each can take its packets or send others onto its links."""

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address, IPv6Address

from ...allocation import Network
from ...enforcement import Flow, Layout, Table
from ...enforcement.pipeline import CONTROLLER, FALLBACK, GROUP_IDS, IN_PORT, LLDP, in_port
from ...enforcement.rules import EXACT
from .problems import Kind, Place, Problem

_NORMAL, _FLOOD, _ALL = 0xFFFF_FFFA, 0xFFFF_FFFB, 0xFFFF_FFFC


def foreign_problems(
    network: Network, layout: Layout, switch: str, flows: Iterable[Flow]
) -> Iterator[Problem]:
    """One for each port at which such flows do harm, or for the whole switch if they name none."""
    ports = {out.port: not out.is_local for out in network.interfaces[switch]}
    found: dict[int | None, list[str]] = {}
    for flow in flows:
        if harm := _harm(flow, layout, ports):
            found.setdefault(in_port(flow), []).append(f"({described(flow)}) {harm}")
    for port, harms in found.items():
        more = f", and {len(harms) - 1:,} more do such things" if harms[1:] else ""
        text = f"{switch}: a foreign flow {harms[0]}{more}. gmanet leaves it alone: see `ovs-ofctl del-flows`"
        yield Problem(Kind.FOREIGN_FLOW, text, Place(switch, port))


def described(flow: Flow) -> str:
    """Enough to find it in `ovs-ofctl dump-flows`."""
    fields = (
        f"{name}={_shown(name, value)}" + ("" if mask == EXACT else f"/{_shown(name, mask)}")
        for name, value, mask in flow.match
    )
    return " ".join([f"cookie={flow.cookie:#x} table={flow.table} priority={flow.priority}", *fields])


def _shown(field: str, value: int) -> str:
    if field in ("ipv4_src", "ipv4_dst", "arp_spa", "arp_tpa"):
        return str(IPv4Address(value))
    if field in ("ipv6_src", "ipv6_dst", "ipv6_nd_target"):
        return str(IPv6Address(value))
    if field in ("eth_src", "eth_dst"):
        return value.to_bytes(6).hex(":")
    return str(value) if field.startswith(("in_port", "ip_", "tcp_", "udp_")) else f"{value:#x}"


def _harm(flow: Flow, layout: Layout, is_link: dict[int, bool]) -> str | None:
    ours, port = range(layout.first_table, layout.first_table + len(Table)), in_port(flow)
    links = {number for number, linked in is_link.items() if linked}
    # Probes go to the controller anyway, and topology discovery has such a flow.
    passes_probes_up = ("eth_type", LLDP, EXACT) in flow.match and flow.actions == (("output", CONTROLLER),)
    # Below these priorities, a flow gets only what we would drop.
    if flow.table in ours and flow.priority >= FALLBACK and port in (None, *is_link) and not passes_probes_up:
        return f"can take packets from {f'port {port}' if port else 'the ports of the network'}"
    for name, value in flow.actions:
        everywhere = value in (_NORMAL, _FLOOD, _ALL) or (value == IN_PORT and port in (None, *links))
        if name.endswith("output") and (value in links or (everywhere and links)):
            return "sends packets onto a link, past the meters"
        if name.endswith("group") and value in GROUP_IDS:
            return "sends packets onto a link, past the meters"
    return "leads into the middle of gmanet's tables" if flow.goto in ours[1:] else None
