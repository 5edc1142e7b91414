"""The nftables rules that mark a host's packets, and those that sort packets into a pacer's classes.

Marking happens after routing, where sent and forwarded packets meet, and a datagram is not yet in fragments.
Sorting happens on the device's egress, which sees every frame at the length that the meter will count.

To demote the excess, a class has two gates. `limit` is a token bucket with the right rate, but Linux makes it
a second deep or more: alone, it would fill the pacer's queue and stall the sender. So a `quota` also admits
only one burst in each window of the burst's own duration. Under a lasting overload the bucket runs dry, and
from then on it picks evenly spaced packets, which pass the quota and never wait.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address
from itertools import product
from typing import NamedTuple

from ...allocation import InputError
from ...allocation.errors import quoted
from ..nftables import Table
from ..queues import BFD_MAC
from .pacer import PacedClass, Pacer, address_ranges
from .pacer_classes import BEST_EFFORT_CLASS, GUARANTEED_CLASS, class_id

_FAMILIES = {4: "ip", 6: "ip6"}
_NEIGHBOUR_DISCOVERY = "ip6 nexthdr ipv6-icmp ip6 hoplimit 255"
# A packet's priority on its way from marking to sorting, if the switch meters it whatever its DSCP.
_ALWAYS_METERED = "1:fffc"
# After source NAT, so that the ports are those on the wire.
_MARKING_PRIORITY = 200
# Slightly under the pacer's rate, so that what queued up at the start of an overload drains away.
_ADMITTED_PER_MILLE = 998
# A whole number of ticks of every usual kernel clock. Shorter windows would outrun the removal of old ones.
_WINDOW_STEP_MS, _LEAST_WINDOW_MS = 20, 100
# Linux multiplies a bucket's bytes by 10^9, in 64 bits.
_DEEPEST_BUCKET_BYTES = 2**64 // 10**9


class Ports(NamedTuple):
    """The packets to or from the ports `first` to `last` of `protocol`, which is "tcp" or "udp"."""

    protocol: str
    first: int
    last: int

    @staticmethod
    def parse(text: str) -> Ports:
        """`tcp:5432`, or `udp:10000-20000`."""
        found = re.fullmatch(r"(tcp|udp):(\d{1,5})(?:-(\d{1,5}))?", text.strip().lower(), re.ASCII)
        if not found:
            raise InputError(
                f"write a protocol and ports, as in tcp:5432 or udp:5004-5020, not {quoted(text)}"
            )
        ports = Ports(found[1], int(found[2]), int(found[3] or found[2]))
        if not 1 <= ports.first <= ports.last < 2**16:
            raise InputError(f"ports run from 1 to 65535, the lower one first: not {quoted(text)}")
        return ports


@dataclass(frozen=True, slots=True)
class Marking:
    """Which packets get the DSCP of their first path: those on the `chosen` ports, or all if that is None.

    Outside the chosen ports that DSCP is cleared, and with none chosen, applications mark for themselves. The
    switch meters the `named` ports even unmarked, so they are always marked, and thereby paced.
    """

    chosen: tuple[Ports, ...] | None = None
    named: tuple[Ports, ...] = ()


def marking_table(pacer: Pacer, marking: Marking) -> Table:
    """The rules that set and clear DSCPs, towards the destinations whose first path has a meter."""
    first = pacer.dscps[0]
    classes = [paced for paced in pacer.classes if first in paced.dscps]
    hook = f"type filter hook postrouting priority {_MARKING_PRIORITY};"
    outgoing = [hook, f'oifname != "{pacer.device}" accept', f"{_NEIGHBOUR_DISCOVERY} accept"]
    for paced, (version, family) in product(pacer.classes, _FAMILIES.items()):
        if paced.ports and (ranges := list(_ranges([paced], version))):
            marked = f"meta priority set {_ALWAYS_METERED} {family} dscp set {paced.dscp} accept"
            ports = _on([Ports(each.protocol, each.port, each.port) for each in paced.ports])
            outgoing += (f"{family} daddr {_braced(ranges)} {match} {marked}" for match in ports)
    for version, family in _FAMILIES.items():
        if ranges := list(_ranges(classes, version)):
            outgoing.append(f"{family} daddr {_braced(ranges)} goto choose")
    choose = [f"{match} meta priority set {_ALWAYS_METERED} goto guarantee" for match in _on(marking.named)]
    if marking.chosen is None:
        choose.append("goto guarantee")
    elif marking.chosen:
        choose += (f"{match} goto guarantee" for match in _on(marking.chosen))
        choose += (f"{family} dscp {first} {family} dscp set 0" for family in _FAMILIES.values())
    # An application that asks for another of the pair's paths gets that one.
    guarantee = [
        " ".join([*(f"{family} dscp != {dscp}" for dscp in pacer.dscps), f"{family} dscp set {first}"])
        for family in _FAMILIES.values()
    ]
    return Table("inet", {"chain guarantee": guarantee, "chain choose": choose, "chain outgoing": outgoing})


def sorting_table(pacer: Pacer) -> Table:
    """The rules that put each frame in its class, and demote the excess if the pacer is to."""
    parts: dict[str, list[str]] = {}
    egress = [f'type filter hook egress device "{pacer.device}" priority 0;']
    if pacer.border:
        egress.append(f"ether daddr {BFD_MAC} accept")
    else:  # Or the host's own best effort could cut it off from its neighbours.
        kinds = "meta protocol arp", _NEIGHBOUR_DISCOVERY
        egress += (f"{kind} meta priority set {GUARANTEED_CLASS} accept" for kind in kinds)
    if pacer.demote_excess:
        parts["set windows"] = ["typeof meta priority; flags dynamic, timeout; size 1000000;"]
        demotions = [f"{family} dscp set 0" for family in _FAMILIES.values()]
        parts["chain excess"] = [f"meta priority set {BEST_EFFORT_CLASS}", *demotions]
    for paced in pacer.classes:
        sort = f"meta priority set {class_id(paced)}"
        parts[f"chain class{paced.number}"] = _gated(pacer, paced, sort) if pacer.demote_excess else [sort]
    for dscp in pacer.dscps:
        for version, family in _FAMILIES.items():
            verdicts = [
                f"{addresses} : goto class{paced.number}"
                for paced in pacer.classes
                if dscp in paced.dscps
                for addresses in _ranges([paced], version)
            ]
            if verdicts:
                egress.append(f"{family} dscp {dscp} {family} daddr vmap {_braced(verdicts)}")
            if not pacer.border:
                egress.append(f"{family} dscp {dscp} meta priority set {BEST_EFFORT_CLASS}")
    return Table("netdev", parts | {"chain outgoing": egress})


def _gated(pacer: Pacer, paced: PacedClass, sort: str) -> list[str]:
    rate = max(1, pacer.bucket(paced).rate * _ADMITTED_PER_MILLE // 1000)
    burst_ms = (paced.burst_bytes - pacer.frame_bytes) * 8000 // paced.rate_bps
    window_ms = max(_LEAST_WINDOW_MS, burst_ms - burst_ms % _WINDOW_STEP_MS)
    quota = max(paced.burst_bytes, rate * window_ms // 1000 + pacer.frame_bytes)
    # The bucket holds one second of its rate and this much more.
    beyond = max(pacer.frame_bytes, paced.burst_bytes - rate)
    if rate + beyond > _DEEPEST_BUCKET_BYTES or beyond >= 2**32:
        raise InputError(
            f"{paced.name} has a rate or burst beyond what nftables can count, about 147 Gbps: "
            "leave out --excess best-effort"
        )
    window = f"meta priority timeout {window_ms}ms quota over {quota} bytes"
    return [
        f"limit rate over {rate} bytes/second burst {beyond} bytes "
        f"meta priority != {_ALWAYS_METERED} goto excess",
        f"meta priority {_ALWAYS_METERED} {sort} accept",
        f"{sort} add @windows {{ {window} }} goto excess",
    ]


def _on(ports: Sequence[Ports]) -> Iterator[str]:
    for protocol, first, last in sorted(set(ports)):
        numbers = str(first) if first == last else f"{first}-{last}"
        yield from (f"{protocol} {end} {numbers}" for end in ("dport", "sport"))


def _ranges(classes: Iterable[PacedClass], version: int) -> Iterator[str]:
    address = IPv4Address if version == 4 else IPv6Address
    for first, last in address_ranges(classes, version):
        yield str(address(first)) if first == last else f"{address(first)}-{address(last)}"


def _braced(elements: Sequence[str]) -> str:
    return f"{{ {', '.join(elements)} }}"
