"""A switch's or host's part of a plan, as the JSON of an exported file and of the controller's `/part`.

Whoever has a part needs neither the network nor the planner's libraries. A part may have come over a network,
and goes into commands that root runs, so all of it is checked when it is read.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from ipaddress import ip_address
from typing import Any

from ..allocation import InputError, LinkLoad, Network, Plan
from ..allocation.errors import quoted
from ..allocation.model.names import name_fault
from ..allocation.pairs import find_host, knows
from ..allocation.plan import ExpressQueue
from ..version import __version__
from .bridge import BridgePort, SwitchPart
from .host.sender import Sender, whole

KIND_KEY = "gmanet_part"


@dataclass(frozen=True, slots=True)
class HostPart:
    """A host's own addresses, and what it may send. `in_domain`, it can learn more from the controller."""

    name: str
    addresses: tuple[str, ...]
    in_domain: bool
    sender: Sender

    @staticmethod
    def of(plan: Plan, name: str) -> HostPart:
        """The part of the plan that starts at this host."""
        host = plan.network.host_by_name[name]
        addresses = tuple(filter(None, (host.address, host.address6)))
        return HostPart(name, addresses, bool(plan.network.borders), Sender.of(plan, name))


def find_sender(network: Network, name: str) -> str:
    """The host that `name` means. Mininet's prompt puts an address in a name's place, so that counts too."""
    by_address = (host for host in network.hosts if name in filter(None, (host.address, host.address6)))
    found = None if knows(network, name) else next(by_address, None)
    host = found or network.host_by_name[find_host(network, name)]
    if host.border:
        raise InputError(
            f"{quoted(host.name)} is a neighbour: its border is paced by `gmanet bridge --follow`"
        )
    return host.name


def part_to_json(part: SwitchPart | HostPart) -> dict[str, Any]:
    """`KIND_KEY` tells a part from a network."""
    head = {KIND_KEY: "host" if isinstance(part, HostPart) else "switch", "gmanet_version": __version__}
    if isinstance(part, SwitchPart):
        return head | asdict(part)
    own = {"name": part.name, "addresses": part.addresses, "in_domain": part.in_domain}
    return head | own | {"sender": part.sender.to_json()}


def part_from_json(found: Any, origin: str) -> SwitchPart | HostPart:
    """The reverse of `part_to_json`. Raises `InputError`, which names the `origin`."""
    try:
        return _host(found) if found[KIND_KEY] == "host" else _switch(found)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{origin}: this is not a usable part of a plan: {cause[:200]}") from None


def _switch(found: Any) -> SwitchPart:
    return SwitchPart(
        _name(found["name"]),
        whole(found["dpid"], 0, 2**64),
        _name(found["bridge"]),
        whole(found["mtu"], 1, 2**17),
        tuple(whole(dscp, 1, 64) for dscp in found["dscps"]),
        tuple(map(_port, found["ports"])),
    )


def _port(found: Any) -> BridgePort:
    link, number = found["link"], whole(found["number"], 1, 2**32)
    if not 0 < (capacity_bps := float(link["capacity_bps"])) < math.inf:
        raise ValueError(f"{capacity_bps} is no capacity")
    load = LinkLoad(
        _name(link["source"]),
        number,
        _name(link["target"]),
        None if link["link"] is None else whole(link["link"], 0, 2**32),
        capacity_bps,
        float(link["allocated_bps"]),
        whole(link["metered_bps"], 0, 2**64),
        whole(link["buffer_bytes"], 0, 2**64),
        link["proven"] is True,
        whole(link["credit_bytes"], 1, 2**64),
        whole(link["frame_bytes"], 60, 2**17),
        link["border"] is True,
        _express(link["express"]) if link.get("express") else None,
    )
    device = "" if found["device"] == "" else _name(found["device"])
    return BridgePort(_name(found["interface"]), number, device, load)


def _express(found: Any) -> ExpressQueue:
    sizes = (whole(found[key], 0, 2**64) for key in ("rate_bps", "buffer_bytes", "credit_bytes"))
    return ExpressQueue(whole(found["dscp"], 1, 64), *sizes)


def _host(found: Any) -> HostPart:
    if not (addresses := tuple(str(ip_address(address)) for address in found["addresses"])):
        raise ValueError("it has no address")
    sender = Sender.from_json(found["sender"])
    return HostPart(_name(found["name"]), addresses, found["in_domain"] is True, sender)


def _name(value: Any) -> str:
    if fault := name_fault(value):
        raise ValueError(fault)
    return str(value)
