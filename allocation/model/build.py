"""From loose records to a complete, valid network."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice

from ..errors import MAX_ERRORS_SHOWN, NetworkError, Problem
from ..limits import MAX_RATE_BPS, check_size
from ..units import Rate, exact
from .binding import bind_policy
from .checks import (
    capacity_fault,
    interface_problems,
    is_plain_capacity,
    path_problems,
    plain_mac,
    record_problems,
    title,
)
from .defaults import default_hosts, with_addresses, with_dpids, with_parallel_names, with_ports
from .network import Network
from .policy import Policy, Proportional
from .records import Host, Link, PathOptions, Switch


def build_network(
    switches: Sequence[Switch],
    links: Sequence[Link],
    hosts: Sequence[Host] | None = None,
    paths: PathOptions | None = None,
) -> Network:
    """A network from its parts, in linear time. Raises `NetworkError` with every problem at once.

    Without `hosts`, switch n gets a host h<n> as fast as its fastest link. Datapath ids, addresses and
    MACs that are left out go by position, and ports take the lowest free number, hosts first; none
    collides with a given one. Parallel links without names get `a-b#1`, `a-b#2`. A policy may call the
    switch's only host `local`. Rates may be floats, and are kept as the decimals that they print as.
    """
    check_size(len(switches), len(links), len(hosts or ()))
    paths = paths or PathOptions()
    names = {switch.name for switch in switches}

    # Policies are checked against whatever is sound, so that one error does not hide the others.
    sound = [n for n, link in enumerate(links) if link.a != link.b and link.a in names and link.b in names]
    sound_links = [_exact_link(links[n]) for n in sound]
    all_hosts = default_hosts(switches, sound_links) if hosts is None else hosts
    sound_hosts = with_addresses([_exact_host(host) for host in all_hosts if host.switch in names])
    sound_links = with_parallel_names(sound_links, switches, sound_hosts)
    draft = Network(with_dpids(switches), *with_ports(sound_hosts, sound_links))
    excused: set[str] = set()
    if len(sound) < len(links) or len(sound_hosts) < len(all_hosts):
        excused = {"local", *names, *(host.name for host in all_hosts), *(k.name for k in links if k.name)}

    policies: list[Policy] = []
    found = chain(
        record_problems(switches, links, hosts or ()),
        interface_problems(draft, sound),
        _bind_policies(draft, excused, policies),
        path_problems(paths, all_hosts),
    )
    if problems := list(islice(found, MAX_ERRORS_SHOWN + 1)):
        raise NetworkError(problems)
    return Network(
        tuple(map(_finished_switch, draft.switches, policies)), draft.hosts, draft.links, _exact_paths(paths)
    )


def _bind_policies(draft: Network, excused: set[str], policies: list[Policy]) -> Iterator[Problem]:
    plain = Proportional()
    for n, switch in enumerate(draft.switches):
        if switch.policy == plain:
            policies.append(plain)
            continue
        policy, problems = bind_policy(switch.policy, draft.interfaces[switch.name], excused)
        policies.append(policy)
        yield from (Problem(("switches", n, *place), f"{title(switch)}: {text}") for place, text in problems)


def _finished_switch(switch: Switch, policy: Policy) -> Switch:
    position = None if switch.position is None else (float(switch.position[0]), float(switch.position[1]))
    return Switch(switch.name, int(switch.dpid), policy, position)


def _exact_link(link: Link) -> Link:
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
    )


def _exact_paths(paths: PathOptions) -> PathOptions:
    pairs = None if paths.pairs is None else tuple((src, dst) for src, dst in paths.pairs)
    return replace(paths, pairs=pairs, dscp=tuple(paths.dscp), burst_s=Fraction(exact(paths.burst_s)))


def _capacity(rate_bps: Rate) -> Rate:
    """A bad capacity is reported on its own. No policy exceeds the one that stands in for it."""
    return MAX_RATE_BPS if capacity_fault(rate_bps) else exact(rate_bps)
