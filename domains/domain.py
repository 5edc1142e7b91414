"""One operator's network, and its neighbours. It names nothing inside another domain."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from ipaddress import ip_network

from ..allocation import Host, InputError, Network, NetworkError
from ..allocation.errors import Problem, listed, quoted, unknown
from ..allocation.limits import MAX_BURST_S
from ..allocation.model.addresses import EVERYTHING, Prefix, prefixes_of
from ..allocation.model.build import check_deployable
from ..allocation.model.network import as_valid
from ..allocation.model.records import BorderPort
from ..allocation.units import check_range, exact, is_between
from ..devices.address import Address
from .communities import MAX_FIELD


@dataclass(frozen=True, slots=True)
class Neighbour:
    """Another domain, on the port of the host called `name`. That host's own addresses play no part.

    Only routes to prefixes within `accept` are taken, and at most `max_prefixes` are held at all. `burst_s`
    sizes the meters at this border, if they are to differ from the hosts'.

    The rest is for a controller. `peer` is the neighbour's BGP speaker, and `listen` is our end of the
    session if that is not the domain's. `password_file` holds the session's TCP MD5 key.
    """

    name: str
    asn: int
    accept: tuple[Prefix, ...] = EVERYTHING
    max_prefixes: int = 10_000
    burst_s: Fraction | None = None
    peer: Address | None = None
    listen: Address | None = None
    password_file: str | None = None

    def __post_init__(self) -> None:
        whose = f"neighbour {quoted(str(self.name))}"
        check_range(f"the AS number of {whose}", self.asn, 1, MAX_FIELD)
        check_range(f"the most prefixes of {whose}", self.max_prefixes, 0, MAX_FIELD)
        if self.burst_s is not None:
            if not is_between(self.burst_s, Fraction(1, 1000), MAX_BURST_S):
                raise InputError(
                    f"the burst of {whose} must be from 0.001 to {MAX_BURST_S} s, not {self.burst_s}"
                )
            object.__setattr__(self, "burst_s", Fraction(exact(self.burst_s)))
        given = listed(f"the prefixes to accept from {whose}", self.accept)
        try:
            object.__setattr__(self, "accept", tuple(ip_network(str(prefix)) for prefix in given))
        except ValueError as error:
            raise InputError(f"the prefixes to accept from {whose}: {error}") from None


@dataclass(frozen=True)
class Domain:
    """A network in which some hosts stand for `neighbours`, and so have a row and a column in a policy.

    Those hosts get a `border`. A controller's BGP speaker goes by `router_id`, and listens at `listen`.
    """

    asn: int
    network: Network
    neighbours: tuple[Neighbour, ...] = ()
    router_id: str | None = None
    listen: Address | None = None

    def __post_init__(self) -> None:
        check_range("a domain's AS number", self.asn, 1, MAX_FIELD)
        check_deployable(self.network)
        if problems := list(unsupported(self.network)):
            raise NetworkError(problems)
        object.__setattr__(self, "neighbours", listed("the neighbours", self.neighbours, Neighbour))
        for neighbour in self.neighbours:
            name = quoted(str(neighbour.name))
            if neighbour.name not in self.network.host_by_name:
                fault = unknown("host", neighbour.name, self.network.host_by_name)
                raise InputError(f"a neighbour needs a host of its name for its port: {fault}")
            if (
                neighbour is not self.neighbour_by_name[neighbour.name]
                or self.neighbours.count(neighbour) > 1
            ):
                raise InputError(f"neighbour {name} is listed twice")
            if neighbour.asn == self.asn:
                raise InputError(f"neighbour {name} has the domain's own AS number, {self.asn}")
        if (hosts := tuple(map(self._marked, self.network.hosts))) != self.network.hosts:
            object.__setattr__(self, "network", as_valid(replace(self.network, hosts=hosts)))

    @cached_property
    def neighbour_by_name(self) -> Mapping[str, Neighbour]:
        """Every neighbour, by name."""
        return {neighbour.name: neighbour for neighbour in self.neighbours}

    @cached_property
    def owners(self) -> Mapping[Prefix, str]:
        """The domain's own prefixes, each with its host."""
        return {prefix: host.name for host in self.network.hosts for prefix in prefixes_of(host)}

    def _marked(self, host: Host) -> Host:
        if not (neighbour := self.neighbour_by_name.get(host.name)):
            return replace(host, border=None)
        accept = tuple(map(str, neighbour.accept))
        return replace(host, border=BorderPort(neighbour.max_prefixes, accept, neighbour.burst_s))


def unsupported(network: Network) -> Iterator[Problem]:
    """What a network may have, but a domain's may not."""
    for n, switch in enumerate(network.switches):
        if switch.buffer_bytes:
            yield Problem(
                ("switches", n, "buffer"),
                f"a domain cannot fit its bursts to the `buffer` of {quoted(switch.name)}",
            )
    if network.paths.k > 1:
        yield Problem(("paths", "k"), f"a domain has one path for each pair, not {network.paths.k}")
