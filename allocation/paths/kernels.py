"""The compiled twin of `search`: the same sweep and the same search, on arrays, without the GIL.

How it works
------------
All that GMA needs in order to extend a walk is two numbers. `share` is the walk's share of the last
convergent, and `usable` is what the next matrix entry is multiplied by to give the allocation. A longer path
grows with both, so a walk that another beats in both is of no use, and only the Pareto front is kept.

1. `sweep` goes out from one source, a level of switches at a time, as a breadth-first search does.

   Where no turn is forbidden, one walk nearly always has both the largest `usable` and the largest `share` of
   those that reach a switch. So a level is first crossed with maxima alone, its *peaks*, which takes no
   branch that depends on the data. If the largest product of the two numbers equals the product of the
   largest, one walk has both, and the peak is that walk. Otherwise the switch is *in doubt*, and only its
   walks are then extended one by one into a list. While they are several its peak stays zero, and its
   neighbours in the next level are in doubt too.

   There are three ways to find a level's peaks, with one result. *Outwards* picks out the frontier's links to
   unreached switches. *Broadside* crosses all the frontier's links, which is quicker where they are many.
   *Inwards* starts from the unreached switches, once they have few links left (Beamer et al., 2012).

   Where turns are forbidden, the port of arrival decides what may follow. Each port then has a distance and
   a front of its own, and every walk goes the slow way.

2. `best_allocations` reads the first path's allocation straight from the peaks. `cover` needs no more. No
   walk goes on from the last level, which in a dense graph has most of the links to cross, so there `_finish`
   works out the allocation alone.

3. `select` finds the paths themselves. It grows *tails* backwards from a destination. Joined to the sweep's
   walks, each way to lengthen a tail is an *offer* that says exactly what the whole path can come to. The
   search follows the best offer to the source, and is led astray only where that walk would visit a switch
   of the tail again. It takes all paths of one length before any of the next. A pair that needs too much
   effort is marked TOO_HARD, and left to the plain search.

4. `allocate` works out the allocation of each chosen path, in the same order of operations as `Preliminary`,
   so that both twins give the same floats.

Throughout, `net` is the network, `swept` is the sweep's result, and `scratch` is the search's memory.

The kernels allocate nothing. One that runs out of room says so, and `compiled` calls it again with more. They
share one file because numba's cache notices changes only in the file of the function that is called.
"""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from .jit import inlined, kernel

Array = NDArray[Any]
_Peak = tuple[float, float, float, float]

# numba compiles a kernel once more for each literal that it is called with. These make plain values of them.
_int, _bool = cast(type[int], np.int64), cast(type[bool], np.bool_)

NO_ROOM = -1
TOO_HARD = -2
UNREACHED = 2**30

# Going inwards reads memory in order, so it pays even when it looks at this many times more ports. The
# factor is a rule of thumb: it changes the speed, which benchmarks/paths.py shows, and never the result.
_INWARD_BIAS = 2
# Broadside reads the depth of every switch twice, so it takes a frontier with more ports than there are
# switches, and with this many for each of its own. A rule of thumb as well.
_BROADSIDE_PORTS = 8

# What crossing a link does to a walk, stored at the port of arrival, with the row terms of that port.
STEP = np.dtype([("usable", "f8"), ("share", "f8"), ("to_link", "f8"), ("to_host", "f8")])
# A walk, with both numbers already multiplied by `to_link`. Each switch has a linked list of them.
WALK = np.dtype([("usable", "f8"), ("share", "f8"), ("port", "u4"), ("length", "i4"), ("next", "i8")])
# The maxima over a switch's walks: of both numbers, of the allocation to a host (but for the host's column
# term), and of the product of the two numbers.
PEAK = np.dtype([("usable", "f8"), ("share", "f8"), ("to_host", "f8"), ("product", "f8")])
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
    doubted: Array
    crossings: Array


