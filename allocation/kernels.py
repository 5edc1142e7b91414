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
_Function = TypeVar("_Function", bound=Callable[..., Any])

NO_ROOM = -1
TOO_HARD = -2
UNREACHED = 2**30

# What crossing a link does to a walk, stored at the port of arrival, with the row terms of that port.
STEP = np.dtype([("usable", "f8"), ("share", "f8"), ("to_link", "f8"), ("to_host", "f8")])
# A walk, with both numbers already multiplied by `to_link`. Each switch has a linked list of them.
WALK = np.dtype([("usable", "f8"), ("share", "f8"), ("port", "u4"), ("length", "i4"), ("next", "i8")])
# A path's end: it leaves its first switch by `out` and goes on as `rest`.
TAIL = np.dtype([("per_usable", "f8"), ("per_share", "f8"), ("out", "u4"), ("links", "i4"), ("rest", "i8")])
# A tail that could be made by arriving at `rest` by `port`.
OFFER = np.dtype([("allocation", "f8"), ("port", "u4"), ("rest", "u4")])


class Arrays(NamedTuple):
    """The arrays of a `Fabric`. `far` is the switch at the other end of a port."""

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


class Sweep(NamedTuple):
    """What a sweep finds for each switch, and its scratch space."""

    depth: Array
    entry: Array
    head: Array
    to_host: Array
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
def _crossings(f: Arrays, s: Sweep, frontier: int, length: int, bottom_up: bool) -> int:
    """List the ports by which a walk may arrive after `length` links. No branch depends on the data."""
    depth, far, crossings = s.depth, f.far, s.crossings
    count = np.uint32(0)
    if bottom_up:
        for v in range(len(depth)):
            if depth[v] == UNREACHED:
                for port in range(f.first[v], f.first_host[v]):
                    crossings[count] = port
                    count = np.uint32(count + (depth[far[port]] != UNREACHED))
        return int(count)
    for v in s.frontier[:frontier]:
        for out in range(f.first[v], f.first_host[v]):
            crossings[count] = f.peer[out]
            if f.unrestricted:
                count = np.uint32(count + (depth[far[out]] >= length))
            else:
                count = np.uint32(count + (not s.used[out]))
    return int(count)


@_kernel
def sweep(f: Arrays, steps: Array, block: Array, s: Sweep, source: int) -> bool:
    """Find the best shortest walks from the host port `source`. False when `s.walks` is too small.

    Where no turn is forbidden, a switch is done once it is reached, and each level goes from the frontier
    outwards or from the unreached switches inwards, whichever looks at fewer ports (Beamer et al., 2012).
    Otherwise each port has a distance of its own.
    """
    depth, walks = s.depth, s.walks
    depth[:] = UNREACHED
    s.head[:] = -1
    s.queued[:] = 0
    s.to_host[:] = 0.0
    if not f.unrestricted:
        s.used[:] = False
    home = f.owner[source]
    depth[home], s.frontier[0], s.to_host[home] = 0, home, steps[source].to_host
    count = _keep(s, 0, home, source, 0, steps[source].to_link, steps[source].to_link, False)
    frontier, frontier_ports, ports_left, length = 1, 0, len(f.owner), 0
    while frontier:
        length += 1
        ports_left -= frontier_ports
        crossings = _crossings(f, s, frontier, length, f.unrestricted and ports_left < frontier_ports)
        frontier = frontier_ports = 0
        for port in s.crossings[:crossings]:
            v, w, step = f.owner[port], f.far[port], steps[port]
            if not f.unrestricted and (v == home or (depth[v] < length and block[s.entry[v]] != block[port])):
                continue
            at = s.head[w]
            while at >= 0:
                walk = walks[at]
                at = walk.next
                if not f.unrestricted and (walk.length != length - 1 or walk.port == f.peer[port]):
                    continue
                pair = f.table[f.row[walk.port] + f.peer[port]] if f.dense[w] else 1.0
                if pair == 0:
                    continue
                share = walk.share * pair * step.share
                usable = min(walk.usable * pair * step.usable, share)
                s.to_host[v] = max(s.to_host[v], usable * step.to_host)
                merge = f.unrestricted and not f.dense[v]
                count = _keep(s, count, v, port, length, usable * step.to_link, share * step.to_link, merge)
                if count == NO_ROOM:
                    return False
                if not f.unrestricted:
                    s.used[f.peer[port]] = True
                if s.queued[v] != length:
                    s.queued[v], s.entry[v], s.frontier[frontier] = length, port, v
                    depth[v] = min(depth[v], length)
                    frontier += 1
                    frontier_ports += f.first[v + 1] - f.first[v]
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
            best = s.to_host[v]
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
    made, paths, effort, length = 1, 0, 0, s.depth[f.owner[target]]
    limit = 2**20 + 64 * len(found) * len(f.owner)
    while length < UNREACHED:
        count, longer, old, visited = 0, UNREACHED, made, 0
        while visited < old or count:
            least = np.inf
            if visited < old:  # First ask the tails of shorter rounds what they offer at this length.
                tail, chosen = visited, -1
                visited += 1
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
                    new.out, new.links, new.rest = f.peer[port], rest.links + 1, tail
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
                if s.depth[v] == 0:
                    break
                if count + ports > len(offers) or effort > limit:
                    return TOO_HARD
                chosen = count
                count, further = _offer(f, steps, block, s, x, tail, length, count)
                longer = min(longer, further)
                while chosen < count and offers[chosen].allocation < least:
                    chosen += 1
                if chosen == count:
                    break
            _mark(f, x, tail, False)
            if paths == len(found):
                return paths
        length = longer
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
