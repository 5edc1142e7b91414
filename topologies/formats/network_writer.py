"""A network as a network file that loads back to the same plan, exactly."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping

from ...allocation import (
    Contract,
    Explicit,
    Host,
    InputError,
    Link,
    Network,
    PathOptions,
    Proportional,
    Service,
    Switch,
)
from ...allocation.model.addresses import EVERYTHING
from ...allocation.model.building.assembly import check_deployable
from ...allocation.model.records import TwoFrames
from ...allocation.units import DEFAULT_MTU, Rate, exact
from ...domains import Domain, Neighbour
from ..parsing.quantities import exact_number_text, exact_rate_text
from ..parsing.source import MAX_FILE_BYTES
from ..parsing.tree import MAX_VALUES

# Names that every YAML reader takes for text when they stand without quotes.
_PLAIN = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[^\W\d][\w.-]*( [\w.-]+)*")


def dump_network(network: Network | Domain, *, matrices: bool = False) -> str:
    """The text of a network file. With `matrices`, every policy is spelled out entry by entry."""
    domain = None
    if isinstance(network, Domain):
        domain, network = network, network.network
    check_deployable(network)
    if network.borders and not domain:
        raise InputError("this network has borders: write the Domain that it belongs to")
    hosts = [host for host in network.hosts if not host.border]
    if _count_values(network, matrices) > MAX_VALUES:
        cure = ": leave out --matrices" if matrices else ""
        raise InputError(f"a network file can have {MAX_VALUES:,} values, and this one needs more{cure}")
    lines = ["version: 1", *([] if network.mtu == DEFAULT_MTU else [f"mtu: {network.mtu}"])]
    lines += [*([_domain(domain)] if domain else []), "switches:"]
    for switch in network.switches:
        lines += _switch(network, switch, matrices)
    lines += ["hosts:", *map(_host, hosts)] if hosts else ["hosts: {}"]
    lines += ["links:", *map(_link, network.links)] if network.links else ["links: []"]
    if domain and domain.neighbours:
        lines += [
            "neighbours:",
            *(_neighbour(each, network.host_by_name[each.name]) for each in domain.neighbours),
        ]
    lines += _paths(network.paths)
    text = "\n".join(lines) + "\n"
    if len(text.encode()) > MAX_FILE_BYTES:
        raise InputError(f"a network file can have {MAX_FILE_BYTES // 2**20} MiB, and this one needs more")
    return text


def _count_values(network: Network, matrices: bool) -> int:
    """About how many keys and values the file will have, known before any matrix is worked out."""
    entries = 0
    for switch in network.switches:
        if isinstance(switch.policy, Explicit):
            entries += len(switch.policy.entries_bps)
        elif matrices:
            entries += len(network.interfaces[switch.name]) ** 2
    records = len(network.switches) + len(network.hosts) + len(network.links)
    addresses = sum(
        2 * bool(host.address6) + 2 * bool(host.prefixes) + len(host.prefixes) for host in network.hosts
    )
    paths = network.paths
    options = 3 * len(paths.pairs or ()) + 7 * len(paths.require) + 3 * len(paths.traffic)
    options += sum(7 + len(route.via) for route in paths.routes)
    options += sum(8 * each.dedicated + len(each.via) + len(each.backup) for each in paths.require)
    return 2 * entries + 13 * records + addresses + options


def _switch(network: Network, switch: Switch, matrices: bool) -> Iterator[str]:
    fields = {
        "dpid": str(switch.dpid) if switch.dpid < 2**32 else f"{switch.dpid:#x}",
        **_device(switch.device),
    }
    if switch.position:
        fields["position"] = _list(map(repr, switch.position))
    if switch.buffer_bytes is not None:
        fields["buffer"] = f"{switch.buffer_bytes}B"
    if switch.domain:
        fields["domain"] = _name(switch.domain)
    if switch.drained:
        fields["drained"] = "true"
    if isinstance(switch.policy, Proportional) and not matrices:
        fields |= _short_policies(switch.policy)
        yield f"  {_name(switch.name)}: {_mapping(fields)}"
        return
    yield f"  {_name(switch.name)}:"
    yield from (f"    {key}: {value}" for key, value in fields.items())
    rows = _rows(network, switch)
    yield "    policy:" if rows else "    policy: {}"
    yield from (f"      {key}: {value}" for key, value in rows.items())


def _short_policies(policy: Proportional) -> dict[str, str]:
    fields = {}
    if policy.weights:
        fields["weights"] = _mapping({_name(n): exact_number_text(w) for n, w in policy.weights.items()})
    if policy.no_transit:
        fields["no_transit"] = _list(_list(map(_name, group)) for group in policy.no_transit)
    if isinstance(policy.ceiling, Mapping):
        fields["ceiling"] = _mapping({_name(n): _percent(share) for n, share in policy.ceiling.items()})
    elif policy.ceiling != 1:
        fields["ceiling"] = _percent(policy.ceiling)
    return fields


def _percent(share: Rate) -> str:
    return f"{exact_number_text(share * 100)}%"


def _rows(network: Network, switch: Switch) -> dict[str, str]:
    if isinstance(switch.policy, Explicit):
        entries = switch.policy.entries_bps
    else:
        matrix, names = network.exact_matrix(switch.name), [i.name for i in network.interfaces[switch.name]]
        entries = {(a, b): matrix.entry(i, j) for i, a in enumerate(names) for j, b in enumerate(names)}
    rows: dict[str, dict[str, str]] = {}
    for (a, b), rate in entries.items():
        if rate:
            rows.setdefault(_name(a), {})[_name(b)] = exact_rate_text(rate)
    return {name: _mapping(row) for name, row in rows.items()}


def _host(host: Host) -> str:
    fields = {
        "switch": _name(host.switch),
        "capacity": _capacity(host.up_bps, host.down_bps),
        "port": str(host.port),
        **_device(host.device),
        "address": host.address,
        "mac": f'"{host.mac}"',
    }
    # In quotes, because other YAML readers take 1:2:3:4:5:6:7:8 for a number in base 60.
    if host.address6:
        fields["address6"] = f'"{host.address6}"'
    if host.prefixes:
        fields["prefixes"] = _list(f'"{prefix}"' for prefix in host.prefixes)
    return f"  {_name(host.name)}: {_mapping(fields)}"


def _domain(domain: Domain) -> str:
    if not (domain.router_id and domain.listen and all(each.peer for each in domain.neighbours)):
        raise InputError("a domain's file needs its router_id and listen, and each neighbour's peer")
    fields = {"asn": str(domain.asn), "router_id": domain.router_id, "listen": f'"{domain.listen}"'}
    if domain.require:
        fields["require"] = _list(map(contract_text, domain.require))
    return f"domain: {_mapping(fields)}"


def _neighbour(neighbour: Neighbour, host: Host) -> str:
    fields = {
        "switch": _name(host.switch),
        "port": str(host.port),
        **_device(host.device),
        "capacity": _capacity(host.up_bps, host.down_bps),
        "mac": f'"{host.mac}"',
        "asn": str(neighbour.asn),
        "peer": f'"{neighbour.peer}"',
        "max_prefixes": str(neighbour.max_prefixes),
    }
    if neighbour.relation:
        fields["relation"] = neighbour.relation
    if neighbour.listen:
        fields["listen"] = f'"{neighbour.listen}"'
    if neighbour.password_file:
        fields["password_file"] = json.dumps(neighbour.password_file, ensure_ascii=False)
    if neighbour.burst_s:
        fields["burst"] = _time(neighbour.burst_s)
    if neighbour.accept != EVERYTHING:
        fields["accept"] = _list(f'"{prefix}"' for prefix in neighbour.accept)
    return f"  {_name(neighbour.name)}: {_mapping(fields)}"


def _link(link: Link) -> str:
    fields = {
        "between": _list([_name(link.a), _name(link.b)]),
        "capacity": _capacity(link.ab_bps, link.ba_bps),
        "ports": _list([str(link.a_port), str(link.b_port)]),
    }
    if link.a_device or link.b_device:
        fields["devices"] = _list(map(_name, (link.a_device, link.b_device)))
    if link.name is not None:
        fields["name"] = _name(link.name)
    if link.delay_s:
        fields["delay"] = _time(link.delay_s)
    if link.cost != 1:
        fields["cost"] = exact_number_text(link.cost)
    if link.drained:
        fields["drained"] = "true"
    return f"  - {_mapping(fields)}"


def _paths(paths: PathOptions) -> Iterator[str]:
    default = PathOptions()
    yield "paths:"
    yield f"  k: {paths.k}"
    if paths.metric != default.metric:
        yield f"  metric: {paths.metric}"
    if paths.ties != default.ties:
        yield f"  ties: {paths.ties}"
    if paths.dscp != default.dscp:
        yield f"  dscp: {_list(map(str, paths.dscp))}"
    if paths.burst_s != default.burst_s:
        yield f"  burst: {_time(paths.burst_s)}"
    if not isinstance(paths.min_burst_bytes, TwoFrames):
        yield f"  min_burst: {paths.min_burst_bytes}B"
    if paths.failure_bounds is not None:
        yield f"  failure_bounds: {str(paths.failure_bounds).lower()}"
    if paths.traffic:
        yield f"  traffic: {_traffic(paths.traffic)}"
    if paths.delay_s:
        yield f"  delay: {_time(paths.delay_s)}"
    if _express(paths) != _express(default):
        yield f"  express: {_express(paths)}"
    if paths.require:
        yield "  require:"
        yield from (f"    - {contract_text(contract)}" for contract in paths.require)
    if paths.pairs is not None:
        yield "  pairs:" if paths.pairs else "  pairs: []"
        yield from (f"    - {_list(map(_name, pair))}" for pair in paths.pairs)
    if paths.routes:
        yield "  routes:"
        for route in paths.routes:
            fields = {"from": _name(route.src), "to": _name(route.dst), "via": _list(map(_name, route.via))}
            yield f"    - {_mapping(fields)}"


def contract_text(contract: Contract) -> str:
    """An item of `paths.require`."""
    rate = exact_rate_text(exact(contract.rate_bps))
    fields = {"from": _name(contract.src), "to": _name(contract.dst), "rate": rate}
    fields |= {key: "true" for key in ("dedicated", "protect") if getattr(contract, key)}
    fields |= {
        key: _list(map(_name, names)) for key in ("via", "backup") if (names := getattr(contract, key))
    }
    fields |= {"dscp": str(contract.dscp)} if contract.dscp else {}
    fields |= {"traffic": _traffic(contract.traffic)} if contract.traffic else {}
    return _mapping(fields | ({"delay": _time(contract.delay_s)} if contract.delay_s else {}))


def _express(paths: PathOptions) -> str:
    times = {"burst": _time(paths.express_burst_s), "lateness": _time(paths.express_lateness_s)}
    return _mapping({"dscp": str(paths.express_dscp), **times})


def _traffic(services: Iterable[Service]) -> str:
    return _list(_mapping({each.protocol: str(each.port)}) for each in services)


def _time(time_s: Rate) -> str:
    return f"{exact_number_text(exact(time_s) * 1000)}ms"


def _device(device: str) -> dict[str, str]:
    return {"device": _name(device)} if device else {}


def _capacity(forth_bps: Rate, back_bps: Rate) -> str:
    if forth_bps == back_bps:
        return exact_rate_text(forth_bps)
    return _list([exact_rate_text(forth_bps), exact_rate_text(back_bps)])


def _name(name: str) -> str:
    return name if _PLAIN.fullmatch(name) else json.dumps(name, ensure_ascii=False)


def _list(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def _mapping(fields: dict[str, str]) -> str:
    return f"{{{', '.join(f'{key}: {value}' for key, value in fields.items())}}}"
