"""The sections `domain` and `neighbours` of a network file, which make it one operator's."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from ipaddress import IPv4Address, ip_address

from ...allocation import Contract, Network
from ...allocation.errors import InputError, quoted, unknown
from ...allocation.model.addresses import EVERYTHING, Prefix
from ...allocation.model.building.address_checks import parse_prefix
from ...devices.address import Address, parse_address
from ...domains import Domain, Neighbour
from ...domains.communities import MAX_FIELD
from ...domains.domain import RELATIONS, contract_fault
from ..parsing.fields import Fields, parse_name, parse_positive
from ..parsing.quantities import parse_rate, parse_seconds
from ..parsing.tree import Node, one_or_more

PORT_KEYS = ("switch", "capacity", "port", "mac", "device")
_SESSION_KEYS = ("asn", "peer", "listen", "password_file")
NEIGHBOUR_KEYS = (*PORT_KEYS, *_SESSION_KEYS, "burst", "accept", "max_prefixes", "relation")
_CONTRACT_KEYS = ("from", "to", "rate")
_DOMAIN_KEYS = ("asn", "router_id", "listen")
_BGP_PORT = 179
# Stands for any long AS number in a short field (RFC 6793).
_AS_TRANS = 23456


class DomainReader:
    """Reads `domain`, and then each `neighbour`, before the network is built. `finish` puts all together."""

    def __init__(self, fields: Fields, node: Node) -> None:
        self._fields = fields
        given = fields.record(node, "domain", (*_DOMAIN_KEYS, "require"), _DOMAIN_KEYS)
        self._asn = fields.value(given.get("asn"), "domain: asn", _parse_asn, 0)
        self._router_id = fields.value(given.get("router_id"), "domain: router_id", _parse_router_id, None)
        self._listen = fields.value(given.get("listen"), "domain: listen", _parse_speaker, None)
        self._contracts = [(item.line, self._contract(item)) for item in one_or_more(given.get("require"))]
        self._neighbours: list[Neighbour] = []
        self._without_relation: dict[str, int] = {}
        self._sessions: dict[tuple[str, str], str] = {}

    def neighbour(self, name: str, given: dict[str, Node], line: int) -> None:
        """Take the keys of one neighbour that are not about its port."""
        what, value = f"neighbour {quoted(name)}", self._fields.value
        asn = value(given.get("asn"), f"{what}: asn", _parse_asn, 0)
        if asn and asn == self._asn:
            self._fields.source.error(given["asn"].line, f"{what}: {asn} is the domain's own AS number")
        neighbour = Neighbour(
            name,
            asn or MAX_FIELD,
            tuple(self._accepted(given["accept"], f"{what}: accept")) if "accept" in given else EVERYTHING,
            peer=value(given.get("peer"), f"{what}: peer", _parse_speaker, None),
            listen=value(given.get("listen"), f"{what}: listen", _parse_speaker, None),
            password_file=value(given.get("password_file"), f"{what}: password_file", str.strip, None),
            relation=value(given.get("relation"), f"{what}: relation", _parse_relation, None),
        )
        if "relation" not in given:
            self._without_relation[what] = line
        settings: dict[str, Callable[[str], Neighbour]] = {
            "max_prefixes": lambda text: replace(neighbour, max_prefixes=_parse_count(text)),
            "burst": lambda text: replace(neighbour, burst_s=parse_seconds(text)),
        }
        for key, setting in settings.items():
            neighbour = value(given.get(key), f"{what}: {key}", setting, neighbour)
        if fault := self._session_fault(neighbour):
            self._fields.source.error(line, f"{what}: {fault}")
        self._neighbours.append(neighbour)

    def finish(self, network: Network) -> Domain:
        """The domain, if the file had no errors so far. Raises those that only the whole shows."""
        source, contracts = self._fields.source, tuple(contract for _, contract in self._contracts)
        if len(self._without_relation) < len(self._neighbours):
            for what, line in self._without_relation.items():
                source.error(line, f"{what}: 'relation' is missing, which others have")
        source.reading.raise_errors()
        domain = Domain(self._asn, network, tuple(self._neighbours), self._router_id, self._listen)
        for n, (line, contract) in enumerate(self._contracts):
            if fault := contract_fault(domain, contract, contracts[:n]):
                source.error(line, f"domain: require: {fault}")
        source.reading.raise_errors()
        return replace(domain, require=contracts)

    def _contract(self, node: Node) -> Contract:
        fields, what = self._fields, "domain: require"
        given = fields.record(node, what, _CONTRACT_KEYS, _CONTRACT_KEYS)
        rate = partial(parse_rate, unit=fields.source.reading.options.unit_bps)
        return Contract(
            fields.value(given.get("from"), f"{what}: from", parse_name, ""),
            fields.value(given.get("to"), f"{what}: to", lambda text: str(parse_prefix(text.strip())), ""),
            fields.value(given.get("rate"), f"{what}: rate", rate, 1),
        )

    def _accepted(self, node: Node, what: str) -> Iterator[Prefix]:
        for item in one_or_more(node):
            if prefix := self._fields.value(item, what, lambda text: parse_prefix(text.strip()), None):
                yield prefix

    def _session_fault(self, neighbour: Neighbour) -> str | None:
        own, peer = neighbour.listen or self._listen, neighbour.peer
        if not (own and peer):
            return None
        if (":" in own.host) != (":" in peer.host):
            return f"its peer, {peer}, has another version of IP than {own}: give it a 'listen' of its own"
        if own.host == peer.host:
            return f"its peer has the domain's own address, {own.host}: on one machine, use 127.0.0.2 and up"
        if (other := self._sessions.setdefault((own.host, peer.host), neighbour.name)) != neighbour.name:
            return (
                f"{quoted(other)} has a session between {own.host} and {peer.host} already. Each link to a "
                "domain needs its own: give it another 'peer' or 'listen' address"
            )
        return None


def _parse_asn(text: str) -> int:
    with suppress(InputError):
        if (
            (asn := parse_positive(text.strip().upper().removeprefix("AS"))) < MAX_FIELD
            and asn != _AS_TRANS
            and "." not in text
        ):
            return asn
    raise InputError(
        f"{quoted(text)} is not an AS number: write a plain one from 1 to {MAX_FIELD - 1}, not {_AS_TRANS}"
    )


def _parse_relation(text: str) -> str:
    if (relation := text.strip().lower()) not in RELATIONS:
        raise InputError(unknown("relation", text.strip(), RELATIONS))
    return relation


def _parse_count(text: str) -> int:
    return 0 if text.strip() == "0" else parse_positive(text)


def _parse_router_id(text: str) -> str:
    with suppress(ValueError):
        if int(address := IPv4Address(text.strip())) and not (address.is_multicast or address.is_reserved):
            return str(address)
    raise InputError(f"{quoted(text)} is not a router id: write an IPv4 address, such as 192.0.2.1")


def _parse_speaker(text: str) -> Address:
    """An address of one machine, with a port unless that is BGP's own."""
    text = text.strip()
    with suppress(ValueError):
        try:
            host, port = str(ip_address(text)), _BGP_PORT
        except ValueError:
            host, port = parse_address(text)
        address = ip_address(host)
        is_one_machine = not (address.is_unspecified or address.is_multicast or "%" in host)
        # A bare port would stand for loopback.
        if port and is_one_machine and not re.fullmatch(r":?\d+", text):
            return Address(str(address), port)
    raise InputError(
        f"{quoted(text)} is not one machine's IP address and port, such as 192.0.2.1:179 or [2001:db8::1]:179"
    )
