"""Each port's queues as the kernel shows them, against the plan."""

import re
from collections.abc import Iterator

from ...allocation import LinkLoad, Plan
from ..domains.prediction import SplitPlan
from ..lab import Lab

# Open vSwitch's kernel datapath sends queue n to the class 1:n+1.
_BEST_EFFORT, _GUARANTEED, _EXPRESS = "1:1", "1:2", "1:3"
_MOST_QUEUE_BYTES = 2**31 - 1
_SHOW = 'printf "qdisc show dev %s\\nclass show dev %s\\nfilter show dev %s\\n" "$@" | tc -details -batch -'
_CLASS = re.compile(
    r"^class htb (?P<id>\S+) (?:root|parent (?P<parent>\S+)) .*?(?:prio (?P<prio>\d+) quantum \d+ )?"
    r"rate (?P<rate>\S+) .*?ceil (?P<ceil>\S+) .*?burst (?P<burst>[^/\s]+).*? cburst (?P<cburst>[^/\s]+)",
    re.MULTILINE,
)
# Each of these makes a shaper count a frame as other than its length.
_RECOUNTING = re.compile(r"\b(overhead -?\d+|mpu [1-9]\d*|linklayer (?!ethernet)\w+|tsize \d+)")
# Each of these can drop, rewrite or redirect frames.
_MEDDLING = re.compile(r"^qdisc (clsact|ingress)|^\s*(action order \d+: +\w+|police)", re.MULTILINE)
# A border's classes, which `pacers` looks at.
_PACER = re.compile(
    r"^(qdisc tbf |class tbf |class htb 1:[0-9a-f]{3,4} parent 1:fffe leaf ).*\n", re.MULTILINE
)
# What passes the shaper: frames for BFD's MAC address, and all of LLDP's type.
_LINK_CHECKS = {
    ("1:", "match 00000023/0000ffff at -16 match 20000001/ffffffff at -12"),
    ("1:", "LLDP match 00000000/00000000 at 0"),
}
# On a host's port: frames from the source of the switch's neighbour discovery, and all of ARP's type.
_NEIGHBOURS = {
    ("1:", "match 02676d61/ffffffff at -8 match 01000000/ffff0000 at -4"),
    ("1:", "arp match 00000000/00000000 at 0"),
}
_POWERS = {"": 0, "K": 1, "M": 2, "G": 3, "T": 4}


def queue_faults(lab: Lab, plan: Plan) -> Iterator[str]:
    """Every way in which a switch's port is not shaped and queued as the plan says."""
    # A link that is too slow for any meter is also too slow for the kernel to keep its credit.
    links = [link for link in plan.links if link.port and link.capacity_bps >= 1000]
    apart = lab.apart()
    for switch in (None, *apart):
        if together := [link for link in links if (link.source if link.source in apart else None) == switch]:
            yield from _faults_in_namespace(lab, plan, together)


def _faults_in_namespace(lab: Lab, plan: Plan, links: list[LinkLoad]) -> Iterator[str]:
    devices = [lab.device(*link.outlet) for link in links for _ in range(3)]
    shown = lab.run(links[0].source, ["sh", "-c", _SHOW, "sh", *devices])
    trees = re.split(r"^(?=qdisc \S+ \S+ root)", shown.stdout, flags=re.MULTILINE)[1:]
    if len(trees) != len(links):
        yield f"the queues of {len(links) - len(trees):,} ports could not be read: {shown.stderr.strip()}"
        return
    # The kernel datapath obeys `set_queue`, and the other needs filters in its place.
    sorted_dscps = set(plan.network.paths.dscps_in_use) if lab.datapath() == "user" else set()
    for link, tree in zip(links, trees, strict=True):
        for fault in port_faults(
            link, _PACER.sub("", tree) if isinstance(plan, SplitPlan) else tree, sorted_dscps
        ):
            yield f"the port of {link.source} to {link.target} {fault}"


