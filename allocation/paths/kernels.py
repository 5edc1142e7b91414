"""The compiled twin of `search`: the same sweep and the same search, on arrays, without the GIL.

The kernels allocate nothing. One that runs out of room says so, and `compiled` calls it again with more. They
share one file because numba's cache notices changes only in the file of the function that is called.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_Peak = tuple[float, float, float, float]
_Function = TypeVar("_Function", bound=Callable[..., Any])

NO_ROOM = -1
TOO_HARD = -2
UNREACHED = 2**30

# Going inwards reads memory in order, so it pays even when it looks at this many times more ports.
_INWARD_BIAS = 2

# What crossing a link does to a walk, stored at the port of arrival, with the row terms of that port.
STEP = np.dtype([("usable", "f8"), ("share", "f8"), ("to_link", "f8"), ("to_host", "f8")])
# A walk, with both numbers already multiplied by `to_link`. Each switch has a linked list of them.
WALK = np.dtype([("usable", "f8"), ("share", "f8"), ("port", "u4"), ("length", "i4"), ("next", "i8")])
# The maxima over a switch's walks. `doubt` is 0 if one walk has both, and infinite if it takes the list to
# describe them. While a level is crossed it is the largest product of the two numbers, which tells the cases
# apart.
PEAK = np.dtype([("usable", "f8"), ("share", "f8"), ("to_host", "f8"), ("doubt", "f8")])
# A path's end: it leaves its first switch by `out` and goes on as `rest`. It has nothing new to offer to
# paths shorter than `due`.
TAIL = np.dtype(
    [("per_usable", "f8"), ("per_share", "f8"), ("out", "u4"), ("links", "i4"), ("rest", "i4"), ("due", "i4")]
)
# A tail that could be made by arriving at `rest` by `port`.
OFFER = np.dtype([("allocation", "f8"), ("port", "u4"), ("rest", "u4")])


class Arrays(NamedTuple):
    """The arrays of a `Fabric`. `far` is the switch at the other end of a port.

    `departures` is empty, or a copy of the steps by port of departure, which the way outwards reads in order.
    """

    first: Array
    first_host: Array
    dense: Array
    owner: Array
    peer: Array
    far: Array
    divergent: Array
    convergent: Array
    to_link: Array
    to_host: Array
    column: Array
    row: Array
    table: Array
    unrestricted: bool
    departures: Array


class Sweep(NamedTuple):
    """What a sweep finds for each switch, and its scratch space."""

    depth: Array
    entry: Array
    head: Array
    peaks: Array
    staged: Array
    walks: Array
    used: Array
    frontier: Array
    queued: Array
    crossings: Array


class Scratch(NamedTuple):
    """A search's scratch space. `nearer` lists each switch's ports towards the source, up to `nearer_end`."""

    tails: Array
    offers: Array
    taken: Array
    nearer: Array
    nearer_end: Array


def _kernel(function: _Function, inline: str = "never") -> _Function:
    # Reference counts on the arrays would cost more than the arithmetic, hence no runtime (_nrt).
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "inline": inline}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(_Function, numba.njit(**options)(function))


def _inlined(function: _Function) -> _Function:
    return _kernel(function, "always")


@_inlined
def _keep(
    s: Sweep, count: int, v: int, port: int, length: int, usable: float, share: float, merge: bool
) -> int:
    """Add a walk to the Pareto front of its port, or with `merge` of its switch. Returns the walks in use."""
    walks = s.walks
    at, before, place = s.head[v], -1, -1
    while at >= 0 and (merge or walks[at].port == port):
        other = walks[at]
        if other.usable >= usable and other.share >= share:
            return count
        if other.usable > usable or other.share > share:
            before = at
        elif place < 0:
            place = before = at
        else:
            walks[before].next = other.next
        at = other.next
    if place < 0:
        if count == len(walks):
            return NO_ROOM
        place = count
        count += 1
        walks[place].next = s.head[v]
        s.head[v] = place
    walk = walks[place]
    walk.usable, walk.share, walk.port, walk.length = usable, share, port, length
    return count


@_kernel
def _ports_outwards(f: Arrays, s: Sweep, frontier: int, length: int) -> int:
    """List the ports by which a walk may leave the frontier. No branch depends on the data."""
    count = np.uint32(0)
    for v in s.frontier[:frontier]:
        for out in range(f.first[v], f.first_host[v]):
            s.crossings[count] = out
            if f.unrestricted:
                count = np.uint32(count + (s.depth[f.far[out]] >= length))
            else:
                count = np.uint32(count + (not s.used[out]))
    return int(count)


@_kernel
def _ports_in_doubt(f: Arrays, s: Sweep, frontier: int, length: int) -> int:
    """List the ports by which walks leave for those switches of the new frontier whose peak is in doubt."""
    count = np.uint32(0)
    for v in s.frontier[:frontier]:
        if s.peaks[v].doubt:
            for port in range(f.first[v], f.first_host[v]):
                s.crossings[count] = f.peer[port]
                count = np.uint32(count + (s.depth[f.far[port]] < length))
    return int(count)


@_inlined
def _raised(peak: _Peak, before: Any, step: Any) -> _Peak:
    """The numbers of a `PEAK` once it has taken in the peak `before`, across one link."""
    share = before.share * step.share
    usable = min(before.usable * step.usable, share)
    to_host, usable, share = usable * step.to_host, usable * step.to_link, share * step.to_link
    doubt = usable * share + before.doubt
    return max(peak[0], usable), max(peak[1], share), max(peak[2], to_host), max(peak[3], doubt)


@_kernel
def _peaks_outwards(f: Arrays, steps: Array, s: Sweep, crossings: int, length: int) -> int:
    """Find the next level's peaks from the listed ports. Returns the size of the new frontier.

    At nearly every switch one walk has both maxima, and so no branch is mispredicted on the way to it.
    """
    frontier = np.uint32(0)
    for n in range(crossings):
        out = s.crossings[n]
        v, port = f.far[out], f.peer[out]
        p, step = s.peaks[v], f.departures[out] if len(f.departures) else steps[port]
        p.usable, p.share, p.to_host, p.doubt = _raised(
            (p.usable, p.share, p.to_host, p.doubt), s.peaks[f.owner[out]], step
        )
        s.frontier[frontier] = v
        frontier = np.uint32(frontier + (s.queued[v] != length))
        s.queued[v], s.entry[v] = length, port
    return int(frontier)


@_kernel
def _peaks_inwards(f: Arrays, steps: Array, s: Sweep, length: int) -> int:
    """The same from all ports of the unreached switches, whose own peaks are zero and so add nothing."""
    unreached = frontier = np.uint32(0)
    for v in range(len(s.depth)):
        s.crossings[unreached] = v
        unreached = np.uint32(unreached + (s.depth[v] == UNREACHED))
    nowhere = np.uint32(len(f.owner))
    for v in s.crossings[:unreached]:
        peak, entry = (0.0, 0.0, 0.0, 0.0), nowhere
        for port in range(np.uint64(f.first[v]), np.uint64(f.first_host[v])):
            peak = _raised(peak, s.peaks[f.far[port]], steps[port])
            entry = np.uint32(port) if s.depth[f.far[port]] < length else entry
        p = s.staged[frontier]
        p.usable, p.share, p.to_host, p.doubt = peak
        s.frontier[frontier], s.entry[v], s.queued[v] = v, entry, length * (entry != nowhere)
        frontier = np.uint32(frontier + (entry != nowhere))
    for n in range(frontier):
        s.peaks[s.frontier[n]] = s.staged[n]
    return int(frontier)


@_kernel
def _accept_peaks(f: Arrays, s: Sweep, frontier: int, length: int, count: int) -> tuple[int, bool]:
    """Make a walk of each peak that is one. Returns the walks in use, and whether any peak is in doubt."""
    doubts = False
    for n in range(frontier):
        v = s.frontier[n]
        peak = s.peaks[v]
        s.depth[v] = length
        if peak.doubt == peak.usable * peak.share and not f.dense[v]:
            walk = s.walks[count]
            walk.usable, walk.share, walk.length, walk.next = peak.usable, peak.share, length, -1
            s.head[v], peak.doubt = count, 0.0
            count += 1
        else:
            peak.to_host, peak.doubt, doubts = 0.0, np.inf, True
    return count, doubts


@_kernel
def _cross_one_by_one(
    f: Arrays, steps: Array, block: Array, s: Sweep, crossings: Array, length: int, frontier: int, count: int
) -> tuple[int, int]:
    """Extend every walk and keep the Pareto fronts. Returns the frontier's size, and the walks in use."""
    for out in crossings:
        v, port = f.far[out], f.peer[out]
        if f.unrestricted:
            if not s.peaks[v].doubt:
                continue
        elif s.depth[v] == 0 or (s.depth[v] < length and block[s.entry[v]] != block[port]):
            continue
        w, step, peak = f.owner[out], steps[port], s.peaks[v]
        at = s.head[w]
        while at >= 0:
            walk = s.walks[at]
            at = walk.next
            if not f.unrestricted and (walk.length != length - 1 or walk.port == out):
                continue
            pair = f.table[f.row[walk.port] + out] if f.dense[w] else 1.0
            if pair == 0:
                continue
            share = walk.share * pair * step.share
            usable = min(walk.usable * pair * step.usable, share)
            peak.to_host = max(peak.to_host, usable * step.to_host)
            merge = f.unrestricted and not f.dense[v]
            count = _keep(s, count, v, port, length, usable * step.to_link, share * step.to_link, merge)
            if count == NO_ROOM:
                return frontier, count
            if not f.unrestricted:
                s.used[out] = True
            if s.queued[v] != length:
                s.queued[v], s.entry[v], s.frontier[frontier] = length, port, v
                s.depth[v] = min(s.depth[v], length)
                frontier += 1
    return frontier, count


