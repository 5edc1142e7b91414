"""Choosing a scale that this machine can carry.

One thread forwards for all switches. Its cost per frame limits the frames of all ports together. It also
visits the ports in turn and takes a batch from each, so the more ports there are, the less each one can
carry.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ...allocation import Plan, PlannedPath
from ...allocation.model import Outlet
from ...allocation.units import MAX_FRAME_BYTES
from .workload import Transfer, Workload

# The shares of the probed rates that a scenario may use. A thread near its limit stalls, and the probe's
# frames cost less than a scenario's: they come in full batches, and are not shaped, metered or rewritten.
_ALL_PORTS_SHARE = 0.1
_ONE_PORT_SHARE = 0.15
# An express meter holds little more than two frames. One of them must outlast a stall of the emulator.
_EXPRESS_SLACK_S = 0.05
# Round numbers about a quarter apart, so that a small change in the machine's speed seldom changes the scale.
_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


class Speed(NamedTuple):
    """The frames per second that Open vSwitch forwards on this machine."""

    all_ports: float
    one_port: float


def pick_scale(
    speed: Speed, workloads: Iterable[Workload], metered: bool = True, max_frame_bytes: int = MAX_FRAME_BYTES
) -> float:
    """A round scale, 1 at most, at which each of the workloads is within the machine's means."""
    loads, most = [], 1.0
    for workload in workloads:
        loads.append(arriving_bps(workload, metered))
        paths = (each.path for each in workload.transfers if each.guaranteed)
        most = min(most, express_scale(paths, max_frame_bytes))
    return scale_for(speed, loads, max_frame_bytes, most)


def express_scale(paths: Iterable[PlannedPath], max_frame_bytes: int) -> float:
    """The largest scale, 1 at most, at which the express lanes among these paths sit out a harmless stall."""
    most_bps = 8 * max_frame_bytes / _EXPRESS_SLACK_S
    return min([1.0, *(most_bps / (1000 * p.meter_kbps) for p in paths if p.express and p.meter_kbps)])


def arriving_bps(workload: Workload, metered: bool) -> Collection[float]:
    """What arrives at each switch port that gets any of the workload."""
    arriving: dict[Outlet, float] = defaultdict(float)
    for transfer in workload.transfers:
        first, *later = transfer.path.outlets[:-1]
        # What exceeds a meter gets no further than the first switch.
        policed = metered and not transfer.compliant and not workload.targets
        arriving[first] += transfer.rate_bps
        for link in later:
            arriving[link] += transfer.path.meter_kbps * 1000 if policed else transfer.rate_bps
    return arriving.values()


def scale_for(
    speed: Speed, loads: Iterable[Collection[float]], max_frame_bytes: int, most: float = 1.0
) -> float:
    """As `pick_scale`, for loads that are given as the bit/s that arrive at each port."""
    # The probe's frames have the usual size. A jumbo frame is counted as several of those, to be safe.
    limit, frame_bits = most, 8 * min(max_frame_bytes, MAX_FRAME_BYTES)
    for ports_bps in filter(None, loads):
        limit = min(
            limit,
            _ALL_PORTS_SHARE * speed.all_ports * frame_bits / sum(ports_bps),
            _ONE_PORT_SHARE * speed.one_port * frame_bits / max(ports_bps),
        )
    exponent = math.floor(math.log10(limit))
    return max(scale for step in _STEPS if (scale := float(f"{step}e{exponent}")) <= limit * (1 + 1e-9))


def round_scales(least: float) -> list[float]:
    """The round scales from `least` up to 1."""
    exponents = range(math.floor(math.log10(least)), 1)
    scales = (float(f"{step}e{exponent}") for exponent in exponents for step in _STEPS)
    return [scale for scale in scales if least <= scale <= 1]


def single_transfers(plan: Plan) -> Iterable[Workload]:
    """For each path, one TCP transfer that fills it. Acknowledgements cost as much as data."""
    capacity = {link.outlet: link.capacity_bps for link in plan.links}
    for path in plan.paths:
        yield Workload((Transfer(path, 2 * min(capacity[link] for link in path.outlets), guaranteed=False),))
