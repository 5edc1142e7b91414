"""ExaBGP's words: its configuration, the commands that it takes, and the events that it reports."""

import json
from base64 import b64encode
from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address, IPv6Address, ip_network
from typing import Any, NamedTuple

from ...allocation.model.addresses import Prefix
from ...devices.address import Address
from ...domains import Announcement, Domain, Neighbour, Withdrawal
from ...domains.updates import Update

# How long a neighbour is asked to keep our routes after a session has ended.
RESTART_S = 120
HOLD_S = 30
_FAMILIES = {"ipv4 unicast": 4, "ipv6 unicast": 6}

Ends = tuple[str, str]
"""A session, by our address and the peer's."""


class Event(NamedTuple):
    """Something that happened in a session. `kind` says which of the other fields count.

    An `open` has `restart_s`, `negotiated` and `finished` have `versions` of IP, `updates` has those, and
    `down` has a `reason`. `up` has none.
    """

    ends: Ends
    kind: str
    restart_s: float = 0
    versions: tuple[int, ...] = ()
    updates: tuple[Update, ...] = ()
    reason: str = ""


def addresses(domain: Domain, neighbour: Neighbour) -> tuple[Address, Address]:
    """Our end of a neighbour's session, and the peer's."""
    own = neighbour.listen or domain.listen
    assert own and neighbour.peer, "a domain's file has both"
    return own, neighbour.peer


def ends_of(domain: Domain, neighbour: Neighbour) -> Ends:
    """What ExaBGP knows a neighbour's session by."""
    own, peer = addresses(domain, neighbour)
    return own.host, peer.host


def neighbours_section(domain: Domain, passwords: Mapping[str, bytes]) -> str:
    """The configuration of all sessions. It holds only numbers, addresses and Base64."""
    sections = []
    for neighbour in domain.neighbours:
        own, peer = addresses(domain, neighbour)
        key = passwords.get(neighbour.name)
        signing = f'md5-base64 true; md5-password "{b64encode(key).decode()}";' if key else ""
        sections.append(f"""
neighbor {peer.host} {{
    router-id {domain.router_id}; local-as {domain.asn}; peer-as {neighbour.asn};
    local-address {own.host}; listen {own.port}; connect {peer.port}; {signing}
    hold-time {HOLD_S}; manual-eor true; adj-rib-in false; adj-rib-out false;
    capability {{ graceful-restart {RESTART_S}; route-refresh disable; }}
    family {{ ipv4 unicast; ipv6 unicast; }}
    api {{ processes [ gmanet ]; neighbor-changes; negotiated; receive {{ parsed; open; update; }} }}
}}""")
    return "".join(sections).replace("; ", ";\n").replace("{ ", "{\n") + "\n"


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
        return _event(found["type"], found["neighbor"]) if "neighbor" in found else None
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(repr(error)) from None


def _session(ends: Ends) -> str:
    return f"neighbor {ends[1]} local-ip {ends[0]}"


def _event(kind: str, said: dict[str, Any]) -> Event | None:
    ends = said["address"]["local"], said["address"]["peer"]
    if kind == "state" and said["state"] in ("up", "down"):
        return Event(ends, said["state"], reason=said.get("reason", ""))
    if kind == "open":
        return Event(ends, kind, restart_s=said["open"]["capabilities"].get("64", {}).get("time", 0))
    if kind == "negotiated":
        families = said["negotiated"]["families"]
        return Event(ends, kind, versions=tuple(_FAMILIES[each] for each in families if each in _FAMILIES))
    if kind != "update":
        return None
    if end := said["message"].get("eor"):
        version = _FAMILIES.get(f"{end['afi']} {end['safi']}")
        return Event(ends, "finished", versions=(version,) if version else ())
    return Event(ends, "updates", updates=tuple(_updates(said["message"]["update"])))


def _updates(update: dict[str, Any]) -> Iterator[Update]:
    attributes = update.get("attribute", {})
    # A set of AS numbers counts by its members, which is enough to see a loop.
    as_path = tuple(int(asn) for part in attributes.get("as-path", {}).values() for asn in part["value"])
    communities = tuple((a, b, c) for a, b, c in attributes.get("large-community", ()))
    for family in _FAMILIES:
        yield from (Withdrawal(_prefix(each)) for each in update.get("withdraw", {}).get(family, ()))
        for routes in update.get("announce", {}).get(family, {}).values():
            yield from (Announcement(_prefix(each), as_path, communities) for each in routes)


def _prefix(route: dict[str, str]) -> Prefix:
    """BGP lets the bits beyond a prefix's length be anything."""
    return ip_network(route["nlri"], strict=False)