class Scratch(NamedTuple):
    """A search's scratch space. `nearer` lists each switch's ports towards the source, up to `nearer_end`."""

    tails: Array
    offers: Array
    taken: Array
    nearer: Array
    nearer_end: Array


@inlined
def _keep(
    swept: Sweep, count: int, switch: int, port: int, length: int, usable: float, share: float, merge: bool
) -> int:
    """Add a walk to the Pareto front of its port, or with `merge` of its switch. Returns the walks in use."""
    walks = swept.walks
    at, before, place = swept.head[switch], -1, -1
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
        walks[place].next = swept.head[switch]
        swept.head[switch] = place
    walk = walks[place]
    walk.usable, walk.share, walk.port, walk.length = usable, share, port, length
    return count


@kernel
def _unused_ports(net: Arrays, swept: Sweep, frontier: int) -> int:
    """List the frontier's ports that no walk has left by yet. No branch depends on the data."""
    count = np.uint32(0)
    for switch in swept.frontier[:frontier]:
        for out in range(net.first[switch], net.first_host[switch]):
            swept.crossings[count] = out
            count = np.uint32(count + (not swept.used[out]))
    return int(count)


@inlined
def _links(net: Arrays, switch: int) -> range:
    """A switch's ports towards other switches. Unsigned, as numba tests every signed index for its sign."""
    return range(np.uint64(net.first[switch]), np.uint64(net.first_host[switch]))


@kernel
def _list_level(swept: Sweep, depth: int, into: Array) -> int:
    """List the switches at one depth."""
    count = np.uint64(0)
    for switch in range(len(swept.depth)):
        into[count] = switch
        count += np.uint64(swept.depth[switch] == depth)
    return int(count)


@inlined
def _numbers(peak: Any) -> _Peak:
    return peak.usable, peak.share, peak.to_host, peak.product


@inlined
def _raised(peak: _Peak, before: _Peak, step: Any) -> _Peak:
    """The numbers of a `PEAK` once it has taken in the peak `before`, across one link."""
    share = before[1] * step.share
    usable = min(before[0] * step.usable, share)
    to_host, usable, share = usable * step.to_host, usable * step.to_link, share * step.to_link
    return max(peak[0], usable), max(peak[1], share), max(peak[2], to_host), max(peak[3], usable * share)


@inlined
def _raise_far_end(net: Arrays, steps: Array, swept: Sweep, out: int, far: int, before: _Peak) -> None:
    peak = swept.peaks[far]
    step = net.departures[out] if len(net.departures) else steps[net.peer[out]]
    peak.usable, peak.share, peak.to_host, peak.product = _raised(_numbers(peak), before, step)


@kernel
def _peaks_outwards(net: Arrays, steps: Array, swept: Sweep, frontier: int, length: int) -> int:
    """Find the next level's peaks from the frontier's links to it. Returns the size of the new frontier."""
    crossings = reached = np.uint64(0)
    for switch in swept.frontier[:frontier]:
        for out in _links(net, switch):
            swept.crossings[crossings] = out
            crossings += np.uint64(swept.depth[net.far[out]] == UNREACHED)
    for n in range(crossings):
        out = swept.crossings[n]
        switch = net.far[out]
        _raise_far_end(net, steps, swept, out, switch, _numbers(swept.peaks[net.owner[out]]))
        swept.frontier[reached] = switch
        reached += np.uint64(swept.depth[switch] == UNREACHED)
        swept.depth[switch] = length
    return int(reached)


@kernel
def _peaks_broadside(net: Arrays, steps: Array, swept: Sweep, frontier: int, length: int) -> int:
    """The same from all the frontier's ports. That spoils the two levels behind, which are put back after."""
    behind = swept.crossings[: _list_level(swept, length - 2, swept.crossings)]
    for level in (behind, swept.frontier[:frontier]):
        for switch in level:
            swept.staged[switch] = swept.peaks[switch]
    for switch in swept.frontier[:frontier]:
        before = _numbers(swept.staged[switch])
        for out in _links(net, switch):
            far = net.far[out]
            _raise_far_end(net, steps, swept, out, far, before)
            swept.depth[far] = length
    for switch in behind:
        swept.peaks[switch], swept.depth[switch] = swept.staged[switch], length - 2
    for switch in swept.frontier[:frontier]:
        swept.peaks[switch], swept.depth[switch] = swept.staged[switch], length - 1
    return _list_level(swept, length, swept.frontier)


