"""Policies fitted to the paths that are used. Allocations stay plain GMA, so every guarantee still holds.

A switch counts the paths through each pair of its interfaces. The pair then gets its share of the count on
the busier of the two, which never exceeds a capacity. A reserve is spread over all allowed pairs, for backup
paths. Forbidden pairs stay forbidden, ceilings stay in force, and entries are whole bit/s.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..model import Hop, Network
from ..model.network import as_valid
from ..model.policy import Explicit, Proportional
from ..paths.choice import Choice, Floats
from ..paths.fabric import Fabric, flatten
from ..paths.survey import Survey
from ..units import is_finite

RESERVE = 0.1
ROUNDS = 2

_Whole = NDArray[np.int64]


def fit_to_routes(
    network: Network,
    routes: Iterable[Sequence[Hop]],
    weights: Iterable[float] | None = None,
    *,
    reserve: float = RESERVE,
) -> Network:
    """`network` with explicit policies fitted to `routes`, each of which counts as its weight (default 1).

    `reserve` is the share of each capacity that is kept for all allowed pairs alike.
    """
    fit = Fit(network, reserve)
    routes = list(routes)
    for route, weight in zip(routes, [1.0] * len(routes) if weights is None else weights, strict=True):
        fit.count_route(route, weight)
    return fit.network()


def fit_to_all_pairs(network: Network, *, reserve: float = RESERVE) -> Network:
    """`network` with explicit policies fitted to the `network.paths.k` paths of every pair of hosts."""
    fit = Fit(network, reserve)
    fit.count_all_pairs()
    return fit.network()


class Fit:
    """The count of paths through every pair of ports, and the policies that follow from it."""

    def __init__(self, network: Network, reserve: float = RESERVE) -> None:
        if not (is_finite(reserve) and 0 < reserve <= 1):
            raise InputError(f"the reserve must be above 0 and at most 1, not {reserve}")
        self._network, self._reserve = network, reserve
        self._fabric = fabric = flatten(network)
        first, owner = np.asarray(fabric.first, np.int64), np.asarray(fabric.owner)
        sizes = np.diff(first)
        self._starts = np.concatenate([[0], np.cumsum(sizes**2)])
        # As in a `Fabric` whose switches are all dense: the pair (i, j) is at `_row[i] + j`.
        self._row = self._starts[owner] + (np.arange(len(owner)) - first[owner]) * sizes[owner] - first[owner]
        self._counts = np.zeros(self._starts[-1])
        self._limits = np.array(list(_limits(network, fabric)), np.int64).reshape(-1, 2)

    def count_route(self, route: Sequence[Hop], weight: float) -> None:
        """Count one route `weight` times."""
        if not 0 <= weight < np.inf:
            raise InputError(f"a route's weight must be a number of at least 0, not {weight}")
        ports = self._fabric.ports
        for switch, in_port, out_port in route:
            self._counts[self._row[ports[switch, in_port]] + ports[switch, out_port]] += weight

    def count_all_pairs(
        self,
        survey: Callable[[Fabric, int], Survey] = Survey,
        advance: Callable[[int], object] = lambda sources: None,
    ) -> None:
        """Count the paths of all pairs of hosts, in `ROUNDS` rounds. `advance` hears of each source done.

        The first round counts every path once. The next selects again under the policies so far, and weighs a
        path by the inverse square root of its allocation, which lifts the smallest ones. (The plain inverse
        would give all to the few paths that a thin link keeps small anyway.)
        """
        k, hosts = self._network.paths.k, len(self._fabric.host_ports)
        # Far below an equal share of the thinnest link: a path under this gains no further weight.
        hopeless = max(1, self._limits.min(initial=2**62)) / (100 * k * max(1, hosts) ** 2)
        for done in range(ROUNDS):
            choices = survey(self.fabric() if done else self._fabric, k).choices()
            self._counts[:] = 0
            for choice in choices:
                self._count(choice, (choice.allocations_bps + hopeless) ** (-0.5 if done else 0))
                advance(1)

    def fabric(self) -> Fabric:
        """The fitted policies as arrays, at a fraction of the memory that `network` takes."""
        ports = len(self._row)
        table, divergent, convergent = np.empty_like(self._counts), np.empty(ports), np.empty(ports)
        for v, own, matrix in self._matrices():
            table[self._starts[v] : self._starts[v + 1]] = matrix.ravel()
            divergent[own], convergent[own] = matrix.sum(axis=1), matrix.sum(axis=0)
        ones = np.ones(ports).data
        return replace(
            self._fabric,
            dense=bytearray([1]) * len(self._fabric.dense),
            row=self._row.data,
            table=table.data,
            divergent=divergent.data,
            convergent=convergent.data,
            to_link=ones,
            to_host=ones,
            column=ones,
        )

    def network(self) -> Network:
        """The network with the fitted policies."""
        switches = []
        for v, own, matrix in self._matrices():
            names = [interface.name for interface in self._fabric.interfaces[own]]
            entries = {
                (a, b): rate
                for a, row in zip(names, matrix.tolist(), strict=True)
                for b, rate in zip(names, row, strict=True)
                if rate
            }
            switches.append(replace(self._network.switches[v], policy=Explicit(entries)))
        return as_valid(replace(self._network, switches=tuple(switches)))

    def _count(self, choice: Choice, weights: Floats) -> None:
        lengths = choice.lengths.ravel()
        entries = np.roll(np.asarray(self._fabric.peer)[choice.exits], 1)
        entries[(np.cumsum(lengths) - lengths)[lengths > 0]] = choice.source
        np.add.at(self._counts, self._row[entries] + choice.exits, np.repeat(weights.ravel(), lengths))

    def _matrices(self) -> Iterator[tuple[int, slice, _Whole]]:
        fabric = self._fabric
        for v, name in enumerate(fabric.switch_names):
            own = slice(fabric.first[v], fabric.first[v + 1])
            size = own.stop - own.start
            allowed = ~np.eye(size, dtype=bool)
            if fabric.dense[v] and size:
                start = fabric.row[own.start] + own.start
                allowed = np.reshape(fabric.table[start : start + size**2], (size, size)) > 0
            counts = self._counts[self._starts[v] : self._starts[v + 1]].reshape(size, size) * allowed
            incoming, outgoing = self._limits[own].T
            rates = _share_out(allowed * np.outer(incoming, outgoing.astype(float)), incoming, outgoing)
            if counts.any():
                rates = self._reserve * rates + (1 - self._reserve) * _share_out(counts, incoming, outgoing)
            matrix = _whole(rates, allowed, incoming, outgoing)
            if (matrix < allowed).any():
                raise InputError(f"switch {name}: a capacity is too small to be shared out in whole bit/s")
            yield v, own, matrix


def _limits(network: Network, fabric: Fabric) -> Iterator[tuple[int, int]]:
    """The most that each port's row and column may add up to."""
    for v, interface in zip(fabric.owner, fabric.interfaces, strict=True):
        policy = network.switches[v].policy
        share = policy.ceiling_of(interface.name) if isinstance(policy, Proportional) else 1
        yield int(interface.in_bps * share), int(interface.out_bps * share)


def _share_out(claims: Floats, incoming: _Whole, outgoing: _Whole) -> Floats:
    """Grant each claim its share of its row's capacity or of its column's, whichever is less."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        by_row = claims / claims.sum(axis=1, keepdims=True) * incoming[:, None]
        by_column = claims / claims.sum(axis=0) * outgoing
    return np.where(claims > 0, np.minimum(by_row, by_column), 0)


def _whole(rates: Floats, allowed: NDArray[np.bool_], incoming: _Whole, outgoing: _Whole) -> _Whole:
    """Whole numbers, at least 1 where allowed, whose sums are within the limits exactly."""
    matrix: _Whole = np.maximum((rates * (1 + 1e-14)).astype(np.int64), allowed)
    for lines, limits in ((matrix, incoming), (matrix.T, outgoing)):
        excess = lines.sum(axis=1) - limits
        for n in np.flatnonzero(excess > 0):
            lines[n, lines[n].argmax()] -= excess[n]
    return matrix
