"""The scale of an experiment on this machine."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import networkx

from ...allocation import Network, Plan, make_plan
from ..lab import open_idle_lab
from ..lab.largest_scale import largest_scale
from ..traffic.scale import express_scale, scale_for
from ..traffic.streams import Stream
from .binding import path_of
from .description import Case, Flow, Settings
from .playing import stream_of


def choose_scale(case: Case, settings: Settings, announce: Callable[[str], None]) -> float:
    """The scale at which this machine carries the flows all at once, with no meter to hold them back."""
    if isinstance(settings.scale, float):
        return settings.scale
    flows = [each for flow in case.flows for each in _as_udp(case.network, flow)]
    ports_bps: dict[tuple[str, str], float] = defaultdict(float)
    for flow in flows:
        for hop, capacity_bps in _route(case.network, flow).items():
            # The generator also sends what a host's own link then drops.
            ports_bps[hop] = min(
                math.inf if hop[0] == flow.src else capacity_bps, ports_bps[hop] + flow.rate_bps
            )

    def loads(plan: Plan, scale: float, duration_s: float) -> list[list[Stream]]:
        at_once = (replace(flow, start_s=0, stop_s=duration_s) for flow in flows)
        return [[stream_of(flow, scale, plan, 0, number) for number, flow in enumerate(at_once)]]

    unscaled, frame_bytes = make_plan(case.network), case.network.max_frame_bytes
    most = express_scale(filter(None, (path_of(unscaled, flow) for flow in case.flows)), frame_bytes)
    with open_idle_lab(case.network, settings.lab_options("best-effort"), warn=False) as lab:
        scale = scale_for(lab.speed(), [list(ports_bps.values())], frame_bytes, most)
        if settings.scale == "max":
            scale = largest_scale(lab, scale, loads, announce)
    if scale != 1:
        announce(f"Scale {scale:g} for {case.name}: every capacity and rate is multiplied by this (--scale).")
    return scale


def _as_udp(network: Network, flow: Flow) -> list[Flow]:
    """UDP flows that load the emulator as much. TCP fills its route, and answers every second segment."""
    if flow.kind != "tcp":
        return [flow] if flow.kind == "udp" else []
    there = replace(
        flow, rate_bps=min(*_route(network, flow).values(), float(network.host_by_name[flow.dst].down_bps))
    )
    return [there, replace(there, src=flow.dst, dst=flow.src, rate_bps=there.rate_bps / 2)]


def _route(network: Network, flow: Flow) -> dict[tuple[str, str], float]:
    """The capacity of each link by which a shortest route enters a switch."""
    graph = networkx.DiGraph()
    for switch, ports in network.interfaces.items():
        graph.add_weighted_edges_from((port.peer, switch, float(port.in_bps)) for port in ports)
    last = network.host_by_name[flow.dst].switch
    if not networkx.has_path(graph, flow.src, last):
        last = network.host_by_name[flow.src].switch
    return {
        hop: graph.edges[hop]["weight"] for hop in pairwise(networkx.shortest_path(graph, flow.src, last))
    }
