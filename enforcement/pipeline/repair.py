"""Local repair: the switch at a dead link sends packets round it by itself, at once.

Each direction of a link has one *detour*, a shortest way to the link's far end without it. Packets for the
link go through a fast-failover group, which falls back on the detour while the port is not live. They keep
their route header, and travel the detour under a VLAN tag. The far end takes the tag off, and carries on as
if they had come over the link. So the state is per link, however many paths cross it.

A detour has no allocation, and its queues bunch packets beyond what the bounds allow for further on. So a
packet that takes one is best effort from there up to its host. The class bit in its header cannot be cleared
without knowing the rest of that address. Its DSCP is set to 0 instead, which no guaranteed packet has.

The tag names the ports that are still to come, and means something only on the port where it arrives. It is a
hash of those ports, so an edit elsewhere in the network leaves it alone.

A detour may begin with the link that a packet came in on, and the route may go on over the link that the
detour ended with. OpenFlow sends nothing back out of its in-port, so both ends forget which port that was.
That takes Open vSwitch's own field for the in-port: a switch that refuses it goes without local repair.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from zlib import crc32

from ...allocation import Interface, Link, Network
from ..rules import Actions, Flow, Group, match, write_metadata
from .tables import (
    BEST_EFFORT_QUEUE,
    DETOUR_COOKIE,
    FIXED_COOKIE,
    GENERAL,
    GROUP_IDS,
    TAGGED,
    Layout,
    Table,
)

_VLAN_TYPE = 0x8100
_TAGS = range(1, 4095)
_BEST_EFFORT, _FORGET_IN_PORT = ("queue", BEST_EFFORT_QUEUE), ("in_port_nxm", 0xFFFF)

_Ways = Mapping[str, Sequence[Interface]]


class Repairs:
    """The groups of all switches, by port, and their flows for the detours that pass or end there."""

    def __init__(self, network: Network, layout: Layout) -> None:
        self.groups: defaultdict[str, dict[int, Group]] = defaultdict(dict)
        self.flows: defaultdict[str, list[Flow]] = defaultdict(list)
        self._layout = layout
        self._tags: defaultdict[tuple[str, int], dict[tuple[int, ...], int]] = defaultdict(dict)
        if not layout.local_repair:
            return
        ways = {
            name: [out for out in ports if not out.is_local] for name, ports in network.interfaces.items()
        }
        for index, link in enumerate(network.links):
            if there := _way_round(ways, index, link):
                back = [network.interface(out.peer, out.peer_port) for out in reversed(there)]
                self._add(link.a, link.a_port, there)
                self._add(link.b, link.b_port, back)

    def _add(self, switch: str, port: int, detour: Sequence[Interface]) -> None:
        if port >= len(GROUP_IDS) or any(
            len(self._tags[out.peer, out.peer_port]) == len(_TAGS) for out in detour
        ):
            return
        entry = self._layout.first_table
        actions: Actions = (("pop_vlan", 0), _FORGET_IN_PORT, _BEST_EFFORT, write_metadata(0))
        goto: int = entry + Table.TRANSIT
        rest: tuple[int, ...] = ()
        for out in reversed(detour):
            tags = self._tags[out.peer, out.peer_port]
            if rest not in tags:
                tags[rest] = _free_tag(rest, set(tags.values()))
                arrives = match(in_port=out.peer_port, vlan_vid=TAGGED | tags[rest])
                self.flows[out.peer].append(Flow(entry, GENERAL + 3, arrives, DETOUR_COOKIE, actions, goto))
            actions = ("vlan_vid", TAGGED | tags[rest]), _BEST_EFFORT, ("output", out.port)
            goto, rest = 0, (out.port, *rest)
        leaving = (("push_vlan", _VLAN_TYPE), ("ip_dscp", 0), _FORGET_IN_PORT, *actions)
        self.groups[switch][port] = Group(GROUP_IDS[port], ((port, (("output", port),)), (rest[0], leaving)))


def guard_flow(port: int, layout: Layout) -> Flow:
    """What every link's port needs, even on a switch without groups: an end to unknown detours."""
    return Flow(layout.first_table, GENERAL + 2, match(in_port=port, vlan_vid=(TAGGED, TAGGED)), FIXED_COOKIE)


def leave_by(port: int, repaired: bool, prefix: str = "") -> tuple[str, int]:
    """The action that sends a routed packet onto a link. With the prefix "write_", after the last table."""
    return (f"{prefix}group", GROUP_IDS[port]) if repaired else (f"{prefix}output", port)


def without_group(flow: Flow) -> Flow:
    """The flow as a switch without groups takes it."""
    if not (group := group_of(flow)):
        return flow
    port = group - GROUP_IDS.start
    return flow._replace(
        actions=tuple(
            leave_by(port, False, name.removesuffix("group")) if name.endswith("group") else (name, value)
            for name, value in flow.actions
        )
    )


def group_of(flow: Flow) -> int | None:
    """The group that a flow sends through."""
    return next((value for name, value in flow.actions if name.endswith("group")), None)


def out_port(flow: Flow) -> int | None:
    """The port that a flow sends to, by itself or through that port's group."""
    for name, value in flow.actions:
        if name.endswith(("output", "group")):
            return value - GROUP_IDS.start if name.endswith("group") else value
    return None


def _free_tag(ports: tuple[int, ...], taken: set[int]) -> int:
    place = crc32(repr(ports).encode())
    while _TAGS[place % len(_TAGS)] in taken:
        place += 1
    return _TAGS[place % len(_TAGS)]


def _way_round(ways: _Ways, index: int, link: Link) -> list[Interface]:
    """The interfaces of a shortest way from `link.a` to `link.b` without the link. Empty if there is none.

    It searches from both ends, always on the side with the smaller frontier, and so sees little of a large
    network. For each switch reached, a side keeps the switch and the interface that it came by.
    """
    reached: list[dict[str, tuple[str, Interface] | None]] = [{link.a: None}, {link.b: None}]
    frontiers = [[link.a], [link.b]]
    while all(frontiers):
        side = len(frontiers[1]) < len(frontiers[0])
        frontier, frontiers[side] = frontiers[side], []
        for switch in frontier:
            for out in ways[switch]:
                if out.link == index or out.peer in reached[side]:
                    continue
                reached[side][out.peer] = switch, out
                if out.peer in reached[not side]:
                    from_a, from_b = (list(_steps_back(tree, out.peer)) for tree in reached)
                    towards_b = (next(i for i in ways[step.peer] if i.link == step.link) for step in from_b)
                    return [*reversed(from_a), *towards_b]
                frontiers[side].append(out.peer)
    return []


def _steps_back(tree: Mapping[str, tuple[str, Interface] | None], switch: str) -> Iterator[Interface]:
    while step := tree[switch]:
        switch, out = step
        yield out
