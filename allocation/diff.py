"""Who gains and who loses between two plans."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from .errors import WrongTypeError
from .model import Network
from .plan import Plan, PlannedPath

if TYPE_CHECKING:
    from .table.path_table import PathTable

Kind = Literal["removed", "loses", "changed", "gains", "added"]
KINDS: tuple[Kind, ...] = ("removed", "loses", "changed", "gains", "added")


@dataclass(frozen=True, slots=True)
class PairChange:
    """The paths of one pair of hosts in the old plan and in the new."""

    src: str
    dst: str
    old: Sequence[PlannedPath]
    new: Sequence[PlannedPath]

    @property
    def old_bps(self) -> float:
        """The pair's allocation before, over all its paths."""
        return math.fsum(path.allocation_bps for path in self.old)

    @property
    def new_bps(self) -> float:
        """The pair's allocation after, over all its paths."""
        return math.fsum(path.allocation_bps for path in self.new)

    @property
    def kind(self) -> Kind:
        """`changed` is the same bandwidth, but with other routes, meters, bursts or code points."""
        if not self.old or not self.new:
            return "removed" if self.old else "added"
        if math.isclose(self.old_bps, self.new_bps, rel_tol=1e-12):
            return "changed"
        return "gains" if self.new_bps > self.old_bps else "loses"

    @property
    def rerouted(self) -> bool:
        """Whether a path that both plans have passes other switches."""
        return any(old.switches != new.switches for old, new in zip(self.old, self.new, strict=False))

    @property
    def loses_a_meter(self) -> bool:
        """Whether a path falls below 1 kbps, and so loses its priority."""
        return any(
            old.meter_kbps and not new.meter_kbps for old, new in zip(self.old, self.new, strict=False)
        )


@dataclass(frozen=True, slots=True)
class SettingChange:
    """The values that a key of the network file loses and gains. `host` is None for `mtu` and `traffic`."""

    key: str
    host: str | None
    removed: tuple[str, ...]
    added: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class PlanDiff:
    """The pairs that differ, from the greatest relative loss to the greatest gain, and how many do not.

    `settings` has what changes the packets that the paths carry: the MTU, named ports, and hosts' addresses.
    """

    changes: tuple[PairChange, ...]
    unchanged: int
    settings: tuple[SettingChange, ...] = ()

    def of_kind(self, *kinds: Kind) -> list[PairChange]:
        """The changes of these kinds, in order."""
        return [change for change in self.changes if change.kind in kinds]

    def to_json(self) -> dict[str, Any]:
        """What `gmanet plan --diff --json` prints under `diff`."""
        return {
            "counts": {**{kind: len(self.of_kind(kind)) for kind in KINDS}, "unchanged": self.unchanged},
            "pairs": [
                {
                    "src": change.src,
                    "dst": change.dst,
                    "change": change.kind,
                    "rerouted": change.rerouted,
                    "old_bps": change.old_bps,
                    "new_bps": change.new_bps,
                    "old_paths": [path.to_json() for path in change.old],
                    "new_paths": [path.to_json() for path in change.new],
                }
                for change in self.changes
            ],
            "settings": [
                {**asdict(change), "removed": list(change.removed), "added": list(change.added)}
                for change in self.settings
            ],
        }


def diff_plans(old: Plan, new: Plan) -> PlanDiff:
    """Compare two plans pair by pair. Hosts are the same when their names are."""
    for name, plan in (("old", old), ("new", new)):
        if not isinstance(plan, Plan):
            raise WrongTypeError(name, "a Plan, as make_plan returns", plan)
    sides: dict[tuple[str, str], tuple[list[PlannedPath], list[PlannedPath]]] = defaultdict(lambda: ([], []))
    tables, equal = _unequal_parts(old.table, new.table)
    for side, table in enumerate(tables):
        for path in table.planned():
            sides[path.src, path.dst][side].append(path)
    pairs = [PairChange(src, dst, *paths) for (src, dst), paths in sides.items()]
    changes = [pair for pair in pairs if pair.kind != "changed" or _settings(pair.old) != _settings(pair.new)]
    changes.sort(key=lambda c: (KINDS.index(c.kind), c.new_bps / c.old_bps if c.old_bps else 0))
    settings = tuple(_setting_changes(old.network, new.network))
    return PlanDiff(tuple(changes), equal + len(pairs) - len(changes), settings)


def _setting_changes(old: Network, new: Network) -> Iterator[SettingChange]:
    """A host that only one network has shows in its pairs instead."""
    before = _stated(old)
    for (key, host), now in _stated(new).items():
        if set(was := before.get((key, host), now)) != set(now):
            removed, added = (
                tuple(value for value in these if value and value not in others)
                for these, others in ((was, now), (now, was))
            )
            yield SettingChange(key, host, removed, added)


def _stated(network: Network) -> dict[tuple[str, str | None], Sequence[str]]:
    stated: dict[tuple[str, str | None], Sequence[str]] = {
        ("mtu", None): [str(network.mtu)],
        ("traffic", None): [f"{service.protocol} {service.port}" for service in network.paths.traffic],
    }
    for host in network.hosts:
        stated["address", host.name] = [host.address]
        stated["address6", host.name] = [host.address6]
        stated["prefixes", host.name] = host.prefixes
    return stated


def _unequal_parts(old: PathTable, new: PathTable) -> tuple[list[PathTable], int]:
    """Both tables without the pairs that are exactly equal, and the number of those."""
    import numpy as np

    from .table.compare import Side, differing_pairs

    numbers: dict[str, int] = {}
    most = sum(len(table.network.hosts) + len(table.network.switches) for table in (old, new))
    sides = []
    for table in (old, new):
        hosts, switches = (
            np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)
            for names in (table.wiring.host_names, table.fabric.switch_names)
        )
        sides.append(Side(table, hosts[table.src] * most + hosts[table.dst], switches[table.wiring.owner]))
    unequal = differing_pairs(sides[0], sides[1], ("dscp", "allocation_bps", "meter_kbps", "burst_kbit"))
    chosen = [np.isin(side.pairs, unequal) for side in sides]
    parts = [side.table.take(np.flatnonzero(rows)) for side, rows in zip(sides, chosen, strict=True)]
    equal = np.sort(sides[0].pairs[~chosen[0]])
    return parts, int(np.count_nonzero(np.diff(equal, prepend=-1)))


def _settings(paths: Sequence[PlannedPath]) -> list[object]:
    return [(path.switches, path.dscp, path.meter_kbps, path.burst_kbit) for path in paths]
