"""ExaBGP's words: its configuration, the commands that it takes, and the events that it reports."""

import json
from base64 import b64encode
from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address, IPv6Address, ip_network
from typing import Any, NamedTuple

from ...allocation.model.addresses import Prefix
from ...devices.address import Address
from ...domains import Announcement, Domain, Neighbour, Withdrawal
from ...domains.updates import Update, attributes_of, carrying
from .attributes import read_attributes

# How long a neighbour is asked to keep our routes after a session has ended.
RESTART_S = 120
HOLD_S = 30
NO_CONNECTION, CHANGED = "no connection", "its settings have changed"
ASK = "version"
"""A line that ExaBGP answers at once."""
_REASONS = {"closing connection": NO_CONNECTION, "stop, message [removed]": CHANGED}
_FAMILIES = {"ipv4 unicast": 4, "ipv6 unicast": 6}

Ends = tuple[str, str]
"""A session, by our address and the peer's."""


class Event(NamedTuple):
    """Something that happened in a session. `kind` says which of the other fields count.

    An `open` has `restart_s`, `preserves` and `preserved`, as `Sessions.up` takes them. `negotiated` has
    `hold_s`, and like `finished` has `versions` of IP. `updates` has those. `down` has a `reason`, and
    `for_good` and `by_us` as `Sessions.down` takes them. `up` has none.
    """

    ends: Ends
    kind: str
    restart_s: float = 0
    versions: tuple[int, ...] = ()
    updates: tuple[Update, ...] = ()
    reason: str = ""
    preserves: tuple[int, ...] = (4, 6)
    preserved: tuple[int, ...] = (4, 6)
    hold_s: int = 0
    for_good: bool = False
    by_us: bool = False


def addresses(domain: Domain, neighbour: Neighbour) -> tuple[Address, Address]:
    """Our end of a neighbour's session, and the peer's."""
    own = neighbour.listen or domain.listen
    assert own and neighbour.peer, "a domain's file has both"
    return own, neighbour.peer


def ends_of(domain: Domain, neighbour: Neighbour) -> Ends:
    """What ExaBGP knows a neighbour's session by."""
    own, peer = addresses(domain, neighbour)
    return own.host, peer.host


def section(domain: Domain, neighbour: Neighbour, key: bytes | None) -> str:
    """The configuration of one session. It holds only numbers, addresses and Base64."""
    own, peer = addresses(domain, neighbour)
    signing = f'md5-base64 true; md5-password "{b64encode(key).decode()}";' if key else ""
    text = f"""
neighbor {peer.host} {{
    router-id {domain.router_id}; local-as {domain.asn}; peer-as {neighbour.asn};
    local-address {own.host}; listen {own.port}; connect {peer.port}; {signing}
    hold-time {HOLD_S}; manual-eor true; adj-rib-in false; adj-rib-out true;
    capability {{ graceful-restart {RESTART_S}; route-refresh enable; }}
    family {{ ipv4 unicast; ipv6 unicast; }}
    api {{
        processes [ gmanet ]; neighbor-changes; negotiated;
        receive {{ parsed; packets; consolidate; open; update; }}
    }}
}}
"""
    return text.replace("; ", ";\n").replace("{ ", "{\n")


def change_sessions(close: Iterable[tuple[Ends, bool]], sections: Iterable[str]) -> str:
    """The line that closes sessions, each for good or gracefully, and opens others. See `exabgp_main`."""
    change = [(*ends, for_good) for ends, for_good in close], "".join(sections)
    return f"sessions {json.dumps(change).encode().hex()}"


