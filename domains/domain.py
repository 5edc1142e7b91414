"""One operator's network, and its neighbours. It names nothing inside another domain."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from ipaddress import ip_network

from ..allocation import Contract, Host, InputError, Network, NetworkError, Proportional, Switch
from ..allocation.errors import Problem, listed, quoted, unknown
from ..allocation.limits import MAX_BURST_S, MAX_RATE_BPS
from ..allocation.model.addresses import EVERYTHING, Prefix, prefixes_of
from ..allocation.model.building.assembly import check_deployable
from ..allocation.model.network import as_valid
from ..allocation.model.records import BorderPort
from ..allocation.units import check_range, exact, is_between
from ..devices.address import Address
from .communities import MAX_FIELD

# In the order of preference for their routes.
RELATIONS = ("customer", "peer", "provider")


@dataclass(frozen=True, slots=True)
class Neighbour:
    """Another domain, on the port of the host called `name`. That host's own addresses play no part.

    Only routes to prefixes within `accept` are taken, and at most `max_prefixes` are held at all. `burst_s`
    sizes the meters at this border, if they are to differ from the hosts'.

    For a controller, `peer` is the neighbour's BGP speaker, and `listen` is our end of the session if that
    is not the domain's. `password_file` holds the session's TCP MD5 key.

    `relation` is what the neighbour is to us: "customer", "peer" or "provider".
    """

    name: str
    asn: int
    accept: tuple[Prefix, ...] = EVERYTHING
    max_prefixes: int = 10_000
    burst_s: Fraction | None = None
    peer: Address | None = None
    listen: Address | None = None
    password_file: str | None = None
    relation: str | None = None

    def __post_init__(self) -> None:
        whose = f"neighbour {quoted(str(self.name))}"
        check_range(f"the AS number of {whose}", self.asn, 1, MAX_FIELD)
        check_range(f"the most prefixes of {whose}", self.max_prefixes, 0, MAX_FIELD)
        if self.relation not in (None, *RELATIONS):
            raise InputError(f"{whose}: {unknown('relation', str(self.relation), RELATIONS)}")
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

    @property
    def is_peer_or_provider(self) -> bool:
        """Between two such neighbours a domain carries nothing, as neither pays for it."""
        return self.relation in ("peer", "provider")


@dataclass(frozen=True)
class Domain:
    """A network in which some hosts stand for `neighbours`, and so have a row and a column in a policy.

    Those hosts get a `border`. A controller's BGP speaker goes by `router_id`, and listens at `listen`.
    The peers and providers on one switch become a `no_transit` group of its policy, unless that is a matrix.
    `require` holds contracts whose `dst` is a prefix in another domain.
    """

    asn: int
    network: Network
    neighbours: tuple[Neighbour, ...] = ()
    router_id: str | None = None
    listen: Address | None = None
    require: tuple[Contract, ...] = ()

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
            if not neighbour.relation and any(each.relation for each in self.neighbours):
                raise InputError(f"neighbour {name} has no relation, which others have")
        hosts = tuple(map(self._marked, self.network.hosts))
        switches = tuple(map(self._without_transit, self.network.switches))
        if (hosts, switches) != (self.network.hosts, self.network.switches):
            network = as_valid(replace(self.network, hosts=hosts, switches=switches))
            object.__setattr__(self, "network", network)
        object.__setattr__(self, "require", listed("the contracts", self.require, Contract))
        for n, contract in enumerate(self.require):
            if flaw := contract_fault(self, contract, self.require[:n]):
                raise InputError(f"require: {flaw}")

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

    def _without_transit(self, switch: Switch) -> Switch:
        hosts, policy = self.network.host_by_name, switch.policy
        unpaid = (each.name for each in self.neighbours if each.is_peer_or_provider)
        group = tuple(name for name in unpaid if hosts[name].switch == switch.name)
        if len(group) < 2 or not isinstance(policy, Proportional):
            return switch
        if any(set(group) <= set(other) for other in policy.no_transit):
            return switch
        return replace(switch, policy=replace(policy, no_transit=(*policy.no_transit, group)))


def contract_fault(domain: Domain, contract: Contract, earlier: Iterable[Contract]) -> str | None:
    """Why this cannot be one of the domain's contracts, or None if it can."""
    if contract.src not in domain.network.host_by_name:
        return unknown("host or neighbour", contract.src, domain.network.host_by_name)
    try:
        prefix = ip_network(contract.dst)
    except ValueError as error:
        return str(error)
    if prefix in domain.owners:
        return f"{prefix} is this domain's own: name {quoted(domain.owners[prefix])} under paths.require"
    if not (is_between(contract.rate_bps, 0, MAX_RATE_BPS) and contract.rate_bps):
        return f"the rate must be above 0 and at most {MAX_RATE_BPS:g} bit/s"
    if contract != Contract(contract.src, contract.dst, contract.rate_bps):
        return "a contract with another domain has a rate alone: it cannot be protected or dedicated"
    if any((each.src, ip_network(each.dst)) == (contract.src, prefix) for each in earlier):
        return f"the contract from {quoted(contract.src)} to {prefix} is listed twice"
    return None


def unsupported(network: Network) -> Iterator[Problem]:
    """What a network may have, but a domain's may not."""
    for n, switch in enumerate(network.switches):
        if switch.buffer_bytes:
            yield Problem(
                ("switches", n, "buffer"),
                f"a domain cannot fit its bursts to the `buffer` of {quoted(switch.name)}",
            )
    if network.paths.delay_s:
        yield Problem(("paths", "delay"), "a domain cannot fit its bursts to a `delay`: set `burst` instead")
    for n, contract in enumerate(network.paths.require):
        if contract.dedicated:
            yield Problem(
                ("paths", "require", n, "dedicated"), "a domain cannot have lanes: leave out `dedicated`"
            )
    if network.paths.k > 1:
        yield Problem(("paths", "k"), f"a domain has one path for each pair, not {network.paths.k}")
