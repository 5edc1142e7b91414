"""Marks: a guaranteed packet names the policies that its meter obeys, and a switch admits one policy only.

A *policy*, here, is all that allocations depend on in the whole network. Its *stamp* is a hash of 41 bits,
and its *mark* the lowest 19 of those. Two marks fit into a packet's source address (see `header`).

An *admitting flow* is the only kind that picks the guaranteed or express queue. It has one or two policies:

- On a link's port, it takes the packets that bear the marks of all of them. They leave with those marks and
  no others, so no packet gains a mark on its way.
- For the switch's own hosts, it takes all packets that have passed a meter, and gives them those marks.

So every packet in a guaranteed queue obeys the policies of some admitting flow of that switch. If all these
flows have one policy in common, the packets fit, by GMA's theorem. `rollout` sees to that.

OpenFlow 1.3 cannot write a part of an address. So an admitting flow notes the marks in the metadata, the flow
that picks the port adds the cursor, and a *copying flow* writes both into the source address. There are 16 of
those for each set of policies, however many paths there are.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from ...allocation import Network
from ..rules import Flow, Match, match, write_metadata
from . import header
from .header import CURSOR_BITS, CURSOR_MASK, MARK_BITS
from .matching import families, joined
from .tables import (
    ADMIT_COOKIE,
    BEST_EFFORT_QUEUE,
    COPY_COOKIE,
    COUNT_COOKIE,
    EXPRESS_QUEUE,
    FIXED_COOKIE,
    GENERAL,
    GUARANTEED_QUEUE,
    KIND_MASK,
    SPECIFIC,
    Layout,
    Table,
)

Stamps = frozenset[int]

UNMARKED = 0
"""Stands for whatever policy switches follow that version 0.1 filled. Their packets have the plain form."""
UNMETERED = 1
"""The stamp of any network without meters."""

ABOVE_ADMISSION, BELOW_ADMISSION = GENERAL - 1, GENERAL - 8
_CHECK_BITS = 22
_MARK, _CHECK = (1 << MARK_BITS) - 1, (1 << _CHECK_BITS) - 1
_FIRST, _SECOND = _MARK << CURSOR_BITS, _MARK << CURSOR_BITS + MARK_BITS
# In the metadata, above the cursor and the marks.
_METERED, _LEAVING = 1 << 62, 1 << 63
_PORT_SHIFT = 46
_PORT = 0xFFFF << _PORT_SHIFT
_COPIED = _LEAVING | _FIRST | _SECOND | CURSOR_MASK
_GUARANTEED, _EXPRESS = ("queue", GUARANTEED_QUEUE), ("queue", EXPRESS_QUEUE)
_OWN_PACKETS = match(metadata=(_METERED, _METERED))

METERED_FOR_HOST, METERED_FOR_LINK = write_metadata(_METERED), write_metadata(_METERED | _LEAVING)
NOTED_PORTS = range(1, 2**16)
"""The out-ports that the metadata has room for (see `counting`)."""


def stamp_of(digest: int) -> int:
    """The stamp for a hash. Its mark is neither that of `UNMARKED` nor that of `UNMETERED`."""
    return (digest >> MARK_BITS & _CHECK) << MARK_BITS | max(2, digest & _MARK)


def first_source_address(stamp: int) -> int:
    """What a packet's first switch writes while it marks this one policy."""
    return header.cursor_address(0, _bits(frozenset({stamp})))


def leaving_at(cursor: int, port: int) -> tuple[str, int]:
    """The action that has a packet leave by a port with this cursor, and the marks that were admitted."""
    return write_metadata(_LEAVING | _noted(port) | cursor, _LEAVING | _PORT | CURSOR_MASK)


def leaving_by(port: int | None) -> Match:
    """The match of the packets in transit that are about to leave by this port, or of all that are."""
    return match(metadata=(_LEAVING | _noted(port), _LEAVING | _PORT) if port else (_LEAVING, _LEAVING))


def express_matches(network: Network) -> tuple[Match, ...]:
    """The code point of express lanes in each version of IP, if the network has any."""
    if not any(lane.express for lane in network.lanes):
        return ()
    eth_types = max(map(families, network.hosts))
    return tuple(match(eth_type=each, ip_dscp=network.paths.express_dscp) for each in eth_types)


@lru_cache(maxsize=2**8)
def admitting_flows(
    port: int | None, stamps: Stamps, layout: Layout, express: tuple[Match, ...] = ()
) -> tuple[Flow, ...]:
    """Those of a link's port, or with None those of the switch's own hosts. Two policies go before one.

    Just above each stands a twin for the `express` packets, which picks their queue.
    """
    plain = _admitting_flows(port, stamps, layout)
    twins = (
        flow._replace(
            priority=flow.priority + 1, match=joined(flow.match, fields), actions=(_EXPRESS, flow.actions[1])
        )
        for flow in plain
        for fields in express
    )
    return *plain, *twins