@kernel
def _peaks_inwards(net: Arrays, steps: Array, swept: Sweep, unreached: Array, length: int) -> int:
    """The same from all ports of the unreached switches, whose own peaks are zero and so add nothing."""
    frontier = np.uint64(0)
    for switch in unreached:
        peak, nearest = (0.0, 0.0, 0.0, 0.0), np.int32(UNREACHED)
        for port in _links(net, switch):
            peak = _raised(peak, _numbers(swept.peaks[net.far[port]]), steps[port])
            nearest = min(nearest, swept.depth[net.far[port]])
        raised = swept.staged[frontier]
        raised.usable, raised.share, raised.to_host, raised.product = peak
        swept.frontier[frontier] = switch
        frontier += np.uint64(nearest < length)
    for n in range(frontier):
        switch = swept.frontier[n]
        swept.peaks[switch], swept.depth[switch] = swept.staged[n], length
    return int(frontier)


@inlined
def _to_host(walk: Any, step: Any) -> float:
    return float(min(walk.usable * step.usable, walk.share * step.share) * step.to_host)


@kernel
def _finish(net: Arrays, steps: Array, swept: Sweep, doubted: Array, unreached: Array) -> bool:
    """Cross the last level for `to_host` alone. `doubted` lists the frontier's switches that are in doubt.

    Returns False on meeting a host that this level may not reach, or a dense switch. What it has written by
    then is what the full crossing finds too.
    """
    for switch in doubted:
        if net.dense[switch]:
            return False
    for switch in doubted:
        for out in _links(net, switch):
            peak, at = swept.peaks[net.far[out]], swept.head[switch]
            while at >= 0 and swept.depth[net.far[out]] == UNREACHED:
                walk = swept.walks[at]
                peak.to_host, at = max(peak.to_host, _to_host(walk, steps[net.peer[out]])), walk.next
    for switch in unreached:
        if net.first_host[switch] == net.first[switch + 1]:
            continue
        best = swept.peaks[switch].to_host
        for port in _links(net, switch):
            best = max(best, _to_host(swept.peaks[net.far[port]], steps[port]))
        if best == 0 or net.dense[switch]:
            return False
        swept.peaks[switch].to_host = best
    return True


@kernel
def _spread_doubts(net: Arrays, swept: Sweep, doubted: Array, length: int) -> None:
    """A switch in doubt gave nothing to the peaks of the next level, so those next to it are in doubt too."""
    for switch in doubted:
        for out in _links(net, switch):
            if swept.depth[net.far[out]] == length:
                swept.peaks[net.far[out]].product = np.inf


@kernel
def _find_doubts(net: Arrays, swept: Sweep, frontier: int) -> tuple[int, int]:
    """List the frontier's switches whose peak is no walk. Returns their number, and the frontier's ports."""
    doubts, ports = 0, 0
    for switch in swept.frontier[:frontier]:
        peak = swept.peaks[switch]
        ports += net.first_host[switch] - net.first[switch]
        if peak.product != peak.usable * peak.share or net.dense[switch]:
            peak.usable = peak.share = peak.to_host = 0.0
            swept.doubted[doubts] = switch
            doubts += 1
    return doubts, ports + frontier