@_kernel
def sweep(f: Arrays, steps: Array, block: Array, s: Sweep, source: int) -> bool:
    """Find the best shortest walks from the host port `source`. False when `s.walks` is too small.

    Where no turn is forbidden, a switch is done once it is reached, and each level goes from the frontier
    outwards or from the unreached switches inwards, whichever is cheaper (Beamer et al., 2012). Otherwise
    each port has a distance of its own.
    """
    for v in range(len(s.depth)):
        peak = s.peaks[v]
        peak.usable = peak.share = peak.to_host = peak.doubt = 0.0
        s.depth[v], s.head[v], s.queued[v] = UNREACHED, -1, 0
    if not f.unrestricted:
        s.used[:] = False
    home, step = f.owner[source], steps[source]
    s.depth[home], s.frontier[0] = 0, home
    s.peaks[home].to_host, s.peaks[home].doubt = step.to_host, np.inf
    count = _keep(s, 0, home, source, 0, step.to_link, step.to_link, False)
    frontier, ports_left, length = 1, len(f.owner), 0
    while frontier:
        frontier_ports = 0
        for n in range(frontier):
            v = s.frontier[n]
            frontier_ports += f.first[v + 1] - f.first[v]
            if s.peaks[v].doubt and not f.dense[v] and s.walks[s.head[v]].next < 0:
                peak, walk = s.peaks[v], s.walks[s.head[v]]
                peak.usable, peak.share, peak.doubt = walk.usable, walk.share, 0.0
        ports_left -= frontier_ports
        length += 1
        inwards = f.unrestricted and ports_left < _INWARD_BIAS * frontier_ports
        crossings = 0 if inwards else _ports_outwards(f, s, frontier, length)
        frontier, doubts = 0, True
        if f.unrestricted:
            if inwards:
                frontier = _peaks_inwards(f, steps, s, length)
            else:
                frontier = _peaks_outwards(f, steps, s, crossings, length)
            if count + frontier > len(s.walks):
                return False
            count, doubts = _accept_peaks(f, s, frontier, length, count)
        if doubts:
            ports = s.crossings[: _ports_in_doubt(f, s, frontier, length) if inwards else crossings]
            frontier, count = _cross_one_by_one(f, steps, block, s, ports, length, frontier, count)
            if count == NO_ROOM:
                return False
    return True


