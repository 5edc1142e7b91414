"""A pacer's classes as Linux traffic control, beside the link's two queues of `devices.queues`."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...allocation import InputError, LinkLoad
from ...allocation.limits import MAX_QUEUE_BYTES
from ..programs import run
from ..queues import (
    BEST_EFFORT_HANDLE,
    EXPRESS_HANDLE,
    GUARANTEED_HANDLE,
    rate_differs,
    shown_bps,
    tc_commands,
)
from .pacer import Bucket, PacedClass, Pacer

BEST_EFFORT_CLASS, GUARANTEED_CLASS = "1:1", "1:2"
# An empty class, which says that the two queues came with the pacer, and so are to go with it.
OWN_LINK_CLASS = "1:fffd"

_FIRST_MINOR = 0x100
# Above a class's own handle: those of the HTB under its TBF, of the queue for TCP, and of that for the rest.
# A pacer with so many classes that these would collide keeps one queue for each.
_SPLIT, _TCP, _REST = 0x2000, 0x4000, 0x6000
_TCP_FIELDS = ("protocol ip prio 1 u32 match ip protocol", "protocol ipv6 prio 2 u32 match ip6 protocol")
_LINK_QDISCS = {
    ("htb", "1:", None),
    ("pfifo_head_drop", BEST_EFFORT_HANDLE, BEST_EFFORT_CLASS),
    ("bfifo", GUARANTEED_HANDLE, GUARANTEED_CLASS),
}
# Ethernet pads a shorter frame to this, and the meter counts the padding.
_LEAST_FRAME_BYTES = 60
# As on a switch's port: the shaper may wake this late without wasting the link.
_CREDIT_S = 0.02
# The link's own guaranteed queue is left with ARP and neighbour discovery.
_NEIGHBOUR_QUEUE_BYTES = 2**16


@dataclass(frozen=True, slots=True)
class Found:
    """A device's queues. `link_bps` is None unless it has the link's two. Classes go by minor number."""

    link_bps: float | None
    own_link: bool
    ceilings_bps: dict[int, float]
    buckets: dict[int, Bucket]


def class_id(paced: PacedClass) -> str:
    """The class's name in traffic control."""
    return f"1:{_minor(paced):x}"


def link_commands(pacer: Pacer) -> list[str]:
    """Lines for `tc -batch` that give a device with no queues the link's two."""
    credit = min(max(2 * pacer.frame_bytes, int(pacer.capacity_bps * _CREDIT_S / 8)), MAX_QUEUE_BYTES)
    sizes = _NEIGHBOUR_QUEUE_BYTES, False, credit, pacer.frame_bytes
    link = LinkLoad(pacer.device, 0, "", None, pacer.capacity_bps, 0, 0, *sizes)
    marker = f"class add dev {pacer.device} parent 1:fffe classid {OWN_LINK_CLASS} htb rate 8bit quantum 1514"
    return [*tc_commands(pacer.device, link, ()), marker]


def class_commands(pacer: Pacer, paced: PacedClass, present: Bucket | None = None) -> list[str]:
    """The lines that make a class, or change it in place. It borrows, so the link's shaper binds it.

    An express class has the link's rate as its own, and HTB serves that before it lends any.
    """
    on, minor, (rate, credit, queue, tcp_queue) = f"dev {pacer.device}", _minor(paced), _bucket(pacer, paced)
    link = f"{max(8, int(pacer.capacity_bps))}bit"
    own = f"rate {link} burst {credit}" if paced.express else "rate 8bit burst 1"
    # TBF cuts up what is larger than its peak's bucket. A packet that TCP's queue can never hold would stall
    # the connection. The peak rate itself never binds.
    cutting = f" peakrate {8000 * rate}bit mtu {tcp_queue}" * (0 < tcp_queue < credit)
    lines = [
        f"class replace {on} parent 1:fffe classid {class_id(paced)} htb {own} "
        f"ceil {link} cburst {credit} quantum {pacer.frame_bytes} prio 0",
        f"qdisc replace {on} parent {class_id(paced)} handle {minor:x}: "
        f"tbf rate {8 * rate}bit burst {credit} limit {queue} mpu {_LEAST_FRAME_BYTES}{cutting}",
    ]
    was_split, split = bool(present and present.tcp_queue), f"{minor + _SPLIT:x}:"
    if bool(tcp_queue) != was_split:  # An HTB cannot be written over, and one may be there in part.
        lines.append(f"qdisc replace {on} parent {minor:x}:1 bfifo limit {queue}")
    if tcp_queue and not was_split:
        lines.append(f"qdisc replace {on} parent {minor:x}:1 handle {split} htb default 2")
        lines += (f"filter add {on} parent {split} {field} 6 0xff flowid {split}1" for field in _TCP_FIELDS)
    # The two take turns by the frame, and their own rates never bind.
    for number, handle, limit in ((2, _REST, queue), (1, _TCP, tcp_queue)) if tcp_queue else ():
        lines += (
            f"class replace {on} parent {split} classid {split}{number} htb rate {link} burst {credit} "
            f"cburst {credit} quantum {pacer.frame_bytes}",
            f"qdisc replace {on} parent {split}{number} handle {minor + handle:x}: bfifo limit {limit}",
        )
    return lines