@inlined
def _list_peak(swept: Sweep, count: int, switch: int) -> int:
    """Give a reached switch that has no list of walks one, of its peak. Returns the walks in use."""
    if swept.head[switch] >= 0 or count == NO_ROOM:
        return count
    if count == len(swept.walks):
        return NO_ROOM
    peak, walk = swept.peaks[switch], swept.walks[count]
    walk.usable, walk.share, walk.length, walk.next = peak.usable, peak.share, swept.depth[switch], -1
    swept.head[switch] = count
    return count + 1


@kernel
def _ports_in_doubt(net: Arrays, swept: Sweep, doubts: int, length: int) -> int:
    """List the ports by which walks leave for the switches in doubt."""
    count = np.uint64(0)
    for switch in swept.doubted[:doubts]:
        for port in _links(net, switch):
            swept.crossings[count] = net.peer[port]
            count += np.uint64(swept.depth[net.far[port]] < length)
    return int(count)


@kernel
def _settle_doubts(net: Arrays, swept: Sweep, doubts: int) -> int:
    """Give a peak to each switch in doubt whose front came to one walk. Returns how many stay in doubt."""
    left = 0
    for switch in swept.doubted[:doubts]:
        peak, walk = swept.peaks[switch], swept.walks[swept.head[switch]]
        if walk.next < 0 and not net.dense[switch]:
            peak.usable, peak.share = walk.usable, walk.share
        else:
            swept.doubted[left] = switch
            left += 1
    return left


@kernel
def _cross_one_by_one(
    net: Arrays,
    steps: Array,
    block: Array,
    swept: Sweep,
    crossings: Array,
    length: int,
    count: int,
) -> tuple[int, int]:
    """Extend every walk and keep the Pareto fronts.

    Returns the size of the new frontier, which it lists only where turns are forbidden, and the walks in use.
    """
    frontier = 0
    for out in crossings:
        switch, port = net.far[out], net.peer[out]
        if not net.unrestricted and (
            swept.depth[switch] == 0
            or (swept.depth[switch] < length and block[swept.entry[switch]] != block[port])
        ):
            continue
        neighbour, step, peak = net.owner[out], steps[port], swept.peaks[switch]
        at = swept.head[neighbour]
        while at >= 0:
            walk = swept.walks[at]
            at = walk.next
            if not net.unrestricted and (walk.length != length - 1 or walk.port == out):
                continue
            pair = net.table[net.row[walk.port] + out] if net.dense[neighbour] else 1.0
            if pair == 0:
                continue
            share = walk.share * pair * step.share
            usable = min(walk.usable * pair * step.usable, share)
            peak.to_host = max(peak.to_host, usable * step.to_host)
            merge = net.unrestricted and not net.dense[switch]
            count = _keep(
                swept, count, switch, port, length, usable * step.to_link, share * step.to_link, merge
            )
            if count == NO_ROOM:
                return frontier, count
            if net.unrestricted:
                continue
            swept.used[out] = True
            if swept.queued[switch] != length:
                swept.queued[switch], swept.entry[switch], swept.frontier[frontier] = length, port, switch
                swept.depth[switch] = min(swept.depth[switch], length)
                frontier += 1
    return frontier, count


@kernel
def _start(net: Arrays, steps: Array, swept: Sweep, source: int) -> int:
    """Forget the last sweep, and make the source's switch the frontier. Returns the walks in use."""
    swept.depth[:], swept.head[:] = UNREACHED, -1
    for switch in range(len(swept.depth)):
        peak = swept.peaks[switch]
        peak.usable = peak.share = peak.to_host = peak.product = 0.0
    home, step = net.owner[source], steps[source]
    swept.depth[home], swept.frontier[0], swept.doubted[0] = 0, home, home
    swept.peaks[home].to_host = step.to_host
    return _keep(swept, 0, home, source, 0, step.to_link, step.to_link, False)


