"""What the pairs of a plan would get from schemes that know all of them: the yardsticks for GMA.

GMA sees one path's switches and nothing else. Equal shares need to count the paths on each link, max-min
fairness needs the whole network, and the multi-commodity flow also splits a pair over any routes it likes.
All three leave the policies aside, and use the links' whole capacity, hosts' links included.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_array, coo_array, csr_array, eye_array, kron

from .errors import MachineError
from .table.path_table import PathTable
from .table.wiring import Array


def equal_shares(table: PathTable) -> Array:
    """Each path's rate if every link is divided equally among its paths, and a path gets its least share."""
    crossings = _crossings(table)
    shares = table.wiring.capacity_bps / np.maximum(crossings.sum(axis=0), 1)
    rates: Array = np.minimum.reduceat(shares[crossings.indices], crossings.indptr[:-1])
    return rates


def max_min_fair(table: PathTable) -> Array:
    """Each path's rate by progressive filling: all rise together, and each stops at a full link."""
    crossings, rates = _crossings(table), np.zeros(len(table))
    users, left = crossings.T.tocsr(), table.wiring.capacity_bps.copy()
    rising = crossings.sum(axis=0)
    while rising.any():
        shares = np.where(rising > 0, left / np.maximum(rising, 1), np.inf)
        full = shares.argmin()
        stopped = users.indices[users.indptr[full] : users.indptr[full + 1]]
        stopped = stopped[rates[stopped] == 0]
        rates[stopped] = shares[full]
        leaving = crossings[stopped].sum(axis=0)
        rising, left = rising - leaving, left - leaving * shares[full]
    return rates


def _crossings(table: PathTable) -> csr_array:
    """A row for each path, with a 1 for each outlet that it crosses."""
    outlets = np.insert(table.exits.astype(np.int64), table.offsets[:-1], len(table.wiring.owner) + table.src)
    starts = table.offsets + np.arange(len(table) + 1)
    return csr_array((np.ones(len(outlets)), outlets, starts), (len(table), len(table.wiring.capacity_bps)))


class OptimalFlow:
    """The multi-commodity flow between the pairs of a table, as a linear program for HiGHS.

    All pairs from one switch are one commodity, so there is an unknown for each such switch and each
    direction of each link. `size` is their number.
    """

    def __init__(self, table: PathTable) -> None:
        self._wiring = wiring = table.wiring
        self._src, self._dst = np.divmod(np.unique(table.pairs), len(wiring.host_port))
        self._homes = wiring.owner[wiring.host_port].astype(np.int64)
        self._sources, self._commodity = np.unique(self._homes[self._src], return_inverse=True)
        self._arcs = np.flatnonzero(wiring.link >= 0)
        self.size = len(self._sources) * len(self._arcs)

    def smallest_bps(self) -> float:
        """The most that all pairs can have at once."""
        return float(self._solve(csr_array(np.ones((len(self._src), 1))), 0.0)[0])

    def rates_bps(self) -> Array:
        """Each pair's rate in a flow that gives all `smallest_bps`, and has the largest total of those."""
        least_bps = self.smallest_bps()
        # The solver's own tolerance may have put that a hair above what is feasible.
        rates = self._solve(eye_array(len(self._src)), least_bps * (1 - 1e-10))
        return rates.clip(least_bps)

    def _solve(self, pairs: csr_array, least_bps: float) -> Array:
        """Raise the sum of some rates. `pairs` has a column for each, with a 1 for the pairs that get it."""
        wiring, arcs, switches = self._wiring, self._arcs, len(self._wiring.network.switches)
        hosts, sources = len(wiring.host_port), len(self._sources)
        tails, heads = wiring.owner[arcs], wiring.owner[wiring.peer[arcs]]
        first = self._commodity * switches
        ends = (_ones(first + self._homes[end], sources * switches) for end in (self._src, self._dst))
        moved = kron(eye_array(sources), _ones(heads, switches) - _ones(tails, switches))
        balance = block_array([[moved, (next(ends) - next(ends)) @ pairs]])
        loads = block_array(
            [
                [kron(np.ones((1, sources)), eye_array(len(arcs))), None],
                [None, _ones(self._dst, hosts) @ pairs],
                [None, _ones(self._src, hosts) @ pairs],
            ]
        )
        outlets = np.concatenate([arcs, wiring.host_port, len(wiring.owner) + np.arange(hosts)])
        capacities = wiring.capacity_bps[outlets]
        # The solver's tolerances are absolute, so rates are measured in about what the weakest pair gets.
        unit = least_bps or capacities.min() / hosts
        is_rate = np.arange(loads.shape[1]) >= self.size
        bounds = np.stack([is_rate * least_bps / unit, np.full(len(is_rate), np.inf)], axis=1)
        zeros = np.zeros(balance.shape[0])
        found = linprog(-1.0 * is_rate, loads, capacities / unit, balance, zeros, bounds, "highs-ds")
        if not found.success:
            raise MachineError(f"the solver found no optimal flow: {found.message}")
        rates: Array = found.x[self.size :] * unit
        return rates


def _ones(rows: Array, height: int) -> coo_array:
    """A matrix with one 1 in each column, in these rows."""
    return coo_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (height, len(rows)))
