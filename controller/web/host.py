"""`/host`: one host's paths, and why it does not get its guarantee."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...allocation import Host, Plan, PlannedPath
from ...allocation.errors import unknown
from ...enforcement.ingress import path_cookies
from ..health.causes import PathState, causes
from ..openflow.counters import meter_rates
from ..peering.installed import meters_by_cookie
from . import traffic
from .diagnosis import diagnose
from .snapshot import Snapshot


def host_page(seen: Snapshot, name: str) -> dict[str, Any]:
    """The paths are those that the host sends on, to the network's own hosts."""
    network = seen.network
    if not (host := network.host_by_name.get(name)):
        return {"error": unknown("host", name, network.host_by_name)}
    dpid = network.switch_by_name[host.switch].dpid
    paths, load = list(_paths(seen, host, dpid)), traffic.of_host(seen, (dpid, host.port))
    return {
        "name": name,
        "switch": host.switch,
        "port": host.port,
        **load,
        "paths": [
            {
                "dst": planned.dst,
                "dscp": planned.dscp,
                "switches": now and now.switches,
                "planned_kbps": planned.meter_kbps,
                **dict(zip(PathState._fields[2:], measured, strict=True)),
            }
            for planned, now, *measured in paths
        ],
        "contracts": [each for each in traffic.of_contracts(seen) if name in (each["src"], each["dst"])],
        "causes": [
            each._asdict() for each in causes(network, name, paths, load["unmarked_bps"], diagnose(seen))
        ],
    }


def _paths(seen: Snapshot, host: Host, dpid: int) -> Iterator[PathState]:
    switch, session = seen.switches[dpid], seen.sessions.get(dpid)
    meters = meters_by_cookie(switch.holding.meters, switch.loose) if switch.in_reach else {}
    rates = meter_rates(session.earlier_counters, session.counters) if session else {}
    in_force = {
        (path.dst, path.rank): (path, meters.get(cookie)) for path, cookie in _sent_by(seen.plan, host)
    }
    for planned, _ in _sent_by(seen.plan.intact or seen.plan, host):
        now, meter = in_force.get((planned.dst, planned.rank), (None, None))
        yield (
            PathState(planned, now, meter[1], *rates.get(meter[0], ())) if meter else PathState(planned, now)
        )


def _sent_by(plan: Plan, host: Host) -> Iterator[tuple[PlannedPath, int]]:
    """Each path with its cookie."""
    table, hosts = plan.table, plan.network.host_by_name
    own = table.take(np.flatnonzero(table.src == table.wiring.host_index[host.name]))
    paths = zip(own.planned(), path_cookies(own), strict=True)
    return (each for each in paths if not (host.border or hosts[each[0].dst].border))