def _admitting_flows(port: int | None, stamps: Stamps, layout: Layout) -> tuple[Flow, ...]:
    first, second = _in_order(stamps)
    bits, cookie = _bits(stamps), ADMIT_COOKIE | second >> MARK_BITS << _CHECK_BITS | first >> MARK_BITS
    if port is None:
        table, addresses = layout.first_table + Table.BEST_EFFORT, layout.first_table + Table.ADDRESSES
        actions = _GUARANTEED, write_metadata(bits, _FIRST | _SECOND)
        return (Flow(table, SPECIFIC - 3 + 2 * len(stamps), _OWN_PACKETS, cookie, actions, addresses),)
    if len(stamps) == 2:
        sources = {3: header.marks_match(bits, _FIRST | _SECOND)}
    else:
        as_second = header.marks_match(bits, _SECOND) if bits else header.ANY_CURSOR
        sources = {2: header.marks_match(bits, _FIRST), 1: as_second}
    metered = header.GUARANTEED_BIT, header.GUARANTEED_BIT
    return tuple(
        Flow(
            layout.first_table,
            BELOW_ADMISSION + 2 * higher - 1,
            match(in_port=port, eth_src=source, eth_dst=metered),
            cookie,
            (_GUARANTEED, write_metadata(bits)),
            layout.first_table + Table.TRANSIT,
        )
        for higher, source in sources.items()
    )


def admitted_by(flow: Flow) -> Stamps | None:
    """The policies of an admitting flow. In version 0.1, each path's own flow was one too."""
    if _GUARANTEED not in flow.actions and _EXPRESS not in flow.actions:
        return None
    if flow.cookie & KIND_MASK != ADMIT_COOKIE:
        return frozenset({UNMARKED})
    return _stamps_in(flow.cookie, flow.actions[-1][1] >> CURSOR_BITS)


@lru_cache(maxsize=16)
def _stamps_in(cookie: int, marks: int) -> Stamps:
    return frozenset(
        (cookie >> n * _CHECK_BITS & _CHECK) << MARK_BITS | marks >> n * MARK_BITS & _MARK for n in (0, 1)
    )


@lru_cache(maxsize=16)
def copying_flows(stamps: Stamps, layout: Layout) -> tuple[Flow, ...]:
    """Those for packets with the marks of these policies. `plain_copying_flows` are for those with none."""
    return tuple(_copying_flows(_bits(stamps), COPY_COOKIE, layout)) if _bits(stamps) else ()


@lru_cache(maxsize=4)
def plain_copying_flows(layout: Layout) -> tuple[Flow, ...]:
    """Every switch has these."""
    return tuple(_copying_flows(0, FIXED_COOKIE, layout))


def unadmitted_flows(eth_types: Iterable[int], layout: Layout) -> Iterator[Flow]:
    """While the switch has no admitting flow for its own hosts, their metered packets are best effort."""
    table, addresses = layout.first_table + Table.BEST_EFFORT, layout.first_table + Table.ADDRESSES
    for eth_type in eth_types:
        fields = match(eth_type=eth_type, metadata=(_METERED, _METERED))
        yield Flow(
            table,
            SPECIFIC - 2,
            fields,
            FIXED_COOKIE,
            (("ip_dscp", 0), ("queue", BEST_EFFORT_QUEUE)),
            addresses,
        )


def reads_metadata(flow: Flow) -> bool:
    """Whether it is one of the flows here that finish what an earlier table began."""
    return any(name == "metadata" for name, _, _ in flow.match) and flow.cookie & KIND_MASK != COUNT_COOKIE


def _noted(port: int) -> int:
    return port << _PORT_SHIFT if port in NOTED_PORTS else 0


def _copying_flows(bits: int, cookie: int, layout: Layout) -> Iterator[Flow]:
    counting = layout.first_table + Table.DELIVER if bits else 0
    for cursor in range(header.DIGITS + 1):
        noted, copy = match(metadata=(_LEAVING | bits | cursor, _COPIED)), header.cursor_address(cursor, bits)
        yield Flow(
            layout.first_table + Table.ADDRESSES, SPECIFIC, noted, cookie, (("eth_src", copy),), counting
        )


def _in_order(stamps: Stamps) -> tuple[int, int]:
    """The lower mark comes first, and a single one stands twice."""
    ordered = sorted(stamps, key=lambda stamp: (stamp & _MARK, stamp))
    return ordered[0], ordered[-1]


def _bits(stamps: Stamps) -> int:
    first, second = _in_order(stamps)
    return ((second & _MARK) << MARK_BITS | first & _MARK) << CURSOR_BITS