@_kernel
def best_allocations(
    f: Arrays, steps: Array, s: Sweep, sources: Array, targets: Array, result: Array
) -> bool:
    """Fill `result[source, target]` with the first path's allocation. Only where no turn is forbidden."""
    for n, source in enumerate(sources):
        if not sweep(f, steps, f.owner, s, source):
            return False
        for m, target in enumerate(targets):
            v = f.owner[target]
            best = s.peaks[v].to_host
            if f.dense[v]:
                best, at = 0.0, s.head[v]
                while at >= 0:
                    walk = s.walks[at]
                    best, at = max(best, walk.usable * f.table[f.row[walk.port] + target]), walk.next
            result[n, m] = best * f.column[target] if target != source else 0.0
    return True


@_inlined
def _factors(f: Arrays, step: Any, port: int, tail: Any) -> tuple[float, float]:
    """`per_usable` and `per_share` of the tail that arrives at `tail` by `port`."""
    pair = step.to_link if tail.links else step.to_host
    if f.dense[f.owner[port]]:
        pair *= f.table[f.row[port] + tail.out]
    return pair * tail.per_usable * step.usable, pair * min(tail.per_usable, tail.per_share) * step.share


@_inlined
def _offer(
    f: Arrays, steps: Array, block: Array, s: Sweep, x: Scratch, rest: int, length: int, count: int
) -> tuple[int, int]:
    """Offer each way into tail `rest` that makes a path of `length` links. The tail's switches are marked.

    Returns the number of offers, and a length up to which the tail has no further ones.
    """
    tail = x.tails[rest]
    v, before = f.owner[tail.out], length - tail.links - 1
    nearer_only = f.unrestricted and before < s.depth[v]
    longer = length + 1 if nearer_only else UNREACHED
    for n in range(f.first[v], x.nearer_end[v] if nearer_only else f.first_host[v]):
        port = x.nearer[n] if nearer_only else n
        w = f.far[port]
        if not nearer_only:
            if block[port] != block[s.entry[v]] or x.taken[w] or (f.unrestricted and s.depth[w] < before):
                continue
            if not f.unrestricted and f.dense[v] and f.table[f.row[port] + tail.out] == 0:
                continue
            if s.depth[w] > before:
                longer = min(longer, s.depth[w] + tail.links + 1)
                continue
        elif x.taken[w]:
            continue
        per_usable, per_share = _factors(f, steps[port], port, tail)
        shortest, best, at = UNREACHED, 0.0, s.head[w]
        while at >= 0:  # The list runs from the longest walks to the shortest.
            walk = s.walks[at]
            at = walk.next
            pair = f.table[f.row[walk.port] + f.peer[port]] if f.dense[w] else 1.0
            if f.unrestricted or (pair != 0 and walk.port != f.peer[port]):
                worth = min(walk.usable * per_usable, walk.share * per_share) * pair
                best = max(best, worth) if walk.length == shortest else worth
                shortest = walk.length
        if shortest == before:
            offer = x.offers[count]
            offer.allocation, offer.port, offer.rest = best, port, rest
            count += 1
        elif shortest > before:
            longer = min(longer, shortest + tail.links + 1)
    return count, longer


