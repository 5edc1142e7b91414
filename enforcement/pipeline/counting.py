"""Flows that are there to be counted. A packet fares the same with them as without.

- What leaves by a link with its marks passes DELIVER. There each link's port has a flow for the packets in
  transit, whose port is noted in the metadata. The switch's own are counted by their meters.
- On its last switch, a contract's guaranteed packet has its sender's MAC address restored by a flow of its
  own.
"""

from collections.abc import Iterator

from ...allocation import Network
from ..rules import Flow, match
from . import marks
from .matching import joined, mac_of, spans
from .tables import COUNT_COOKIE, FIXED_COOKIE, GENERAL, SPECIFIC, Layout, Table

# Above all that DELIVER has for hosts, as a route header can be the same as a host's MAC address.
_LEAVING = SPECIFIC + 200
_FOR_CONTRACT = 1 << 32


def counting_flows(network: Network, switch: str, layout: Layout) -> Iterator[Flow]:
    """Those of one switch, and the flow that lets a packet leave by a port that has none."""
    deliver = layout.first_table + Table.DELIVER
    ports = [out.port for out in network.interfaces[switch] if not out.is_local]
    if network.interfaces[switch]:
        yield Flow(deliver, _LEAVING, marks.leaving_by(None), FIXED_COOKIE)
    for port in ports:
        if port in marks.NOTED_PORTS:
            yield Flow(deliver, _LEAVING + 1, marks.leaving_by(port), sent_cookie(port))
    for src, dst in contract_pairs(network):
        if network.host_by_name[dst].switch == switch != network.host_by_name[src].switch:
            yield from delivery_flows(network, src, dst, layout)


def sent_cookie(port: int) -> int:
    """That of the flow which counts the guaranteed packets in transit to a link's port."""
    return COUNT_COOKIE | port


def contract_pairs(network: Network) -> list[tuple[str, str]]:
    """The pairs of the network's own hosts that have a contract."""
    own = {host.name for host in network.hosts if not host.border} if network.paths.require else set()
    pairs = dict.fromkeys((contract.src, contract.dst) for contract in network.paths.require)
    return [pair for pair in pairs if own.issuperset(pair)]


def delivery_flows(network: Network, src: str, dst: str, layout: Layout) -> Iterator[Flow]:
    """The flows that count what arrives for `dst` from `src` with a guaranteed code point."""
    addresses, deliver = layout.first_table + Table.ADDRESSES, layout.first_table + Table.DELIVER
    sender, receiver = network.host_by_name[src], network.host_by_name[dst]
    restore = (("eth_src", mac_of(sender)),)
    for own in spans(sender):
        for dscp in network.paths.dscps_in_use:
            fields = joined(own.as_("src"), match(eth_dst=mac_of(receiver), ip_dscp=dscp))
            cookie = COUNT_COOKIE | _FOR_CONTRACT
            yield Flow(addresses, GENERAL - own.lower + 1, fields, cookie, restore, deliver)
