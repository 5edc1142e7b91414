"""All turns of a network in one array, the limits on their entries, and the way back to policies.

A turn leads from one port of a switch to another, and has one matrix entry. Whatever a fit proposes goes
through `Turns.whole`, so forbidden turns stay forbidden, and capacities, ceilings and lanes hold in
whole bit/s.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..model import Network
from ..model.network import as_valid, taken_by_lanes
from ..model.policy import Explicit, room
from ..paths.choice import Choice, Floats
from ..paths.fabric import Fabric
from ..table.wiring import wiring_of
from ..units import is_finite

RESERVE = 0.1

Whole = NDArray[np.int64]


class Turns:
    """Ports are numbered as in `original`, and the turn from port i to port j has the number `row[i] + j`.

    `incoming` and `outgoing` are the most that each port's row and column may add up to. `even` shares them
    among the allowed turns in proportion to capacity, and every turn keeps the share `reserve` of that.
    """

    def __init__(self, network: Network, reserve: float = RESERVE) -> None:
        if not (is_finite(reserve) and 0 < reserve <= 1):
            raise InputError(f"the reserve must be above 0 and at most 1, not {reserve}")
        self.source, self.reserve = network, float(reserve)
        self.original = fabric = wiring_of(network).fabric
        first, owner = np.asarray(fabric.first, np.int64), np.asarray(fabric.owner)
        sizes = np.diff(first)
        self._starts = np.concatenate([[0], np.cumsum(sizes**2)])
        self._row_starts = self._starts[owner] + (np.arange(len(owner)) - first[owner]) * sizes[owner]
        self.row = self._row_starts - first[owner]
        self.incoming, self.outgoing = np.array(list(_limits(network, fabric)), np.int64).reshape(-1, 2).T
        self.even = np.zeros(self._starts[-1])
        for switch, own, even in self.blocks(self.even):
            allowed = ~np.eye(len(even), dtype=bool)
            if fabric.dense[switch] and len(even):
                start = fabric.row[own.start] + own.start
                allowed = np.reshape(fabric.table[start : start + even.size], even.shape) > 0
            claims = allowed * np.outer(self.incoming[own], self.outgoing[own].astype(float))
            even[:] = self.share_out(claims, own)
            if (allowed & (even == 0)).any():
                raise self._too_small(switch)

    def blocks(self, entries: Floats) -> Iterator[tuple[int, slice, Floats]]:
        """Each switch's number, its ports, and a view of its part of `entries` as a matrix."""
        first = self.original.first
        for switch in range(len(first) - 1):
            size = first[switch + 1] - first[switch]
            matrix = entries[self._starts[switch] : self._starts[switch + 1]].reshape(size, size)
            yield switch, slice(first[switch], first[switch + 1]), matrix

    def ends(self, turns: Whole) -> tuple[Whole, Whole]:
        """The ports that these turns come from, and those that they lead to."""
        entry_ports = np.searchsorted(self._row_starts, turns, "right") - 1
        return entry_ports, turns - self.row[entry_ports]

    def taken(self, choice: Choice) -> Whole:
        """The turns of the chosen paths, one path after another."""
        lengths = choice.lengths.ravel()
        entry_ports = np.roll(np.asarray(self.original.peer)[choice.exits], 1)
        entry_ports[(np.cumsum(lengths) - lengths)[lengths > 0]] = choice.source
        turns: Whole = self.row[entry_ports] + choice.exits
        return turns

    def reserved(self) -> Floats:
        """The least that each turn keeps, in whole bit/s."""
        least: Floats = np.maximum(np.floor(self.reserve * self.even), self.even > 0)
        return least

    def sums(self, entries: Floats) -> tuple[Floats, Floats]:
        """The divergent and the convergent of every port."""
        divergent, convergent = np.empty((2, len(self.row)))
        for _, own, matrix in self.blocks(entries):
            divergent[own], convergent[own] = matrix.sum(axis=1), matrix.sum(axis=0)
        return divergent, convergent

    def share_out(self, claims: Floats, own: slice) -> Floats:
        """Grant each claim on a switch its share of its row's limit or of its column's, whichever is less."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            by_row = claims / claims.sum(axis=1, keepdims=True) * self.incoming[own, None]
            by_column = claims / claims.sum(axis=0) * self.outgoing[own]
        return np.where(claims > 0, np.minimum(by_row, by_column), 0)

    def whole(self, entries: Floats) -> Iterator[tuple[int, slice, Whole]]:
        """As `blocks`, in whole numbers, at least 1 where allowed, with sums within the limits exactly."""
        for (switch, own, rates), (_, _, even) in zip(
            self.blocks(entries), self.blocks(self.even), strict=True
        ):
            allowed = even > 0
            matrix = np.maximum((rates * (1 + 1e-14)).astype(np.int64), 1) * allowed
            for lines, limits in ((matrix, self.incoming[own]), (matrix.T, self.outgoing[own])):
                excess = lines.sum(axis=1) - limits
                for line in np.flatnonzero(excess > 0):
                    lines[line, lines[line].argmax()] -= excess[line]
            if (matrix < allowed).any():
                raise self._too_small(switch)
            yield switch, own, matrix

    def entries_of(self, network: Network) -> Floats:
        """The entries of `network`, which must have the same ports."""
        fabric, entries = wiring_of(network).fabric, np.empty_like(self.even)
        is_host = np.asarray(fabric.peer) == np.arange(len(fabric.peer))
        to_host, to_link, column = map(np.asarray, (fabric.to_host, fabric.to_link, fabric.column))
        for switch, own, matrix in self.blocks(entries):
            matrix[:] = np.where(is_host[own], to_host[own, None], to_link[own, None]) * column[own]
            if fabric.dense[switch] and len(matrix):
                start = fabric.row[own.start] + own.start
                matrix *= np.reshape(fabric.table[start : start + matrix.size], matrix.shape)
            np.fill_diagonal(matrix, 0)
        return entries

    def fabric(self, entries: Floats) -> Fabric:
        """These policies as arrays, at a fraction of the memory that `network` takes."""
        table = np.empty_like(entries)
        for switch, _, matrix in self.whole(entries):
            table[self._starts[switch] : self._starts[switch + 1]] = matrix.ravel()
        divergent, convergent = self.sums(table)
        ones = np.ones(len(self.row)).data
        return replace(
            self.original,
            dense=bytearray([1]) * len(self.original.dense),
            row=self.row.data,
            table=table.data,
            divergent=divergent.data,
            convergent=convergent.data,
            to_link=ones,
            to_host=ones,
            column=ones,
        )

    def network(self, entries: Floats) -> Network:
        """The network with these policies."""
        switches = []
        for switch, own, matrix in self.whole(entries):
            names = [interface.name for interface in self.original.interfaces[own]]
            rates = {
                (incoming, outgoing): rate
                for incoming, row in zip(names, matrix.tolist(), strict=True)
                for outgoing, rate in zip(names, row, strict=True)
                if rate
            }
            switches.append(replace(self.source.switches[switch], policy=Explicit(rates)))
        return as_valid(replace(self.source, switches=tuple(switches)))

    def _too_small(self, switch: int) -> InputError:
        name = self.original.switch_names[switch]
        return InputError(f"switch {name}: a capacity is too small to be shared out in whole bit/s")


def _limits(network: Network, fabric: Fabric) -> Iterator[tuple[int, int]]:
    for switch, interface in zip(fabric.owner, fabric.interfaces, strict=True):
        name, policy = network.switches[switch].name, network.switches[switch].policy
        incoming, outgoing = room(policy, interface, taken_by_lanes(network, name))
        yield int(incoming), int(outgoing)
