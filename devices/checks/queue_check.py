"""Whether a port has the queues that `tc_commands` would give it."""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

from ...allocation import LinkLoad, MachineError
from ...allocation.limits import MAX_QUEUE_BYTES
from ..programs import run
from ..queues import (
    BFD_MAC,
    DISCOVERY_MAC,
    EXPRESS_HANDLE,
    GUARANTEED_HANDLE,
    class_of,
    guaranteed_bytes,
    rate_differs,
    shown_bps,
)

_CLASS = re.compile(r"^class htb (\S+) .*?(?:prio (\d+) )?rate (\S+)bit .*?ceil (\S+)bit", re.MULTILINE)


class FoundQueues(NamedTuple):
    """The sizes of a port's guaranteed and express queues, and what tc shows of its classes and filters."""

    limit_bytes: int
    shown: str
    express_bytes: int = 0


def read_queues(devices: Iterable[str]) -> dict[str, FoundQueues]:
    """The queues of those devices that have a guaranteed one. Two runs of tc serve a lab's hundreds."""
    qdiscs = json.loads(run("tc", "-json", "qdisc", "show"))
    limits, express = (
        {
            q["dev"]: q["options"]["limit"]
            for q in qdiscs
            if (q["kind"], q["handle"], q.get("parent")) == place
        }
        for place in (("bfifo", GUARANTEED_HANDLE, "1:2"), ("bfifo", EXPRESS_HANDLE, "1:3"))
    )
    shaped = [device for device in devices if device in limits]
    asked = (
        "class show dev {} classid 1:2",
        "class show dev {} classid 1:1",
        "class show dev {} classid 1:3",
        "class show dev {} classid 1:fffe",
    )
    script = "".join(
        f"{line.format(device)}\n" for device in shaped for line in (*asked, "filter show dev {} parent 1:")
    )
    _, *shown = re.split(r"^(?=class \S+ 1:2 )", run("tc", "-batch", "-", text=script), flags=re.MULTILINE)
    if len(shown) != len(shaped):
        raise MachineError("the queues changed while they were being checked: try again")
    return {
        device: FoundQueues(limits[device], text, express.get(device, 0))
        for device, text in zip(shaped, shown, strict=True)
    }


def queue_fault(found: FoundQueues | None, link: LinkLoad, dscps: Iterable[int]) -> str | None:
    """What is wrong with a port's queues, if anything."""
    limit_bytes, shown, express_bytes = found or (0, "", 0)
    classes = {name: (prio, rate, ceiling) for name, prio, rate, ceiling in _CLASS.findall(shown)}
    if classes.keys() - {"1:3"} != {"1:fffe", "1:1", "1:2"} or not classes["1:1"][0]:
        return "has lost its queues"
    if bool(express_bytes) != bool(link.express):
        return "lacks the express queue" if link.express else "has an express queue, which no lane needs"
    if int(classes["1:2"][0]) >= int(classes["1:1"][0]):
        return "does not put guaranteed traffic first"
    first = "1:3" if link.express else "1:2"
    if link.express:
        if int(classes["1:3"][0]) >= int(classes["1:2"][0]) or shown_bps(classes["1:2"][1]) > 8:
            return "does not put express traffic first"
        if express_bytes != (wanted := min(link.express.buffer_bytes, MAX_QUEUE_BYTES)):
            return f"holds {express_bytes:,} bytes of express traffic, not {wanted:,}"
    for rate in (*classes["1:fffe"][1:], *classes[first][1:], classes["1:2"][2], classes["1:1"][2]):
        if rate_differs(shown_bps(rate), link.capacity_bps):
            return f"is shaped to {rate}bit/s, not to {link.capacity_bps:,.0f} bit/s"
    if limit_bytes != guaranteed_bytes(link):
        return f"holds {limit_bytes:,} bytes of guaranteed traffic, not {guaranteed_bytes(link):,}"
    if not sorts_rightly(shown, link, dscps):
        return "does not sort frames into the right queues"
    return None


def sorts_rightly(shown: str, link: LinkLoad, dscps: Iterable[int]) -> bool:
    """Whether the filters that tc shows are those of `tc_commands`. Each is known by its last match."""
    found = set(re.findall(r"flowid (\S+).*\n(?: +match .*\n)*? +match (\S+) at -?\d+\n(?! +match)", shown))
    # The DSCP lies at another place in the first word of IPv4 than in that of IPv6.
    wanted = {
        (class_of(link, dscp), f"{dscp << at:08x}/{0x3F << at:08x}") for dscp in dscps for at in (18, 22)
    }
    if link.joins_switches:
        wanted |= {("1:", f"{BFD_MAC[6:].replace(':', '')}/ffffffff"), ("1:", "00000000/00000000")}
    elif link.port:
        wanted |= {("1:", f"{DISCOVERY_MAC[12:].replace(':', '')}0000/ffff0000"), ("1:", "00000000/00000000")}
    return found == wanted
