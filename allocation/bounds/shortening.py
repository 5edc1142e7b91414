"""The longest burst that the switches' buffers hold, and that keeps every path within the network's `delay`.

It is one time for the whole network, as a long burst anywhere bunches the paths that wait behind it.
"""

from bisect import bisect_left
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ..errors import InputError, quoted
from ..table.path_table import PathTable
from ..table.planned import PlannedPath
from ..units import format_delay
from .buffers import WorstCase, ceiling_advice
from .waits import Bounds, Queue


def longest_burst_s(table: PathTable) -> Fraction:
    """The network's burst time, or the most whole milliseconds of it that will do. `table` is its whole plan.

    Raises `InputError`, naming the port or the path, if even a millisecond is too long.
    """
    case, whole_s = WorstCase(table, "gma"), table.network.paths.burst_s

    def fault(burst_s: Fraction, advice: Callable[[], str] = str) -> str | None:
        bounds = case.bounds(burst_s)
        return _overfull_port(table, bounds, advice) or _late_path(table, bounds, advice)

    if not fault(whole_s):
        return whole_s
    times_s = [Fraction(ms, 1000) for ms in range(1, max(2, int(whole_s * 1000) + 1))]
    if fitting := bisect_left(times_s, True, key=lambda burst_s: bool(fault(burst_s))):
        return times_s[fitting - 1]
    raise InputError(fault(times_s[0], lambda: ceiling_advice(case.ceiling())))


def _overfull_port(table: PathTable, bounds: Bounds, advice: Callable[[], str]) -> str | None:
    network, wiring = table.network, table.wiring
    held_bytes = np.array([float(switch.buffer_bytes or np.inf) for switch in network.switches])[wiring.owner]
    queues = (np.where(np.isinf(q.crossing_s), np.inf, q.buffer_bytes) for q in (bounds, bounds.express) if q)
    needed_bytes = np.max(list(queues), axis=0)[: len(held_bytes)]
    with np.errstate(invalid="ignore"):
        shares = np.where(np.isinf(held_bytes), 0, needed_bytes / held_bytes)
    if shares.max(initial=0) <= 1:
        return None
    port = int(shares.argmax())
    switch, interface = network.switches[wiring.owner[port]], wiring.fabric.interfaces[port]
    where = f"switch {quoted(switch.name)}: port {interface.port}, to {quoted(interface.name)},"
    if np.isinf(needed_bytes[port]):
        return f"{where} has no bound on its backlog, so no buffer is sure to hold it. {advice()}"
    return (
        f"{where} needs {needed_bytes[port]:,.0f} bytes even with bursts of 1 ms, and the buffer holds "
        f"{switch.buffer_bytes:,}. Each path through it brings about 2 ms of its rate, and at least "
        f"min_burst ({network.min_burst_bytes:,} bytes): raise the buffer, or lower a "
        "ceiling, the mtu, min_burst or the number of pairs"
    )


def late_paths(table: PathTable, bounds: Bounds) -> tuple[int, PlannedPath | None]:
    """How many bounds exceed the network's `delay`, and the slowest path. Express lanes have their own."""
    delays_s = np.where((table.meter_kbps > 0) & ~table.express, bounds.delays_s(table), 0)
    count = int(np.count_nonzero(delays_s > float(table.network.paths.delay_s or np.inf)))
    return count, next(table.take([int(delays_s.argmax())]).planned()) if count else None


def _late_path(table: PathTable, bounds: Bounds, advice: Callable[[], str]) -> str | None:
    if not ((target_s := table.network.paths.delay_s) and (path := late_paths(table, bounds)[1])):
        return None
    what = f"paths: delay: the path from {quoted(path.src)} to {quoted(path.dst)}"
    if np.isinf(delay_s := bounds.delay_s(table.wiring, path)):
        return f"{what} has no delay bound. {advice()}"
    parts = bounds.parts(table.wiring, path)
    return (
        f"{what} can take {format_delay(delay_s)} even with bursts of 1 ms, and the target is "
        f"{format_delay(float(target_s))}: {parts}. {parts.cure(Queue.SHORTEST)}"
    )
