"""The data behind the HTML report. All allocations and explanations are worked out here, none in the page.

Switches, ports, hosts and links are referred to by their index. Paths and results are many, so each is a
list, which page/data.js unpacks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

from ..allocation import LinkLoad, Network, Plan, PlannedPath
from ..allocation.explain import explain_path
from ..page.lane_data import LaneData
from ..page.map_data import Data, directions, map_data, short_rate
from .scenario_words import STORIES, above_allocation, what_was_sent

if TYPE_CHECKING:
    from ..harness.results import ScenarioResult

Progress = Callable[[int, int], None]
"""Is told how many paths are done, and how many there are."""


def plan_data(plan: Plan, progress: Progress | None = None) -> Data:
    """The topology, the matrices, and every path with its explanation."""
    network = plan.network
    switches = {switch.name: n for n, switch in enumerate(network.switches)}
    hosts, data = _host_index(network), map_data(network)
    for switch in data["switches"]:
        switch |= _matrix(network, switch["name"])
    planned = {load.outlet: load for load in plan.links}
    for load in data["loads"]:
        load |= _load(planned[load["from"], load["port"]]) | {"down": load["link"] in plan.down}
    return data | {
        "algorithm": plan.algorithm,
        "mtu": network.mtu,
        "traffic": [f"{service.protocol.upper()} {service.port}" for service in network.paths.traffic],
        "paths": list(_paths(plan, hosts, progress)),
        "unreachable": [(hosts[src], hosts[dst]) for src, dst in plan.unreachable],
        "overAllocated": [
            (switches[load.hop.switch], *_cell(network, *load.hop), short_rate(load.allocated_bps))
            for load in plan.over_allocated_pairs
        ],
        "scenarios": [],
        "tables": [],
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
        "story": STORIES.get(scenario.name, ""),
        "sent": what_was_sent(scenario),
        "aboveAllocation": above_allocation(scenario),
        "loads": [measured.get((each.source, each.port)) for each in directions(plan.network)],
        "results": [
            (
                hosts[result.path.src],
                hosts[result.path.dst],
                result.path.rank,
                result.compliant,
                result.affected,
                result.sent,
                result.received,
                *map(short_rate, (result.path.allocation_bps, result.offered_bps, result.delivered_bps)),
                *map(_seconds, (result.longest_delay_s, result.delay_bound_s)),
            )
            for result in scenario.paths
        ],
    }


def _host_index(network: Network) -> dict[str, int]:
    return {host.name: n for n, host in enumerate(network.hosts)}


def _cell(network: Network, switch: str, in_port: int, out_port: int) -> tuple[int, int]:
    return network.port_index[switch][in_port], network.port_index[switch][out_port]


def _seconds(time_s: float | None) -> float | None:
    """A time in whole microseconds, rounded up."""
    return time_s and math.ceil(time_s * 1e6) / 1e6


def _matrix(network: Network, switch: str) -> Data:
    matrix, ports = network.matrix(switch), network.interfaces[switch]
    return {
        "ports": [
            {
                "name": port.name,
                "port": port.port,
                "link": port.link,
                "in": short_rate(float(port.in_bps)),
                "out": short_rate(float(port.out_bps)),
                "divergent": short_rate(matrix.divergent[i]),
                "convergent": short_rate(matrix.convergent[i]),
                "row": [short_rate(matrix.entry(i, j)) for j in range(len(ports))],
            }
            for i, port in enumerate(ports)
        ]
    }


def _load(load: LinkLoad) -> Data:
    return {
        "allocated": short_rate(load.allocated_bps),
        "over": load.over_allocated,
        "buffer": load.buffer_bytes,
        "delay": load.delay_s,
        "proven": load.proven,
    }


def _paths(plan: Plan, hosts: Mapping[str, int], progress: Progress | None) -> Iterator[list[object]]:
    lanes = LaneData(plan.network)
    for done, path in enumerate(plan.paths):
        if progress:
            progress(done, len(plan.paths))
        yield [*_path(plan, path, hosts), lanes.of(path) or 0]


def _path(plan: Plan, path: PlannedPath, hosts: Mapping[str, int]) -> list[object]:
    hops: list[tuple[float, ...]] = [_cell(plan.network, *hop) for hop in path.hops]
    advice = None
    if plan.algorithm == "gma" and not path.dedicated:
        explanation = explain_path(plan.network, path)
        hops = [
            (*cell, short_rate(step.running_bps), short_rate(step.limit_bps), int(step.bottleneck))
            for cell, step in zip(hops, explanation.steps, strict=True)
        ]
        if best := explanation.advice:
            advice = best.step, int(best.fits), *map(short_rate, (best.increase_bps, best.allocation_bps))
    meter = path.dscp, short_rate(path.allocation_bps), path.meter_kbps, path.burst_kbit
    return [
        hosts[path.src],
        hosts[path.dst],
        path.rank,
        *meter,
        hops,
        advice,
        _seconds(plan.delay_bound_s(path)),
    ]