@_inlined
def _mark(f: Arrays, x: Scratch, tail: int, taken: bool) -> None:
    while tail >= 0:
        x.taken[f.owner[x.tails[tail].out]] = taken
        tail = x.tails[tail].rest


@_kernel
def _has_lower_ports(f: Arrays, tails: Array, one: Any, other: Any) -> bool:
    a, b, port_a, port_b = np.int64(one.rest), np.int64(other.rest), one.port, other.port
    while a != b:
        if tails[a].links >= tails[b].links:
            a, port_a = tails[a].rest, f.peer[tails[a].out]
        else:
            b, port_b = tails[b].rest, f.peer[tails[b].out]
    return bool(port_a < port_b)


@_inlined
def _pick(f: Arrays, x: Scratch, count: int, tie: float) -> tuple[int, float]:
    """The best offer, and the least allocation that ties with it."""
    offers = x.offers
    most = 0.0
    for n in range(count):
        most = max(most, offers[n].allocation)
    least, chosen = most * (1 - tie), -1
    for n in range(count):
        if offers[n].allocation >= least and (
            chosen < 0 or _has_lower_ports(f, x.tails, offers[n], offers[chosen])
        ):
            chosen = n
    return chosen, least


@_inlined
def _search(
    f: Arrays, steps: Array, block: Array, s: Sweep, x: Scratch, target: int, tie: float, found: Array
) -> int:
    """Put the best whole paths to `target` in `found`, as tails. Returns their number, or TOO_HARD."""
    tails, offers = x.tails, x.offers
    root = tails[0]
    root.per_usable, root.per_share, root.out, root.links, root.rest = 1.0, 1.0, target, 0, -1
    root.due = 0
    made, paths, effort, length = 1, 0, 0, s.depth[f.owner[target]]
    limit = 2**20 + 64 * len(found) * len(f.owner)
    while length < UNREACHED:
        count, longer, old, visited = 0, UNREACHED, made, 0
        while visited < old or count:
            least = np.inf
            if visited < old:  # First ask the tails of shorter rounds what they offer at this length.
                tail, chosen = visited, -1
                visited += 1
                if tails[tail].due > length:
                    longer = min(longer, tails[tail].due)
                    continue
            else:
                chosen, least = _pick(f, x, count, tie)
                tail = offers[chosen].rest
                effort += count
            _mark(f, x, tail, True)
            while True:  # Follow the chosen offer to the source, for as long as it keeps its promise.
                if chosen >= 0:
                    if made == len(tails):
                        return TOO_HARD
                    port, rest, new = offers[chosen].port, tails[tail], tails[made]
                    count -= 1
                    offers[chosen] = offers[count]
                    new.per_usable, new.per_share = _factors(f, steps[port], port, rest)
                    new.out, new.links, new.rest, new.due = f.peer[port], rest.links + 1, tail, UNREACHED
                    tail = made
                    made += 1
                    x.taken[f.far[port]] = True
                    if new.links == length:
                        found[paths] = tail
                        paths += 1
                        break
                v = f.owner[tails[tail].out]
                ports = f.first_host[v] - f.first[v]
                effort += ports + tails[tail].links
                if count + ports > len(offers) or effort > limit:
                    return TOO_HARD
                chosen = count
                count, due = _offer(f, steps, block, s, x, tail, length, count)
                tails[tail].due, longer = due, min(longer, due)
                while chosen < count and offers[chosen].allocation < least:
                    chosen += 1
                if chosen == count:
                    break
            _mark(f, x, tail, False)
            if paths == len(found):
                return paths
        length, effort = longer, effort + old
    return paths