def command(ends: Ends, router_id: str, update: Update, serial: int) -> str:
    """The line that sends an update. Every line needs another `serial`.

    ExaBGP sorts what waits to be sent by its attributes, which can put a prefix's last update before an
    earlier one. A local preference of its own keeps each in its place, and never leaves an AS.
    """
    if update.prefix.version == (6 if ":" in ends[0] else 4):
        next_hop = ends[0]
    elif update.prefix.version == 4:
        next_hop = router_id
    else:  # As in 6to4. BIRD refuses an IPv4-mapped address.
        next_hop = str(IPv6Address(0x2002 << 112 | int(IPv4Address(ends[0])) << 80 | 1))
    route = f"route {update.prefix} next-hop {next_hop} local-preference {serial % 2**32}"
    if isinstance(update, Withdrawal):
        return f"{_session(ends)} withdraw {route}"
    line = f"{_session(ends)} announce {route} as-path [ {' '.join(map(str, update.as_path))} ]"
    attributes = attributes_of(update)
    line += f" origin {attributes.origin}"
    line += f" aggregator ( {attributes.aggregator} )" * bool(attributes.aggregator)
    for code, flags, value in attributes.transitive:
        line += f" attribute [ {code:#x} {flags:#x} 0x{value.hex()} ]"
    communities = " ".join(":".join(map(str, each)) for each in update.communities)
    return f"{line} large-community [ {communities} ]" if communities else line


def end_of_routes(ends: Ends, version: int) -> str:
    """The line that tells a peer that it has all our routes of one version of IP."""
    return f"{_session(ends)} announce eor ipv{version} unicast"


def event_in(line: bytes) -> Event | None:
    """The event on a line, if it is about a session. Raises `ValueError` if it cannot be read."""
    if not line.startswith(b"{"):
        return None
    try:
        found = json.loads(line)
        return (
            _event(found["type"], found["neighbor"], found.get("body", "")) if "neighbor" in found else None
        )
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(repr(error)) from None


def _session(ends: Ends) -> str:
    return f"neighbor {ends[1]} local-ip {ends[0]}"


def _event(kind: str, said: dict[str, Any], body: str) -> Event | None:
    ends = said["address"]["local"], said["address"]["peer"]
    if kind == "state" and said["state"] in ("up", "down"):
        reason = _REASONS.get(given := said.get("reason", ""), given)
        return Event(ends, said["state"], reason=reason, for_good=reason.startswith("notification"))
    if kind == "open":
        restart = said["open"]["capabilities"].get("64", {})
        # The one flag of a family is the forwarding bit, which ExaBGP calls "restart".
        flags = {name.replace("/", " "): on for name, on in restart.get("address-family-flags", {}).items()}
        preserves, preserved = _versions(flags), _versions(filter(flags.get, flags))
        return Event(ends, kind, restart.get("time", 0), preserves=preserves, preserved=preserved)
    if kind == "negotiated":
        agreed = said["negotiated"]
        return Event(ends, kind, versions=_versions(agreed["families"]), hold_s=agreed["hold_time"])
    if kind != "update":
        return None
    if end := said["message"].get("eor"):
        return Event(ends, "finished", versions=_versions([f"{end['afi']} {end['safi']}"]))
    updates = _updates(said["message"]["update"], bytes.fromhex(body[2:]), said["negotiated"]["asn4"])
    return Event(ends, "updates", updates=tuple(updates))


def _versions(families: Iterable[str]) -> tuple[int, ...]:
    return tuple(_FAMILIES[each] for each in families if each in _FAMILIES)


def _updates(update: dict[str, Any], body: bytes, long_asns: bool) -> Iterator[Update]:
    for family in _FAMILIES:
        yield from (Withdrawal(_prefix(each)) for each in update.get("withdraw", {}).get(family, ()))
    if "announce" not in update:
        return
    attributes = update.get("attribute", {})
    carried = read_attributes(body, long_asns=long_asns, aggregator=attributes.get("aggregator", ""))
    # A set of AS numbers counts by its members, which is enough to see a loop.
    as_path = tuple(int(asn) for part in attributes.get("as-path", {}).values() for asn in part["value"])
    communities = tuple((a, b, c) for a, b, c in attributes.get("large-community", ()))
    for family in _FAMILIES:
        for routes in update["announce"].get(family, {}).values():
            yield from (
                carrying(Announcement(_prefix(each), as_path, communities), carried) for each in routes
            )


def _prefix(route: dict[str, str]) -> Prefix:
    """BGP lets the bits beyond a prefix's length be anything."""
    return ip_network(route["nlri"], strict=False)
