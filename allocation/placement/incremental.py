"""The table of a network that differs from an earlier one only in the matrices of some switches.

Routes are ordered by length first, and lengths follow from no matrix. No route through a switch is shorter
than the distance to that switch plus the distance from it. So take a pair that has all its `k` routes, each
shorter than that sum for every changed switch. None of them crosses such a switch, so they keep their
allocations and their order, and any route that does cross one comes after them. A pinned route stays first,
as no policy may forbid it. So the pair keeps its rows, and only the others are searched again.
Lanes change what is left of distant links, so a network that has any is planned afresh.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..model import Network, Switch
from ..model.lengths import distances_from
from ..table.path_table import PathTable, offsets_of
from ..table.rates import with_burst
from ..table.wiring import Array, Wiring, wiring_of
from .initial import Pairs, host_indices, named_pairs, plan_indices, plan_pairs

# Lengths are summed in floats here. A pair that is in doubt is searched again.
_SLACK = 1 + 1e-9


def replan_pairs(network: Network, earlier: PathTable) -> tuple[PathTable, Pairs]:
    """`plan_pairs` by GMA for the network's own pairs. `earlier` is what that gave for another network."""
    has_lanes = network.lanes or earlier.network.lanes
    if not len(earlier) or has_lanes or _skeleton(network) != _skeleton(earlier.network):
        return plan_pairs(network, network.paths.pairs, "gma")
    wiring = wiring_of(network)
    src, dst = host_indices(wiring, network.paths.pairs)
    stale = _stale_pairs(wiring, earlier, _changed_switches(network, earlier.network))
    again = np.flatnonzero(stale[src, dst])
    found, reached = plan_indices(network, src[again], dst[again], "gma")
    paths = np.full(len(src), network.paths.k)
    paths[again] = _paths_by_pair(found)[src[again], dst[again]]
    is_new = np.repeat(stale[src, dst], paths)
    earlier = with_burst(earlier, network.paths.burst_s)
    table = _merged(earlier, ~stale[earlier.src, earlier.dst], found, is_new)
    return table, named_pairs(wiring, src[again[~reached]], dst[again[~reached]])


def _skeleton(network: Network) -> object:
    """All that a table depends on, but for the policies and capacities."""
    return (
        [Switch(switch.name) for switch in network.switches],
        [replace(host, up_bps=0, down_bps=0) for host in network.hosts],
        [replace(link, ab_bps=0, ba_bps=0) for link in network.links],
        replace(network.paths, require=()),
        network.mtu,
        network.min_burst_bytes,
    )


def _changed_switches(network: Network, earlier: Network) -> list[int]:
    """Those whose matrix may differ. Meters are exact, so matrices that are equal in floats prove nothing."""
    return [
        index
        for index, (now, then) in enumerate(zip(network.switches, earlier.switches, strict=True))
        if now.policy != then.policy or network.interfaces[now.name] != earlier.interfaces[now.name]
    ]


def _stale_pairs(wiring: Wiring, earlier: PathTable, changed: list[int]) -> Array:
    """By source and destination, whether the pair's rows may differ from those of `earlier`."""
    fabric = wiring.fabric
    unit = max(fabric.length) or 1
    port_lengths = np.array([length / unit for length in fabric.length])
    longest = np.zeros((len(wiring.host_names),) * 2)
    for part in earlier.chunks():
        lengths = np.add.reduceat(port_lengths[part.exits], part.offsets[:-1])
        np.maximum.at(longest.reshape(-1), part.pairs, lengths * _SLACK)
    stale: Array = _paths_by_pair(earlier) < wiring.network.paths.k
    homes = wiring.owner[wiring.host_port].tolist()
    for switch in changed:
        distances = distances_from(switch, fabric.ways)
        away = np.array([distances[home] / unit if home in distances else np.inf for home in homes])
        stale |= away[:, None] + away <= longest
        if stale.all():
            break
    return stale


def _paths_by_pair(table: PathTable) -> Array:
    hosts = len(table.network.hosts)
    return np.bincount(table.pairs, minlength=hosts * hosts).reshape(hosts, hosts)


def _merged(old: PathTable, is_kept: Array, new: PathTable, is_new: Array) -> PathTable:
    """The rows of `new` where the result `is_new`, and between them the rows of `old` that are kept."""

    def column(before: Array, kept: Array, after: Array, fresh: Array) -> Array:
        result = np.empty(len(fresh), before.dtype)
        result[~fresh], result[fresh] = before[kept], after
        return result

    lengths = column(old.lengths, is_kept, new.lengths, is_new)
    exits = column(old.exits, np.repeat(is_kept, old.lengths), new.exits, np.repeat(is_new, lengths))
    by_row = {field.name for field in fields(old)} - {"network", "offsets", "exits", "burst_s"}
    columns: dict[str, Any] = {
        name: column(getattr(old, name), is_kept, getattr(new, name), is_new) for name in by_row
    }
    return replace(new, offsets=offsets_of(lengths), exits=exits, **columns)