@kernel
def _sweep_switches(net: Arrays, steps: Array, swept: Sweep, source: int, hosts_only: bool) -> bool:
    """The sweep where no turn is forbidden. `hosts_only` asks just for what `best_allocations` reads."""
    count = _start(net, steps, swept, source)
    ports = _int(net.first_host[net.owner[source]] - net.first[net.owner[source]])
    frontier, doubts, length, ports_left = _int(1), _int(1), _int(0), len(net.owner)
    while frontier:
        doubts = _settle_doubts(net, swept, doubts)
        ports_left -= ports
        length += 1
        if ports_left < _INWARD_BIAS * ports:
            unreached = swept.crossings[: _list_level(swept, _int(UNREACHED), swept.crossings)]
            if hosts_only and _finish(net, steps, swept, swept.doubted[:doubts], unreached):
                break
            frontier = _peaks_inwards(net, steps, swept, unreached, length)
        elif ports > len(swept.depth) and ports > _BROADSIDE_PORTS * frontier:
            frontier = _peaks_broadside(net, steps, swept, frontier, length)
        else:
            frontier = _peaks_outwards(net, steps, swept, frontier, length)
        _spread_doubts(net, swept, swept.doubted[:doubts], length)
        doubts, ports = _find_doubts(net, swept, frontier)
        crossings = swept.crossings[: _ports_in_doubt(net, swept, doubts, length)]
        for out in crossings:
            count = _list_peak(swept, count, net.owner[out])
        if count != NO_ROOM:
            _, count = _cross_one_by_one(net, steps, net.owner, swept, crossings, length, count)
        if count == NO_ROOM:
            return False
    for switch in range(0 if hosts_only else len(swept.depth)):
        if swept.depth[switch] != UNREACHED:
            count = _list_peak(swept, count, switch)
    return count != NO_ROOM


@kernel
def sweep(net: Arrays, steps: Array, block: Array, swept: Sweep, source: int) -> bool:
    """Find the best shortest walks from the host port `source`. False when `swept.walks` is too small."""
    if net.unrestricted:
        return _sweep_switches(net, steps, swept, source, _bool(False))
    swept.used[:], swept.queued[:] = False, 0
    count, frontier, length = _start(net, steps, swept, source), _int(1), _int(0)
    while frontier and count != NO_ROOM:
        length += 1
        crossings = swept.crossings[: _unused_ports(net, swept, frontier)]
        frontier, count = _cross_one_by_one(net, steps, block, swept, crossings, length, count)
    return count != NO_ROOM


@kernel
def best_allocations(
    net: Arrays,
    steps: Array,
    swept: Sweep,
    sources: Array,
    targets: Array,
    owners: Array,
    columns: Array,
    result: Array,
) -> bool:
    """Fill `result[source, target]` with the first path's allocation. Only where no turn is forbidden.

    `owners` and `columns` are those of the targets, side by side so that they stay in the processor's cache.
    """
    for n in range(len(sources)):
        source = sources[n]
        if not _sweep_switches(net, steps, swept, _int(source), _bool(True)):
            return False
        for column in range(len(targets)):
            target, switch = targets[column], owners[column]
            best = swept.peaks[switch].to_host
            if net.dense[switch]:
                best, at = 0.0, swept.head[switch]
                while at >= 0:
                    walk = swept.walks[at]
                    best, at = max(best, walk.usable * net.table[net.row[walk.port] + target]), walk.next
            result[n, column] = best * columns[column] if target != source else 0.0
    return True


@inlined
def _factors(net: Arrays, step: Any, port: int, tail: Any) -> tuple[float, float]:
    """`per_usable` and `per_share` of the tail that arrives at `tail` by `port`."""
    pair = step.to_link if tail.links else step.to_host
    if net.dense[net.owner[port]]:
        pair *= net.table[net.row[port] + tail.out]
    return pair * tail.per_usable * step.usable, pair * min(tail.per_usable, tail.per_share) * step.share


