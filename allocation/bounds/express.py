"""The queue of the express lanes, which goes ahead of the guaranteed one.

It has a shaper of its own, and so never waits for what the other queues have spent. Linux runs a device's
queues as soon as a frame joins them, so no timer is in its way either, unless express traffic alone outruns
the link. What is left is what the device has taken already, and the time until the switch gets to the frame.
The network's `express_lateness_s` allows for both.

No other path has a say in these bounds, and they always count both routes of a protected lane.
"""

from collections.abc import Iterator

import numpy as np

from ..model import Contract, Network
from ..table.lanes import lane_rows
from ..table.path_table import PathTable
from ..table.wiring import wiring_of
from .traffic import Ahead, Traffic
from .waits import Bounds, DelayParts, credit_bytes, crossing_s


def express_bounds(network: Network) -> tuple[Bounds | None, Ahead]:
    """The bounds, if the network has express lanes, and what those can send ahead of all other paths."""
    wiring = wiring_of(network)
    nothing = Ahead(*np.zeros((2, len(wiring.capacity_bps))))
    if not (lanes := [lane for lane in network.lanes if lane.express]):
        return None, nothing
    traffic = Traffic(PathTable.of_paths(network, ()), lanes)
    table, credit = traffic.table, credit_bytes(wiring, float(network.paths.express_lateness_s))
    backlogs = traffic.backlogs_bits(table.meter_kbps, table.burst_kbit, credit, nothing)
    guess = traffic.summed(1000.0 * table.burst_kbit) + 8 * (network.max_frame_bytes + credit)
    buffers = np.ceil(np.where(np.isinf(backlogs), guess, backlogs) / 8)
    bounds = Bounds(buffers, credit, crossing_s(wiring, backlogs, nothing), True, nothing)
    return bounds, traffic.as_ahead(bounds.crossing_s - wiring.delay_s)


def express_delays(network: Network) -> Iterator[tuple[Contract, float, DelayParts | None]]:
    """Each express lane's contract, its bound on the slower of its routes, and the parts of a finite one."""
    bounds, wiring = express_bounds(network)[0], wiring_of(network)
    for lane in network.lanes:
        if bounds and lane.express:
            rows = lane_rows(PathTable.of_paths(network, ()), ((lane, route) for route in lane.routes))
            slowest = max(rows.planned(), key=lambda path: bounds.delay_s(wiring, path))
            bound_s = bounds.delay_s(wiring, slowest)
            yield lane.contract, bound_s, bounds.parts(wiring, slowest) if bound_s < np.inf else None
