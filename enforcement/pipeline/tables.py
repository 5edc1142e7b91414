"""The tables of a switch, with their priorities, queues and cookies.

    from a host  ENTRY -> PATHS -> BEST_EFFORT -> ADDRESSES -> out   guaranteed: meter and route, marks and
                                                                   queue, then the source address
                          PATHS -> BEST_EFFORT -> out   all other IP: queue 0, write the route header
                          either of them -> DELIVER -> out   to a host on the same switch
                 ENTRY -> ADDRESSES -> DELIVER -> back  ARP and neighbour discovery: the switch answers
    from a link  ENTRY -> TRANSIT -> ADDRESSES -> out   pick the queue, follow the header, advance its cursor
                 ENTRY -> TRANSIT -> ADDRESSES -> DELIVER -> out   last switch: restore both MAC addresses

The rules that hold here:

- Only a link's port leads to TRANSIT. A host's frame counts by its port and IP source, not its MACs.
- Sources and destinations go by longest match, which the priorities spell out (see `matching`).
- Only an admitting flow picks the guaranteed queue (see `marks`). Any packet that leaves in the other one
  has no guaranteed DSCP.
- TRANSIT depends on the switch's ports alone, except where a route is too long for one header.
  There a relay flow writes the next header.
- A packet for a link goes through that port's group, if it has a way round (see `repair`).
- Up to DELIVER, a host goes by the `mac` of the network file. Only its own port knows the one that it uses.
- A border with another domain is a host's port, with a meter for each route. No route header crosses it.
- A packet with marks passes DELIVER on its way to a link, only to be counted (see `counting`).
- Nothing is flooded. All that a host can send to the controller is ARP, and news of its MAC address.
- What a host's port refuses is dropped by a flow that counts it, for that port and one `Cause`.
- Ports that the network does not name match nothing here, and are left to other applications.
"""

from dataclasses import dataclass
from enum import IntEnum
from numbers import Integral

from ...allocation import InputError
from ...allocation.errors import WrongTypeError

BEST_EFFORT_QUEUE = 0
GUARANTEED_QUEUE = 1
EXPRESS_QUEUE = 2

IN_PORT = 0xFFFF_FFF8
CONTROLLER = 0xFFFF_FFFD
IPV4, IPV6, ARP, LLDP = 0x0800, 0x86DD, 0x0806, 0x88CC
TAGGED = 0x1000  # In `vlan_vid`: the frame has a tag.
# What a domain's hosts see of every sender in another domain.
OUTSIDE_MAC = 0x02676D61_0200
_LAST_TABLE = 253
_LAST_METER = 0xFFFF_0000


class Table(IntEnum):
    """The tables, counted from `Layout.first_table`."""

    ENTRY = 0
    PATHS = 1
    BEST_EFFORT = 2
    TRANSIT = 3
    ADDRESSES = 4
    DELIVER = 5


SPECIFIC, GENERAL, FALLBACK = 3000, 2000, 1000

# A cookie is "gm", four bits for the kind of flow, and 44 bits whose meaning depends on the kind.
COOKIE, COOKIE_MASK = 0x676D << 48, 0xFFFF << 48
KIND_MASK = 0xFFFFF << 44
FIXED_COOKIE = COOKIE
BEST_EFFORT_COOKIE = COOKIE | 1 << 44
PATH_COOKIE = COOKIE | 2 << 44  # With a hash of the path's ports: the path's identity on its ingress switch.
RELAY_COOKIE = COOKIE | 3 << 44
# Kind 4 is not free: switches that version 0.1 filled have a flow of it.
REFUSAL_COOKIE = COOKIE | 5 << 44  # With the cause, and in the lowest 32 bits the port.
LEARNED_COOKIE = COOKIE | 6 << 44  # With the port of a host that does not use the `mac` of the file.
DETOUR_COOKIE = COOKIE | 7 << 44
ADMIT_COOKIE = COOKIE | 8 << 44  # With the bits of its policies' stamps that their marks leave out.
COPY_COOKIE = COOKIE | 9 << 44
COUNT_COOKIE = COOKIE | 10 << 44
PORT_MASK = 2**32 - 1
# A port's group is "gm" and the port's number.
GROUP_IDS = range(0x676D_0000, 0x676E_0000)


class Cause(IntEnum):
    """Why a host's frame is refused."""

    SOURCE = 1
    """Its source address does not lead back to the port."""
    DESTINATION = 2
    """No other host that can be reached has its destination address."""
    MULTICAST = 3
    """It is for a multicast or broadcast IP address."""
    VLAN = 4
    """It has a VLAN tag."""
    PROTOCOL = 5
    """It is not IPv4 or ARP, nor IPv6 from a host with an IPv6 address."""
    NEIGHBOUR = 6
    """It asks, by ARP or neighbour discovery, for an address that no host has as a single one."""


@dataclass(frozen=True)
class Layout:
    """The part of each switch that is ours. Without `meters`, paths keep their priority but have no limit.

    With `local_repair`, which the controller turns on, the switches also get groups that lead round dead
    links.
    """

    first_table: int = 0
    meter_ids: range = range(100_000, 200_000)
    meters: bool = True
    local_repair: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.first_table, Integral):
            raise WrongTypeError("the first table", "a whole number", self.first_table)
        if not isinstance(self.meter_ids, range) or self.meter_ids.step != 1:
            raise WrongTypeError("meter ids", "a rising range without gaps", self.meter_ids)
        if not 0 <= self.first_table <= _LAST_TABLE - Table.DELIVER:
            raise InputError(
                f"the first table must be 0 to {_LAST_TABLE - Table.DELIVER}, not {self.first_table}: "
                f"gmanet needs {len(Table)} tables"
            )
        if not 1 <= self.meter_ids.start < self.meter_ids.stop <= _LAST_METER + 1:
            raise InputError(f"meter ids must be a rising range within 1-{_LAST_METER}")