@inlined
def _offer(
    net: Arrays,
    steps: Array,
    block: Array,
    swept: Sweep,
    scratch: Scratch,
    rest: int,
    length: int,
    count: int,
) -> tuple[int, int]:
    """Offer each way into tail `rest` that makes a path of `length` links. The tail's switches are marked.

    Returns the number of offers, and a length up to which the tail has no further ones.
    """
    tail = scratch.tails[rest]
    switch, before = net.owner[tail.out], length - tail.links - 1
    nearer_only = net.unrestricted and before < swept.depth[switch]
    longer = length + 1 if nearer_only else UNREACHED
    for n in range(net.first[switch], scratch.nearer_end[switch] if nearer_only else net.first_host[switch]):
        port = scratch.nearer[n] if nearer_only else n
        neighbour = net.far[port]
        if not nearer_only:
            if (
                block[port] != block[swept.entry[switch]]
                or scratch.taken[neighbour]
                or (net.unrestricted and swept.depth[neighbour] < before)
            ):
                continue
            if not net.unrestricted and net.dense[switch] and net.table[net.row[port] + tail.out] == 0:
                continue
            if swept.depth[neighbour] > before:
                longer = min(longer, swept.depth[neighbour] + tail.links + 1)
                continue
        elif scratch.taken[neighbour]:
            continue
        per_usable, per_share = _factors(net, steps[port], port, tail)
        shortest, best, at = UNREACHED, 0.0, swept.head[neighbour]
        while at >= 0:  # The list runs from the longest walks to the shortest.
            walk = swept.walks[at]
            at = walk.next
            pair = net.table[net.row[walk.port] + net.peer[port]] if net.dense[neighbour] else 1.0
            if net.unrestricted or (pair != 0 and walk.port != net.peer[port]):
                worth = min(walk.usable * per_usable, walk.share * per_share) * pair
                best = max(best, worth) if walk.length == shortest else worth
                shortest = walk.length
        if shortest == before:
            offer = scratch.offers[count]
            offer.allocation, offer.port, offer.rest = best, port, rest
            count += 1
        elif shortest > before:
            longer = min(longer, shortest + tail.links + 1)
    return count, longer


@inlined
def _mark(net: Arrays, scratch: Scratch, tail: int, taken: bool) -> None:
    while tail >= 0:
        scratch.taken[net.owner[scratch.tails[tail].out]] = taken
        tail = scratch.tails[tail].rest


@kernel
def _has_lower_ports(net: Arrays, tails: Array, one: Any, other: Any) -> bool:
    mine, theirs, my_port, their_port = np.int64(one.rest), np.int64(other.rest), one.port, other.port
    while mine != theirs:
        if tails[mine].links >= tails[theirs].links:
            mine, my_port = tails[mine].rest, net.peer[tails[mine].out]
        else:
            theirs, their_port = tails[theirs].rest, net.peer[tails[theirs].out]
    return bool(my_port < their_port)


@inlined
def _pick(net: Arrays, scratch: Scratch, count: int, tie: float) -> tuple[int, float]:
    """The best offer, and the least allocation that ties with it."""
    offers = scratch.offers
    most = 0.0
    for n in range(count):
        most = max(most, offers[n].allocation)
    least, chosen = most * (1 - tie), -1
    for n in range(count):
        if offers[n].allocation >= least and (
            chosen < 0 or _has_lower_ports(net, scratch.tails, offers[n], offers[chosen])
        ):
            chosen = n
    return chosen, least


