"""A link's two queues as Linux traffic control: guaranteed traffic strictly first, all within the capacity.

The classes have the numbers that Open vSwitch's kernel datapath gives to OpenFlow queues 0 and 1. Its
userspace datapath ignores `set_queue`, so there, and on hosts, filters pick the class by DSCP.

A network with express lanes has a third queue, 2, ahead of both. Only that one then has a rate of its own,
which HTB serves without asking the link's shaper. The others borrow what it leaves.

BFD and LLDP frames between switches pass both queues and the shaper, in HTB's direct queue. So no flood can
starve them, and they use none of the capacity, which may be allocated in full. Their bytes come from the room
between the capacity and the line's own rate. On a host's port the same goes for ARP and neighbour discovery,
without which the host could not send. No other host can cause such frames there.
"""

from collections.abc import Iterable

from ..allocation import LinkLoad
from ..allocation.limits import MAX_QUEUE_BYTES

BEST_EFFORT_HANDLE = "10:"
GUARANTEED_HANDLE = "20:"
EXPRESS_HANDLE = "30:"
# Where Open vSwitch sends BFD. No host's frame has it on a link: a route header is a local address.
BFD_MAC = "00:23:20:00:00:01"
# The source of a switch's neighbour discovery. Its type would not do: a host could mimic that in a bad
# packet.
DISCOVERY_MAC = "02:67:6d:61:01:00"

# Enough for TCP to keep a link busy over a regional round trip, and for its first window on a slow link.
_BEST_EFFORT_DELAY_S = 0.05
_BEST_EFFORT_MIN_FRAMES = 16

_POWERS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_DSCP_FIELDS = ("protocol ip prio 1 u32 match ip dsfield", "protocol ipv6 prio 2 u32 match ip6 priority")
# BFD comes before the code points, since its own, 48, can be a guaranteed one.
_LINK_CHECKS = (
    f"protocol ip prio 1 u32 match ether dst {BFD_MAC}",
    "protocol 0x88cc prio 3 u32 match u32 0 0",
)
_NEIGHBOURS = (
    f"protocol ipv6 prio 2 u32 match ether src {DISCOVERY_MAC}",
    "protocol arp prio 3 u32 match u32 0 0",
)


def best_effort_frames(link: LinkLoad) -> int:
    """The length of the link's best-effort queue."""
    return max(_BEST_EFFORT_MIN_FRAMES, int(link.capacity_bps * _BEST_EFFORT_DELAY_S / 8 / link.frame_bytes))


def guaranteed_bytes(link: LinkLoad) -> int:
    """The size of the link's guaranteed queue: its buffer, as far as Linux goes."""
    return min(link.buffer_bytes, MAX_QUEUE_BYTES)


def class_of(link: LinkLoad, dscp: int) -> str:
    """The class that filters give a guaranteed code point."""
    return "1:3" if link.express and dscp == link.express.dscp else "1:2"


def shown_bps(rate: str) -> float:
    """A rate as tc shows it, less its `bit`: `10M` is ten million."""
    number = rate.rstrip("KMGT")
    return float(number) * _POWERS[rate[len(number) :]]


def rate_differs(found_bps: float, wanted_bps: float) -> bool:
    """Whether a rate read from tc is another one. tc cuts digits off, and the kernel keeps whole bytes."""
    return abs(found_bps - wanted_bps) > wanted_bps / 1000 + 8


def tc_commands(device: str, link: LinkLoad, dscps: Iterable[int]) -> list[str]:
    """Lines for `tc -batch` that shape a device with no queues yet. `dscps` go to the guaranteed queue."""
    rate = f"{max(8, int(link.capacity_bps))}bit"
    burst = link.credit_bytes
    ceiling = f"ceil {rate} cburst {burst} quantum {link.frame_bytes}"
    on = f"add dev {device}"
    passing = _LINK_CHECKS if link.joins_switches else _NEIGHBOURS if link.port else ()
    express, own = [], f"rate {rate} burst {burst}"
    if link.express:
        credit, own = link.express.credit_bytes, "rate 8bit burst 1"
        express = [
            f"class {on} parent 1:fffe classid 1:3 htb rate {rate} burst {credit} "
            f"ceil {rate} cburst {credit} quantum {link.frame_bytes} prio 0",
            f"qdisc {on} parent 1:3 handle {EXPRESS_HANDLE} bfifo "
            f"limit {min(link.express.buffer_bytes, MAX_QUEUE_BYTES)}",
        ]
    return [
        f"qdisc {on} root handle 1: htb default 1",
        f"class {on} parent 1: classid 1:fffe htb rate {rate} burst {burst} {ceiling}",
        # Best effort has no rate of its own to speak of: it only borrows what is left.
        f"class {on} parent 1:fffe classid 1:1 htb rate 8bit burst 1 {ceiling} prio {1 + bool(express)}",
        f"class {on} parent 1:fffe classid 1:2 htb {own} {ceiling} prio {int(bool(express))}",
        # A tail drop fails the send, and userspace Open vSwitch then abandons the rest of its batch for that
        # port, guaranteed frames included. A head drop does not fail the send.
        f"qdisc {on} parent 1:1 handle {BEST_EFFORT_HANDLE} pfifo_head_drop limit {best_effort_frames(link)}",
        f"qdisc {on} parent 1:2 handle {GUARANTEED_HANDLE} bfifo limit {guaranteed_bytes(link)}",
        *express,
        *(f"filter {on} parent 1: {check} flowid 1:0" for check in passing),
        *(
            f"filter {on} parent 1: {family} {dscp << 2:#x} 0xfc flowid {class_of(link, dscp)}"
            for dscp in dscps
            for family in _DSCP_FIELDS
        ),
    ]