def removal_command(device: str, minor: int) -> str:
    """The line that deletes a class with its queue."""
    return f"class del dev {device} classid 1:{minor:x}"


def read_queues(device: str) -> Found:
    """What the device has now. Raises `InputError` if any of it is somebody else's."""
    link, buckets, foreign = set(), {}, []
    qdiscs = json.loads(run("tc", "-raw", "-json", "qdisc", "show", "dev", device))
    below = {each.get("parent"): each for each in qdiscs if not str(each.get("parent")).startswith("1:")}
    for qdisc in qdiscs:
        kind, handle, parent = place = qdisc["kind"], qdisc["handle"], qdisc.get("parent")
        number = int(handle.rstrip(":") or "0", 16)
        if place in _LINK_QDISCS:
            link.add(place)
        elif kind == "tbf" and number >= _FIRST_MINOR and parent == f"1:{number:x}":
            options = qdisc["options"]
            tcp_queue = below.get(f"{number + _SPLIT:x}:1", {}).get("options", {}).get("limit", 0)
            buckets[number] = Bucket(options["rate"], options["burst"], options["limit"], tcp_queue)
        elif parent and parent in below and kind in ("htb", "bfifo"):  # Judged with the queue above it.
            continue
        # The kernel's defaults have the handle 0:, and the hooks for filters queue nothing.
        elif number and kind not in ("ingress", "clsact") and place != ("bfifo", EXPRESS_HANDLE, "1:3"):
            foreign.append(place)
    if link != _LINK_QDISCS:
        foreign = [*link, *foreign, *(("tbf", f"{number:x}:", None) for number in buckets)]
    if foreign:
        kind, handle, _ = min(foreign, key=lambda place: place[2] is not None)
        raise InputError(
            f"{device} has a queue that gmanet did not make ({kind} {handle}), so nothing was changed. "
            f"If nothing needs it, run: tc qdisc del dev {device} root"
        )
    shown = run("tc", "class", "show", "dev", device) if link else ""
    ceilings = {
        int(minor, 16): shown_bps(rate)
        for minor, rate in re.findall(r"^class htb 1:(\w+) .*? ceil ([\d.]+\w?)bit", shown, re.M)
    }
    paced = {minor: bps for minor, bps in ceilings.items() if _FIRST_MINOR <= minor < 0x8000}
    return Found(ceilings.get(0xFFFE), f"htb {OWN_LINK_CLASS} " in shown, paced, buckets)


def link_updates(pacer: Pacer, found: Found) -> list[str]:
    """The lines that make the link's queues, or resize them if they are the pacer's own."""
    if found.link_bps is None:
        return link_commands(pacer)
    if found.own_link and rate_differs(found.link_bps, pacer.capacity_bps):
        # HTB's root cannot be changed in place, and has nothing to change. The shaper, whose rate is
        # what gets compared, comes last.
        return [line.replace(" add ", " replace ", 1) for line in link_commands(pacer)[:0:-1]]
    return []


def outdated_classes(pacer: Pacer, found: Found) -> Iterator[PacedClass]:
    """The classes that are missing or differ. Writing any other would hand it its credit a second time."""
    for paced in pacer.classes:
        wanted, present = _bucket(pacer, paced), found.buckets.get(_minor(paced))
        if (
            present is None
            or rate_differs(found.ceilings_bps.get(_minor(paced), 0), pacer.capacity_bps)
            or present._replace(credit=0) != wanted._replace(credit=0)
            # The kernel keeps the credit as a time, and tc reads that in whole microseconds.
            or abs(present.credit - wanted.credit) > 2 + wanted.rate / 500_000
        ):
            yield paced


def updates(pacer: Pacer, paced: PacedClass, found: Found) -> list[str]:
    """`class_commands` for a device that has this."""
    return class_commands(pacer, paced, found.buckets.get(_minor(paced)))


def stale_minors(pacer: Pacer, found: Found) -> list[int]:
    """The classes on the device that the pacer does not have."""
    return sorted(found.ceilings_bps.keys() - set(map(_minor, pacer.classes)))


def _minor(paced: PacedClass) -> int:
    return _FIRST_MINOR + paced.number


def _bucket(pacer: Pacer, paced: PacedClass) -> Bucket:
    rate, *sizes = pacer.bucket(paced)
    credit, queue, tcp_queue = (min(size, MAX_QUEUE_BYTES) for size in sizes)
    return Bucket(rate, credit, queue, tcp_queue if pacer.most_number + _FIRST_MINOR < _SPLIT else 0)