@inlined
def _search(
    net: Arrays,
    steps: Array,
    block: Array,
    swept: Sweep,
    scratch: Scratch,
    target: int,
    tie: float,
    found: Array,
) -> int:
    """Put the best whole paths to `target` in `found`, as tails. Returns their number, or TOO_HARD."""
    tails, offers = scratch.tails, scratch.offers
    root = tails[0]
    root.per_usable, root.per_share, root.out, root.links, root.rest = 1.0, 1.0, target, 0, -1
    root.due = 0
    made, paths, effort, length = 1, 0, 0, swept.depth[net.owner[target]]
    # Ports looked at: some milliseconds, plus 64 sweeps' worth for each path. Past that the plain search,
    # which can sweep again, is the better bet. Either finds the same paths.
    limit = 2**20 + 64 * len(found) * len(net.owner)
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
                chosen, least = _pick(net, scratch, count, tie)
                tail = offers[chosen].rest
                effort += count
            _mark(net, scratch, tail, True)
            while True:  # Follow the chosen offer to the source, for as long as it keeps its promise.
                if chosen >= 0:
                    if made == len(tails):
                        return TOO_HARD
                    port, rest, new = offers[chosen].port, tails[tail], tails[made]
                    count -= 1
                    offers[chosen] = offers[count]
                    new.per_usable, new.per_share = _factors(net, steps[port], port, rest)
                    new.out, new.links, new.rest, new.due = net.peer[port], rest.links + 1, tail, UNREACHED
                    tail = made
                    made += 1
                    scratch.taken[net.far[port]] = True
                    if new.links == length:
                        found[paths] = tail
                        paths += 1
                        break
                switch = net.owner[tails[tail].out]
                ports = net.first_host[switch] - net.first[switch]
                effort += ports + tails[tail].links
                if count + ports > len(offers) or effort > limit:
                    return TOO_HARD
                chosen = count
                count, due = _offer(net, steps, block, swept, scratch, tail, length, count)
                tails[tail].due, longer = due, min(longer, due)
                while chosen < count and offers[chosen].allocation < least:
                    chosen += 1
                if chosen == count:
                    break
            _mark(net, scratch, tail, False)
            if paths == len(found):
                return paths
        length, effort = longer, effort + old
    return paths


@inlined
def _entry(net: Arrays, entering: int | np.uint32, leaving: int) -> float:
    product = (net.to_host[entering] if net.peer[leaving] == leaving else net.to_link[entering]) * net.column[
        leaving
    ]
    return float(
        product * net.table[net.row[entering] + leaving] if net.dense[net.owner[entering]] else product
    )


@kernel
def select(
    net: Arrays,
    steps: Array,
    block: Array,
    swept: Sweep,
    scratch: Scratch,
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
    for switch in range(len(swept.depth) if net.unrestricted else 0):
        end = net.first[switch]
        for port in range(net.first[switch], net.first_host[switch]):
            scratch.nearer[end] = port
            end = np.uint32(end + (swept.depth[net.far[port]] < swept.depth[switch]))
        scratch.nearer_end[switch] = end
        if end > net.first[switch]:
            swept.entry[switch] = scratch.nearer[net.first[switch]]
    lengths[:] = 0
    written = 0
    for n, target in enumerate(targets):
        found = lengths[n]
        if net.owner[target] == net.owner[source]:
            paths = int(target != source and _entry(net, source, target) != 0)
            scratch.tails[0].out, scratch.tails[0].rest = target, -1
        else:
            paths = _search(net, steps, block, swept, scratch, target, tie, found)
        if paths == TOO_HARD:
            scratch.taken[:] = False
            found[:] = 0
            found[0] = TOO_HARD
        for rank in range(paths):
            tail, start = np.int64(found[rank]), written
            while tail >= 0:
                if written == len(exits):
                    return NO_ROOM
                exits[written], tail = scratch.tails[tail].out, scratch.tails[tail].rest
                written += 1
            found[rank] = written - start
    return written


@kernel
def allocate(net: Arrays, source: int, lengths: Array, exits: Array, result: Array) -> None:
    """The GMA allocation of each path that `select` wrote, hop by hop as `Preliminary` does it."""
    at = 0
    for n, length in enumerate(lengths):
        allocation, share, entering = 0.0, 1.0, np.uint32(source)
        for hop in range(length):
            leaving = exits[at + hop]
            pair = _entry(net, entering, leaving)
            allocation = pair * min(allocation / net.divergent[entering], share) if hop else pair
            share, entering = share * pair / net.convergent[leaving], net.peer[leaving]
        result[n] = allocation
        at += length
