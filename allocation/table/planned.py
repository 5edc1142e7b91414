"""One path as an object."""

from dataclasses import dataclass
from typing import Any

from ..model import Outlet, outlets
from ..model.lanes import Lane
from ..paths import Route

# The attributes that a path's JSON has, and those that only a lane's has.
JSON_KEYS = (
    "src",
    "dst",
    "rank",
    "dscp",
    "switches",
    "out_ports",
    "allocation_bps",
    "meter_kbps",
    "burst_kbit",
)
LANE_KEYS = "dedicated", "express"


@dataclass(frozen=True, slots=True)
class PlannedPath:
    """One guaranteed path. `rank` is 0 for a pair's first path; `meter_kbps` is 0 below 1 kbps.

    A `dedicated` one is a lane on one of its own routes, and its allocation is the contract's rate. An
    `express` one is such a lane in the queue ahead of the guaranteed one.
    """

    src: str
    dst: str
    rank: int
    dscp: int
    hops: Route
    allocation_bps: float
    meter_kbps: int
    burst_kbit: int
    dedicated: bool = False
    express: bool = False

    @property
    def switches(self) -> tuple[str, ...]:
        """The switches on the path, in order."""
        return tuple(hop.switch for hop in self.hops)

    @property
    def outlets(self) -> list[Outlet]:
        """The links that the path crosses, from its source's own on."""
        return [(self.src, 0), *outlets(self.hops)]

    def to_json(self) -> dict[str, Any]:
        """The path as every command's JSON has it. `out_ports` tell apart paths over parallel links."""
        lists = {"switches": list(self.switches), "out_ports": [hop.out_port for hop in self.hops]}
        keys = JSON_KEYS + LANE_KEYS * self.dedicated
        return {key: lists[key] if key in lists else getattr(self, key) for key in keys}


def lane_kind(lane: Lane | PlannedPath) -> tuple[int, bool]:
    """What tells a pair's lanes apart: the code point, unless it is the first path's, and the queue."""
    return lane.dscp * bool(lane.rank or lane.express), lane.express
