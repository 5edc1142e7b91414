"""From loose records to a complete, valid network."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice

from ...errors import MAX_ERRORS_SHOWN, NetworkError, Problem, WrongTypeError, listed
from ...limits import MAX_RATE_BPS, check_size
from ...units import DEFAULT_MTU, Rate, exact, is_finite
from ..network import Network, as_valid, is_known_valid
from ..policy import Explicit, Policy, Proportional
from ..records import Host, Link, PathOptions, Service, Switch
from ..routes import route_problems
from .address_checks import plain_address6, plain_prefix
from .binding import bind_policy
from .checks import (
    capacity_fault,
    interface_problems,
    is_plain_capacity,
    mtu_problems,
    path_problems,
    plain_mac,
    record_problems,
    title,
)
from .defaults import default_hosts, with_addresses, with_dpids, with_parallel_names, with_ports


def build_network(
    switches: Sequence[Switch],
    links: Sequence[Link],
    hosts: Sequence[Host] | None = None,
    paths: PathOptions | None = None,
    mtu: int = DEFAULT_MTU,
) -> Network:
    """A network from its parts, in linear time. Raises `NetworkError` with every problem at once.

    Without `hosts`, switch n gets a host h<n> as fast as its fastest link. Datapath ids, addresses and
    MACs that are left out go by position, and ports take the lowest free number, hosts first; none
    collides with a given one. Parallel links without names get `a-b#1`, `a-b#2`. A policy may call the
    switch's only host `local`. Rates may be floats, and are kept as the decimals that they print as.
    IPv6 addresses and prefixes are rewritten in their shortest form.
    """
    switches, links = listed("the switches", switches, Switch), listed("the links", links, Link)
    hosts = None if hosts is None else listed("the hosts", hosts, Host)
    check_size(len(switches), len(links), len(hosts or ()))
    paths = paths or PathOptions()
    names = {switch.name for switch in switches}

    # Policies are checked against whatever is sound, so that one error does not hide the others.
    sound = [n for n, link in enumerate(links) if link.a != link.b and link.a in names and link.b in names]
    sound_links = [_exact_link(links[n]) for n in sound]
    all_hosts = default_hosts(switches, sound_links) if hosts is None else hosts
    sound_hosts = with_addresses([_exact_host(host) for host in all_hosts if host.switch in names])
    sound_links = with_parallel_names(sound_links, switches, sound_hosts)
    draft = Network(with_dpids(switches), *with_ports(sound_hosts, sound_links), paths)
    excused: set[str] = set()
    if len(sound) < len(links) or len(sound_hosts) < len(all_hosts):
        excused = {"local", *names, *(host.name for host in all_hosts), *(k.name for k in links if k.name)}

    policies: list[Policy] = []
    found = chain(
        record_problems(switches, links, hosts or ()),
        interface_problems(draft, sound),
        _bind_policies(draft, excused, policies),
        path_problems(paths, all_hosts),
        mtu_problems(mtu, switches, hosts or (), paths),
    )
    if problems := list(islice(found, MAX_ERRORS_SHOWN + 1)):
        raise NetworkError(problems)
    finished = tuple(map(_finished_switch, draft.switches, policies))
    paths = _finished_paths(paths)
    network = Network(finished, draft.hosts, draft.links, paths, int(mtu))
    # A route can be followed only through a network that is otherwise sound.
    if problems := list(islice(route_problems(network), MAX_ERRORS_SHOWN + 1)):
        raise NetworkError(problems)
    return as_valid(network)


def check_network(network: Network) -> None:
    """Refuse a network that cannot be planned as it stands. Each object is examined at most once."""
    if not isinstance(network, Network):
        raise WrongTypeError("the network", "a Network, as from load_network or from_networkx", network)
    if not is_known_valid(network):
        build_network(network.switches, network.links, network.hosts, network.paths, network.mtu)
        _refuse_unfinished(_planning_gaps(network))
        as_valid(network)


def check_deployable(network: Network) -> None:
    """As `check_network`, for a network that is to run, and so needs datapath ids and addresses too."""
    check_network(network)
    _refuse_unfinished(_deployment_gaps(network))


def _refuse_unfinished(gaps: Iterator[Problem]) -> None:
    if gap := next(gaps, None):
        raise NetworkError([Problem(gap.place, f"{gap.message}: make the network with build_network")])


def _planning_gaps(network: Network) -> Iterator[Problem]:
    """What `build_network` would have filled in or rewritten, and planning relies on."""
    for n, host in enumerate(network.hosts):
        if not host.port:
            yield Problem(("hosts", n, "port"), f"{title(host)} has no port")
    for n, link in enumerate(network.links):
        if not (link.a_port and link.b_port):
            yield Problem(("links", n, "ports"), f"{title(link)} lacks a port")
    for n, switch in enumerate(network.switches):
        own = {interface.name for interface in network.interfaces[switch.name]}
        for name in _names_in(switch.policy):
            if name not in own:
                yield Problem(("switches", n, "policy"), f"{title(switch)} has no interface called {name!r}")
    for name in ("burst_s", "express_burst_s"):
        if not isinstance(getattr(network.paths, name), Fraction | int):
            yield Problem(("paths", "burst"), f"paths: {name} is not a Fraction")


def _deployment_gaps(network: Network) -> Iterator[Problem]:
    for n, switch in enumerate(network.switches):
        if not switch.dpid:
            yield Problem(("switches", n, "dpid"), f"{title(switch)} has no dpid")
    for n, host in enumerate(network.hosts):
        if not (host.address and host.mac):
            yield Problem(("hosts", n), f"{title(host)} lacks an address or a MAC")


def _names_in(policy: Policy) -> Iterator[str]:
    if isinstance(policy, Explicit):
        return chain.from_iterable(cell for cell, rate in policy.entries_bps.items() if rate)
    ceilings = policy.ceiling if isinstance(policy.ceiling, Mapping) else ()
    return chain(policy.weights, ceilings, *policy.no_transit)


def _bind_policies(draft: Network, excused: set[str], policies: list[Policy]) -> Iterator[Problem]:
    plain = Proportional()
    for n, switch in enumerate(draft.switches):
        if switch.policy == plain:
            policies.append(plain)
            continue
        policy, problems = bind_policy(switch.policy, draft.interfaces[switch.name], excused)
        policies.append(policy)
        yield from (Problem(("switches", n, *place), f"{title(switch)}: {text}") for place, text in problems)


def _finished_paths(paths: PathOptions) -> PathOptions:
    def time_s(value: Fraction) -> Fraction:
        return Fraction(exact(value))

    def services(traffic: Sequence[Service]) -> tuple[Service, ...]:
        return tuple(Service(service.protocol, int(service.port)) for service in traffic)

    require = tuple(
        replace(
            c,
            rate_bps=exact(c.rate_bps),
            traffic=services(c.traffic),
            delay_s=c.delay_s and time_s(c.delay_s),
        )
        for c in paths.require
    )
    return replace(
        paths,
        burst_s=time_s(paths.burst_s),
        require=require,
        traffic=services(paths.traffic),
        delay_s=paths.delay_s and time_s(paths.delay_s),
        express_burst_s=time_s(paths.express_burst_s),
        express_lateness_s=time_s(paths.express_lateness_s),
    )


def _finished_switch(switch: Switch, policy: Policy) -> Switch:
    position = None if switch.position is None else (float(switch.position[0]), float(switch.position[1]))
    buffer_bytes = switch.buffer_bytes and int(switch.buffer_bytes)
    return replace(switch, dpid=int(switch.dpid), policy=policy, position=position, buffer_bytes=buffer_bytes)


def _exact_link(link: Link) -> Link:
    if link.delay_s != 0 and is_finite(link.delay_s):
        link = replace(link, delay_s=exact(link.delay_s))
    if type(link.cost) is not int and is_finite(link.cost):
        link = replace(link, cost=exact(link.cost))
    if is_plain_capacity(link.ab_bps) and is_plain_capacity(link.ba_bps):
        return link
    return replace(link, ab_bps=_capacity(link.ab_bps), ba_bps=_capacity(link.ba_bps))


def _exact_host(host: Host) -> Host:
    return replace(
        host,
        up_bps=_capacity(host.up_bps),
        down_bps=_capacity(host.down_bps),
        address=str(host.address or ""),
        mac=plain_mac(host.mac or ""),
        address6=plain_address6(str(host.address6 or "")),
        prefixes=tuple(plain_prefix(str(prefix)) for prefix in host.prefixes),
    )


def _capacity(rate_bps: Rate) -> Rate:
    """A bad capacity is reported on its own. No policy exceeds the one that stands in for it."""
    return MAX_RATE_BPS if capacity_fault(rate_bps) else exact(rate_bps)
