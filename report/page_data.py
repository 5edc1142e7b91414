"""The data behind the HTML report. All allocations and explanations are worked out here, none in the page.

Switches, ports, hosts and links are referred to by their index. Paths and results are many, so each is a
list, which page/data.js unpacks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ..allocation import LinkLoad, Network, Plan, PlannedPath
from ..allocation.explain import explain_path
from .layout import is_on_map, layout

if TYPE_CHECKING:
    from ..harness.results import ScenarioResult

Data = dict[str, Any]
Progress = Callable[[int, int], None]
"""Is told how many paths are done, and how many there are."""


def plan_data(plan: Plan, progress: Progress | None = None) -> Data:
    """The topology, the matrices, and every path with its explanation."""
    network = plan.network
    switches = {switch.name: n for n, switch in enumerate(network.switches)}
    hosts = _host_index(network)
    names = dict.fromkeys(switch.domain for switch in network.switches if switch.domain)
    domains: dict[str | None, int] = {name: n for n, name in enumerate(names)}
    return {
        "algorithm": plan.algorithm,
        "domains": list(names),
        "onMap": is_on_map(network),
        "switches": [
            {
                "name": switch.name,
                "domain": domains.get(switch.domain),
                "x": x,
                "y": y,
                **_matrix(network, switch.name),
            }
            for switch, (x, y) in zip(network.switches, layout(network), strict=True)
        ],
        "hosts": [
            {
                "name": host.name,
                "switch": switches[host.switch],
                "addresses": []
                if host.border
                else list(filter(None, (host.address, host.address6, *host.prefixes))),
            }
            for host in network.hosts
        ],
        "mtu": network.mtu,
        "traffic": [f"{service.protocol.upper()} {service.port}" for service in network.paths.traffic],
        "links": [
            {"ends": [switches[link.a], switches[link.b]], "name": link.name} for link in network.links
        ],
        "loads": [_load(network, load, switches) for load in plan.links],
        "paths": list(_paths(plan, hosts, progress)),
        "unreachable": [(hosts[src], hosts[dst]) for src, dst in plan.unreachable],
        "overAllocated": [
            (switches[load.hop.switch], *_cell(network, *load.hop), _rate(load.allocated_bps))
            for load in plan.over_allocated_pairs
        ],
        "scenarios": [],
    }


def scenario_data(plan: Plan, scenario: ScenarioResult) -> Data:
    """One scenario. `loads` follows the plan's, with None for a link that was not measured."""
    hosts = _host_index(plan.network)
    measured = {(k.source, k.port): (round(k.utilization, 4), k.guaranteed_drops) for k in scenario.links}
    return {
        "name": scenario.name,
        "verdict": scenario.verdict,
        "reason": scenario.reason,
        "metered": scenario.metered,
        "loads": [measured.get(load.outlet) for load in plan.links],
        "results": [
            (
                hosts[result.path.src],
                hosts[result.path.dst],
                result.path.rank,
                result.compliant,
                result.affected,
                result.sent,
                result.received,
                *map(_rate, (result.path.allocation_bps, result.offered_bps, result.delivered_bps)),
                *map(_seconds, (result.longest_delay_s, result.delay_bound_s)),
            )
            for result in scenario.paths
        ],
    }


def _host_index(network: Network) -> dict[str, int]:
    return {host.name: n for n, host in enumerate(network.hosts)}


def _cell(network: Network, switch: str, in_port: int, out_port: int) -> tuple[int, int]:
    return network.port_index[switch][in_port], network.port_index[switch][out_port]


def _rate(rate_bps: float) -> float:
    """A rate in few digits: without float noise, then rounded down."""
    rate = float(f"{rate_bps:.13g}")
    return int(rate) if rate >= 1000 or rate.is_integer() else rate


def _seconds(time_s: float | None) -> float | None:
    """A time in whole microseconds, rounded up."""
    return time_s and math.ceil(time_s * 1e6) / 1e6


def _matrix(network: Network, switch: str) -> Data:
    matrix, ports = network.matrix(switch), network.interfaces[switch]
    return {
        "ports": [
            {
                "name": port.name,
                "link": port.link,
                "in": _rate(float(port.in_bps)),
                "out": _rate(float(port.out_bps)),
                "divergent": _rate(matrix.divergent[i]),
                "convergent": _rate(matrix.convergent[i]),
                "row": [_rate(matrix.entry(i, j)) for j in range(len(ports))],
            }
            for i, port in enumerate(ports)
        ]
    }


def _load(network: Network, load: LinkLoad, switches: Mapping[str, int]) -> Data:
    return {
        "from": load.source,
        "to": load.target,
        "link": load.link,
        "switch": switches[load.source if load.port else network.host_by_name[load.source].switch],
        "capacity": _rate(load.capacity_bps),
        "allocated": _rate(load.allocated_bps),
        "over": load.over_allocated,
        "buffer": load.buffer_bytes,
        "delay": load.delay_s,
        "proven": load.proven,
    }


def _paths(plan: Plan, hosts: Mapping[str, int], progress: Progress | None) -> Iterator[list[object]]:
    for done, path in enumerate(plan.paths):
        if progress:
            progress(done, len(plan.paths))
        yield _path(plan, path, hosts)


def _path(plan: Plan, path: PlannedPath, hosts: Mapping[str, int]) -> list[object]:
    hops: list[tuple[float, ...]] = [_cell(plan.network, *hop) for hop in path.hops]
    advice = None
    if plan.algorithm == "gma":
        explanation = explain_path(plan.network, path)
        hops = [
            (*cell, _rate(step.running_bps), _rate(step.limit_bps), int(step.bottleneck))
            for cell, step in zip(hops, explanation.steps, strict=True)
        ]
        if best := explanation.advice:
            advice = best.step, int(best.fits), *map(_rate, (best.increase_bps, best.allocation_bps))
    meter = path.dscp, _rate(path.allocation_bps), path.meter_kbps, path.burst_kbit
    return [
        hosts[path.src],
        hosts[path.dst],
        path.rank,
        *meter,
        hops,
        advice,
        _seconds(plan.delay_bound_s(path)),
    ]
