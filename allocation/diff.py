"""Who gains and who loses between two plans."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from .edits import SettingChange as SettingChange
from .edits import setting_changes
from .errors import WrongTypeError
from .model import Contract, Network
from .model.records import contract_label
from .plan import Plan, PlannedPath
from .table.planned import lane_kind

if TYPE_CHECKING:
    from .table.compare import Side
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


class DelayChange(NamedTuple):
    """A path's delay bound in both plans. Infinite where it has none."""

    src: str
    dst: str
    rank: int
    old_s: float
    new_s: float


@dataclass(frozen=True, slots=True)
class PlanDiff:
    """The pairs that differ, from the greatest relative loss to the greatest gain, and how many do not.

    `settings` has what changes the packets that the paths carry, or the devices: the MTU, named ports,
    addresses, datapath ids and ports.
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
    settings = tuple(setting_changes(old.network, new.network))
    return PlanDiff(tuple(changes), equal + len(pairs) - len(changes), settings)


def delay_changes(old: Plan, new: Plan) -> list[DelayChange]:
    """The paths of both plans whose delay bounds differ, from the greatest rise to the greatest fall."""
    import numpy as np

    from .table.compare import common_rows

    old_rows, new_rows = common_rows(*_sides(old.table, new.table))
    old_s, new_s = old.delay_bounds_s(old.table)[old_rows], new.delay_bounds_s(new.table)[new_rows]
    changed = np.flatnonzero(old_s != new_s)
    changed = changed[np.argsort(old_s[changed] - new_s[changed], kind="stable")]
    table, names, rows = new.table, new.table.wiring.host_names, new_rows[changed]
    columns = table.src[rows], table.dst[rows], table.rank[rows], old_s[changed], new_s[changed]
    rest = zip(*(column.tolist() for column in columns), strict=True)
    return [DelayChange(names[src], names[dst], *others) for src, dst, *others in rest]


def moved_lanes(old: Network, new: Network) -> list[Contract]:
    """The lanes that get a new route, queue or code point, and so are best effort while the marks change."""
    before = {contract_label(lane.contract): lane for lane in old.lanes}
    both = ((before.get(contract_label(lane.contract), lane), lane) for lane in new.lanes)
    return [
        now.contract
        for was, now in both
        if now.routes[0] not in was.routes or lane_kind(now) != lane_kind(was)
    ]


def meter_changes(old: Plan, new: Plan) -> str:
    """How many paths get more, get less, come and go. Takes milliseconds for a million."""
    from .table.compare import common_rows

    old_rows, new_rows = common_rows(*_sides(old.table, new.table))
    gains = new.table.meter_kbps[new_rows] - old.table.meter_kbps[old_rows]
    return (
        f"Paths: {(gains > 0).sum():,} raised, {(gains < 0).sum():,} lowered, "
        f"{len(new.table) - len(gains):,} added, {len(old.table) - len(gains):,} removed"
    )


def _sides(old: PathTable, new: PathTable) -> list[Side]:
    """Both tables with hosts and switches numbered by name."""
    import numpy as np

    from .table.compare import Side

    numbers: dict[str, int] = {}
    most = sum(len(table.network.hosts) + len(table.network.switches) for table in (old, new))
    sides = []
    for table in (old, new):
        hosts, switches = (
            np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)
            for names in (table.wiring.host_names, table.fabric.switch_names)
        )
        sides.append(Side(table, hosts[table.src] * most + hosts[table.dst], switches[table.wiring.owner]))
    return sides


def _unequal_parts(old: PathTable, new: PathTable) -> tuple[list[PathTable], int]:
    """Both tables without the pairs that are exactly equal, and the number of those."""
    import numpy as np

    from .table.compare import differing_pairs

    sides = _sides(old, new)
    columns = "dscp", "allocation_bps", "meter_kbps", "burst_kbit", "dedicated"
    unequal = differing_pairs(sides[0], sides[1], columns)
    chosen = [np.isin(side.pairs, unequal) for side in sides]
    parts = [side.table.take(np.flatnonzero(rows)) for side, rows in zip(sides, chosen, strict=True)]
    equal = np.sort(sides[0].pairs[~chosen[0]])
    return parts, int(np.count_nonzero(np.diff(equal, prepend=-1)))


def _settings(paths: Sequence[PlannedPath]) -> list[object]:
    return [(path.switches, path.dscp, path.meter_kbps, path.burst_kbit, path.dedicated) for path in paths]
