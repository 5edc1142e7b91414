"""What can be wrong with a host's addresses and prefixes, and the one way in which each is spelled."""

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address, ip_network

from ...errors import InputError, Place, quoted
from ...limits import MAX_PREFIXES
from ..addresses import NOT_ROUTED, Prefix, nestings, prefixes_of
from ..records import Host

_IPV4_MAPPED = IPv6Network("::ffff:0:0/96")


def address_faults(host: Host) -> Iterator[tuple[Place, str]]:
    """Each address or prefix that this host cannot have, whatever the others have."""
    for place, text in _given(host):
        try:
            prefix = _PARSERS[str(place[0])](text)
        except InputError as error:
            yield place, str(error)
        else:
            if prefix.version == 6 and not host.address6:
                yield place, f"{prefix} is reached through the host's IPv6 address: give it an 'address6'"
    if len(host.prefixes) > MAX_PREFIXES:
        yield (
            ("prefixes",),
            f"{len(host.prefixes):,} prefixes are more than the limit of {MAX_PREFIXES}: merge some",
        )


def address_claims(host: Host) -> Iterator[tuple[Place, str, str]]:
    """Each sound "address" or "prefix" of this host. A prefix of one address counts as that address."""
    for place, text in _given(host):
        try:
            prefix = _PARSERS[str(place[0])](text)
        except InputError:
            continue
        if prefix.num_addresses == 1:
            yield place, "address", str(prefix.network_address)
        else:
            yield place, "prefix", str(prefix)


def defaults_in_prefixes(given: Sequence[Host], built: Sequence[Host]) -> Iterator[tuple[int, str]]:
    """The position of each host whose default address is taken out of another's subnet, and a warning.

    A default route is no subnet: it is there for whatever is left.
    """
    if not any(host.prefixes for host in built):
        return
    owners = {prefix: n for n, host in enumerate(built) for prefix in prefixes_of(host)}
    for inner, outer in nestings(owners):
        host, other = built[n := owners[inner]], built[owners[outer]]
        is_default = not given[n].address and inner == prefixes_of(host)[0]
        if is_default and outer.prefixlen and other is not host:
            yield (
                n,
                f"host {quoted(host.name)} has no 'address' and gets {host.address}, which it takes out of "
                f"{outer} of host {quoted(other.name)}: give it an address",
            )


def plain_address6(text: str) -> str:
    """An IPv6 address in its shortest form. A wrong one stays as it is."""
    try:
        return str(_address6(text).network_address) if text else ""
    except InputError:
        return text


def plain_prefix(text: str) -> str:
    """A prefix in its shortest form, with its length. A wrong one stays as it is."""
    try:
        return str(_prefix(text))
    except InputError:
        return text


def parse_prefix(text: str) -> Prefix:
    """A prefix that is spelled soundly, whether or not routers forward to it."""
    _refuse_zone(text)
    try:
        prefix = ip_network(text, strict=False)
    except ValueError:
        raise InputError(
            f"{quoted(text)} is not a prefix such as 10.1.0.0/16, 2001:db8:1::/48 or 0.0.0.0/0"
        ) from None
    if "." in (mask := text.partition("/")[2]) and mask != str(prefix.netmask):
        raise InputError(f"{text} has a wildcard mask: write {prefix} if that is meant")
    if (address := ip_address(text.partition("/")[0])) != prefix.network_address:
        raise InputError(
            f"{text} has bits set beyond its length: write {prefix}, "
            f"or {ip_network(address)} for that address alone"
        )
    return prefix


def _given(host: Host) -> Iterator[tuple[Place, str]]:
    if host.address:
        yield ("address",), str(host.address)
    if host.address6:
        yield ("address6",), str(host.address6)
    for n, text in enumerate(host.prefixes[:MAX_PREFIXES]):
        yield ("prefixes", n), str(text)


def _address(text: str) -> Prefix:
    try:
        prefix = ip_network(IPv4Address(text))
    except ValueError:
        raise InputError(f"{quoted(text)} is not an IPv4 address such as 10.0.0.1{_key_for(text)}") from None
    if _not_routed(prefix):
        raise InputError(f"{text} cannot be a host's address: it is a multicast, loopback or reserved one")
    return prefix


def _address6(text: str) -> Prefix:
    _refuse_zone(text)
    try:
        address = IPv6Address(text)
    except ValueError:
        raise InputError(
            f"{quoted(text)} is not an IPv6 address such as 2001:db8::1{_key_for(text)}"
        ) from None
    return _routed(text, ip_network(address))


def _prefix(text: str) -> Prefix:
    return _routed(text, parse_prefix(text))


def _refuse_zone(text: str) -> None:
    if ":" in text and "%" in text:
        raise InputError(f"{quoted(text)} has a zone, which only its own machine knows: leave out the % part")


def _routed(text: str, prefix: Prefix) -> Prefix:
    if _lies_in(prefix, _IPV4_MAPPED):
        raise InputError(f"{text} is IPv4-mapped, and no packet carries such an address: write it as IPv4")
    if around := _not_routed(prefix):
        raise InputError(
            f"{text} lies in {around}, which is never routed: it is multicast, loopback, link-local or "
            f"reserved"
        )
    return prefix


def _not_routed(prefix: Prefix) -> Prefix | None:
    return next((around for around in NOT_ROUTED if _lies_in(prefix, around)), None)


def _lies_in(inner: Prefix, outer: Prefix) -> bool:
    return inner.prefixlen >= outer.prefixlen and inner.network_address in outer


def _key_for(text: str) -> str:
    """Where a value belongs that is sound, but under the wrong key."""
    try:
        version = ip_network(text, strict=False).version
    except ValueError:
        return ""
    if "/" in text:
        return ": leave out the length, or list a subnet under 'prefixes'"
    return ": it belongs under 'address6'" if version == 6 else ": it belongs under 'address'"


_PARSERS = {"address": _address, "address6": _address6, "prefixes": _prefix}