@_inlined
def _entry(f: Arrays, i: int | np.uint32, j: int) -> float:
    product = (f.to_host[i] if f.peer[j] == j else f.to_link[i]) * f.column[j]
    return float(product * f.table[f.row[i] + j] if f.dense[f.owner[i]] else product)


@_kernel
def select(
    f: Arrays,
    steps: Array,
    block: Array,
    s: Sweep,
    x: Scratch,
    source: int,
    targets: Array,
    tie: float,
    lengths: Array,
    exits: Array,
) -> int:
    """After a sweep, write the best paths to `targets` one after another into `exits`.

    `lengths[target, rank]` gets a path's number of switches; a target that takes too much effort gets
    TOO_HARD at rank 0. Returns the exits written, or NO_ROOM.
    """
    for v in range(len(s.depth) if f.unrestricted else 0):
        end = f.first[v]
        for port in range(f.first[v], f.first_host[v]):
            x.nearer[end] = port
            end = np.uint32(end + (s.depth[f.far[port]] < s.depth[v]))
        x.nearer_end[v] = end
    lengths[:] = 0
    written = 0
    for n, target in enumerate(targets):
        found = lengths[n]
        if f.owner[target] == f.owner[source]:
            paths = int(target != source and _entry(f, source, target) != 0)
            x.tails[0].out, x.tails[0].rest = target, -1
        else:
            paths = _search(f, steps, block, s, x, target, tie, found)
        if paths == TOO_HARD:
            x.taken[:] = False
            found[:] = 0
            found[0] = TOO_HARD
        for rank in range(paths):
            tail, start = np.int64(found[rank]), written
            while tail >= 0:
                if written == len(exits):
                    return NO_ROOM
                exits[written], tail = x.tails[tail].out, x.tails[tail].rest
                written += 1
            found[rank] = written - start
    return written


@_kernel
def allocate(f: Arrays, source: int, lengths: Array, exits: Array, result: Array) -> None:
    """The GMA allocation of each path that `select` wrote, hop by hop as `Preliminary` does it."""
    at = 0
    for n, length in enumerate(lengths):
        allocation, share, i = 0.0, 1.0, np.uint32(source)
        for hop in range(length):
            j = exits[at + hop]
            pair = _entry(f, i, j)
            allocation = pair * min(allocation / f.divergent[i], share) if hop else pair
            share, i = share * pair / f.convergent[j], f.peer[j]
        result[n] = allocation
        at += length