def port_faults(link: LinkLoad, tree: str, sorted_dscps: set[int]) -> Iterator[str]:
    """What is wrong with one port, given all that tc shows of it."""
    classes = {found["id"]: found for found in _CLASS.finditer(tree)}
    first, last = classes.get(_GUARANTEED), classes.get(_BEST_EFFORT)
    if not (re.match(r"qdisc htb 1: root", tree) and first and last):
        yield "has no shaper with two queues"
        return
    whole = classes.get(first["parent"])
    if (
        not whole
        or whole["parent"]
        or last["parent"] != first["parent"]
        or len(classes) != 3 + bool(link.express)
    ):
        yield "does not have its two queues, and no others, share one shaper"
        return
    if not re.match(r".* default (0x)?1 ", tree):
        yield "does not take unsorted frames for best effort"
    if not re.search(rf"^qdisc pfifo_head_drop \S+ parent {_BEST_EFFORT} limit [1-9]", tree, re.MULTILINE):
        yield "does not have a plain queue for best effort"
    if meddling := _MEDDLING.search(tree):
        yield f"has more than its queues ({meddling[0].strip()})"
    if recounting := _RECOUNTING.search(tree):
        yield f"does not count frames by their length ({recounting[0]})"
    if int(first["prio"]) >= int(last["prio"]):
        yield "does not put guaranteed traffic first"
    if _number(last["rate"], 1000) > 8:
        yield f"sets {last['rate']} aside for best effort"
    rates = [whole["rate"], whole["ceil"], first["ceil"], last["ceil"]]
    credits = [
        (size, link.credit_bytes) for size in (whole["burst"], *(c["cburst"] for c in (whole, first, last)))
    ]
    queues = [(_GUARANTEED, "guaranteed", link.buffer_bytes)]
    if not link.express:
        rates, credits = [*rates, first["rate"]], [*credits, (first["burst"], link.credit_bytes)]
    elif (ahead := classes.get(_EXPRESS)) and ahead["parent"] == first["parent"]:
        # HTB serves every class that has a rate of its own before any that borrows.
        if int(ahead["prio"]) >= int(first["prio"]) or _number(first["rate"], 1000) > 8:
            yield "does not put express traffic first"
        rates += ahead["rate"], ahead["ceil"]
        credits += ((ahead[size], link.express.credit_bytes) for size in ("burst", "cburst"))
        queues.append((_EXPRESS, "express", link.express.buffer_bytes))
    else:
        yield "has no express queue under its shaper"
    # tc shows three digits of a rate or more, and the kernel keeps a credit as a time.
    for rate in rates:
        if abs(_number(rate, 1000) - link.capacity_bps) > link.capacity_bps / 1000 + 8:
            yield f"is shaped to {rate}, not to {link.capacity_bps:,.0f} bit/s"
            break
    for credit, due in credits:
        if abs(_number(credit, 1024) - due) > due / 50 + link.capacity_bps / 4e6:
            yield f"has a credit of {credit}, not of {due:,} bytes"
            break
    for parent, kind, size in queues:
        limit = re.search(rf"^qdisc bfifo \S+ parent {parent} limit (\S+)", tree, re.MULTILINE)
        wanted = min(size, _MOST_QUEUE_BYTES)
        if not limit or abs(_number(limit[1], 1024) - wanted) > _rounding_bytes(limit[1]):
            yield f"holds {limit[1] if limit else 'no known size'} of {kind} traffic, not {wanted:,} bytes"
    filters = re.findall(r"protocol (?:(LLDP|arp)|\S+) .*flowid (\S+).*\n((?: +match .*\n)+)", tree)
    found = {(flowid, " ".join(f"{kind} {matches}".split())) for kind, flowid, matches in filters}
    sorting = {
        (_EXPRESS if link.express and dscp == link.express.dscp else _GUARANTEED, f"match {field} at 0")
        for dscp in sorted_dscps
        for field in (f"{dscp << at:08x}/{0x3F << at:08x}" for at in (18, 22))  # IPv4, IPv6
    }
    checks, what = (
        (_NEIGHBOURS, "ARP and neighbour discovery") if link.link is None else (_LINK_CHECKS, "BFD and LLDP")
    )
    if not checks <= found:
        yield f"does not let {what} pass its queues"
    elif found - checks != sorting:
        yield "does not sort exactly the guaranteed code points into the guaranteed queue"


def _rounding_bytes(size: str) -> float:
    """tc shows a size that is nearly a whole number of Kb or Mb as that number, cut to six digits."""
    digits = _number(size, 1024) * 5e-6 if "e+" in size else 0
    return digits + {"Kb": 16, "Mb": 1024}.get(size[-2:], 0)


def _number(text: str, base: int) -> float:
    """A rate such as `40Mbit`, or a size such as `12Kb` or `1.5e+06Kb`."""
    number, prefix = re.findall(r"([\d.]+(?:e\+\d+)?)([KMGT]?)", text)[0]
    return float(float(number) * base ** _POWERS[prefix])
