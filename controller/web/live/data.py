"""What the live page asks for: the network once, and then again and again its state and the chosen paths."""

import secrets
import time
from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import Any

import numpy as np

from ....allocation import Network
from ....allocation.errors import unknown
from ....allocation.table.wiring import Array
from ....enforcement.ingress import path_cookies
from ....page.document import document
from ....page.lane_data import LaneData, lane_words
from ....page.map_data import Data, directions, map_data, short_rate
from ...health.problems import Severity
from ...openflow import framework
from ...peering.installed import meters_by_cookie
from ..series import Series
from ..snapshot import Snapshot
from .recent import RecentTraffic

_MOST_PROBLEMS, _MOST_PATHS = 100, 25
_GRAVEST_FIRST = [Severity.FAULT, Severity.OUT_OF_SYNC, Severity.WARNING, Severity.PENDING]
_AS_IN_THE_STATUS = ("healthy", "in_sync", "config_hash", "meters", "role", "reload", "policy_change")
_OF_A_SWITCH = ("connected", "in_sync", "address", "flows", "meters")


def live_page() -> str:
    """The same for every network."""
    return document(files(__package__) / "page", ("state.js", "traffic.js", "main.js"), fetches=True)


class LiveData:
    """Each answer has the `version` of the network that its indices refer to."""

    def __init__(self) -> None:
        self.traffic = RecentTraffic()
        self._versioned: tuple[Network | None, str] = None, ""
        self._drawn: Data = {}
        self._drawing = framework.lock()

    def network(self, network: Network) -> Data:
        """The map, which is laid out once for all who ask."""
        with self._drawing:
            if self._drawn.get("version") != (version := self._version(network)):
                self._drawn = framework.compute(lambda: map_data(network)) | {"version": version}
            return self._drawn

    def state(self, seen: Snapshot, status: Mapping[str, Any]) -> Data:
        """The part of the `status` that is shown."""
        problems = sorted(status["problem_details"], key=lambda each: _GRAVEST_FIRST.index(each["severity"]))
        switches = {switch["dpid"]: switch for switch in status["switches"]}
        return {key: status[key] for key in _AS_IN_THE_STATUS} | {
            "version": self._version(seen.network),
            "contracts": [
                state | {"lane": lane_words(contract)}
                for state, contract in zip(status["contracts"], seen.network.paths.require, strict=True)
            ],
            "problems": problems[:_MOST_PROBLEMS],
            "problem_count": len(problems),
            "switches": [
                {key: switches[each.dpid][key] for key in _OF_A_SWITCH} for each in seen.network.switches
            ],
            "links": [
                {key: link[key] for key in ("name", "up", "used", "fault")} for link in status["links"]
            ],
            "host_faults": [
                (host["name"], host["port_fault"]) for host in status["hosts"] if host["port_fault"]
            ],
            "loads": list(_loads(seen.network, status)),
        }

    def paths(self, seen: Snapshot, asked: Mapping[str, str]) -> Data:
        """The busiest paths `from` one host `to` another, and their traffic. Either may be left out."""
        network, table = seen.network, seen.plan.table
        src, dst = ends = asked.get("from"), asked.get("to")
        if strange := [name for name in ends if name and name not in network.host_by_name]:
            return {"error": unknown("host", strange[0], network.host_by_name)}
        chosen = Series("all", False, *(frozenset(filter(None, [name])) for name in ends)).chosen(table)
        table, index = table.take(np.flatnonzero(chosen & any(ends))), table.wiring.host_index
        senders = [network.host_by_name[src]] if src else network.hosts
        now = time.monotonic()
        recent = self.traffic.rates({host.switch for host in senders}, src, dst, now)
        hosts = network.hosts
        latest = [
            recent.latest.get((hosts[s].name, hosts[d].name), (0, 0))
            for s, d in zip(table.src, table.dst, strict=True)
        ]
        rows = sorted(range(len(table)), key=lambda row: -sum(latest[row]))[:_MOST_PATHS]
        switches = {switch.name: n for n, switch in enumerate(network.switches)}
        shown, lanes = table.take(rows), LaneData(network)
        return {
            "version": self._version(network),
            "count": len(table),
            "limit": 1000 * int(table.meter_kbps.sum()),
            "passed": _series(recent.passed_bps),
            "dropped": _series(recent.dropped_bps),
            "paths": [
                {
                    "src": index[path.src],
                    "dst": index[path.dst],
                    "lane": lanes.of(path),
                    "dscp": path.dscp,
                    "allocation": short_rate(path.allocation_bps),
                    "meter": path.meter_kbps,
                    "burst": path.burst_kbit,
                    "installed": _installed_kbps(seen, path.switches[0], cookie),
                    "switches": [switches[name] for name in path.switches],
                    "ports": [hop.out_port for hop in path.hops],
                    "latest": list(map(round, latest[row])) if path.switches[0] in recent.switches else None,
                }
                for row, path, cookie in zip(rows, shown.planned(), path_cookies(shown), strict=True)
            ],
        }

    def _version(self, network: Network) -> str:
        versioned = self._versioned
        if versioned[0] is not network:
            versioned = self._versioned = network, secrets.token_hex(8)
        return versioned[1]


def _loads(network: Network, status: Mapping[str, Any]) -> Iterator[tuple[int, int | None] | None]:
    """For each direction, the bit/s of all traffic and of the guaranteed, as far as they are measured."""
    hosts = {host["name"]: host for host in status["hosts"]}
    for each in directions(network):
        if each.link is None:
            bps = hosts[each.target]["received_bps"] if each.port else hosts[each.source]["sent_bps"]
            guaranteed_bps = None
        else:
            way = status["links"][each.link]["directions"][each.source != network.links[each.link].a]
            bps, guaranteed_bps = way["load_bps"], way["guaranteed_bps"]
        # The two come from counters of slightly different moments.
        yield None if bps is None else (round(bps), guaranteed_bps and round(min(guaranteed_bps, bps)))


def _installed_kbps(seen: Snapshot, ingress: str, cookie: int) -> int | None:
    """The rate of a path's meter: 0 if its switch has none, and None if that is out of reach."""
    switch = seen.switches[seen.network.switch_by_name[ingress].dpid]
    if not switch.in_reach:
        return None
    return meters_by_cookie(switch.holding.meters, switch.loose).get(cookie, (0, 0))[1]


def _series(rates_bps: Array) -> list[int | None]:
    return [None if np.isnan(rate) else round(rate) for rate in rates_bps.tolist()]
