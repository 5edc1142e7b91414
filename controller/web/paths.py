"""The paths in force, and what their meters on the switches say."""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...allocation.table.path_table import PathTable, crosses_border
from ...allocation.table.text import json_rows
from ...allocation.table.wiring import Array
from ...enforcement import SwitchState
from ...enforcement.ingress import path_cookies
from ...enforcement.rollout.holding import PathMeters
from ...enforcement.target_arrays import RowsBySwitch
from ..openflow import wire
from ..openflow.counters import meter_rates
from ..peering.installed import meters_by_cookie
from ..supervisor import Supervisor
from .domain import RoutesInForce
from .series import EVERY_SERIES, Series

Turn = Callable[[], AbstractContextManager[Any]]
_Piece = TypeVar("_Piece")
_MEASURED = ("meter_id", "installed_kbps", "passed_bytes", "dropped_bytes", "passed_bps", "dropped_bps")
_ROUTES_A_TURN = 500


class _Switch(NamedTuple):
    in_place: PathMeters
    loose: SwitchState
    counters: bytes
    earlier_counters: bytes


class PathsInForce:
    """A snapshot, which is quick to take under the supervisor's lock, and slow to read.

    Reading does each piece of its work inside `turn()`. A thread that ran freely would take the interpreter
    from the controller each time that it let go of it, and make a failover many times slower.
    """

    def __init__(self, supervisor: Supervisor, turn: Turn, series: Series = EVERY_SERIES) -> None:
        self.plan, self._turn, self._series = supervisor.rollout.target.plan, turn, series
        self._routes = RoutesInForce(supervisor.peers) if supervisor.peers else None
        self._switches = {
            dpid: _Switch(switch.holding.meters, switch.loose, session.counters, session.earlier_counters)
            for dpid, switch in supervisor.rollout.switches.items()
            if switch.in_reach and (session := supervisor.sessions.get(dpid))
        }

    @cached_property
    def table(self) -> PathTable:
        """The chosen paths between the network's own hosts."""
        table = self.plan.table
        chosen = self._series.chosen(table)
        if self._routes:
            chosen &= ~crosses_border(table)
        return table if chosen.all() else table.take(np.flatnonzero(chosen))

    def routes(self) -> Iterator[dict[str, Any]]:
        """A domain's routes from and to its borders, with what `measured` has for a path."""
        measured = {}
        for switch in self.plan.network.switches if self._routes else ():
            if held := self._switches.get(switch.dpid):
                counters = wire.decode_meter_counters(held.counters)
                for cookie, meter in meters_by_cookie(held.in_place, held.loose).items():
                    values = (*meter[:2], *counters.get(meter[0], ()))
                    measured[switch.name, cookie] = dict(zip(_MEASURED, values, strict=False))
        yield from filter(self._series.has_route, self._routes.routes(measured)) if self._routes else ()

    def measured(self) -> dict[str, Array]:
        """For each path, its meter's id and rate on the switch and its counters, masked where unknown."""
        table = self.table
        values = np.zeros((len(_MEASURED), len(table)), np.uint64)
        unknown = np.ones(values.shape, np.bool_)
        by_switch = RowsBySwitch(table)
        for index, dpid in enumerate(switch.dpid for switch in self.plan.network.switches):
            if dpid not in self._switches or not len(rows := by_switch.rows(index)):
                continue
            with self._turn():
                held = self._switches[dpid]
                meters = meters_by_cookie(held.in_place, held.loose)
                counters = wire.decode_meter_counters(held.counters)
                installed = [meters.get(cookie) for cookie in path_cookies(table.take(rows))]
                counted = [meter and counters.get(meter[0]) for meter in installed]
                rates = meter_rates(held.earlier_counters, held.counters)
                recent = [meter and rates.get(meter[0]) for meter in installed]
                for columns, found in (
                    (slice(0, 2), installed),
                    (slice(2, 4), counted),
                    (slice(4, 6), recent),
                ):
                    if known := [pair for pair in found if pair]:
                        places = rows[[bool(pair) for pair in found]]
                        values[columns, places], unknown[columns, places] = (
                            np.array(known, np.uint64).T[:2],
                            False,
                        )
        return {name: np.ma.array(values[n], mask=unknown[n]) for n, name in enumerate(_MEASURED)}

    def before_failures(self) -> Array:
        """For each path that failures have shrunk, its allocation without them. The others are masked."""
        table, usual = self.table, np.zeros(len(self.table))
        if intact := self.plan.intact and self.plan.intact.table:
            _, rows, intact_rows = np.intersect1d(table.slots, intact.slots, return_indices=True)
            usual[rows] = intact.allocation_bps[intact_rows]
        return np.ma.array(usual, mask=usual <= table.allocation_bps)

    def json(self) -> Iterator[str]:
        """The text of `/paths`, piece by piece."""
        yield '{"paths": ['
        table = self.table
        more = {"delay_bound_s": self.plan.delay_bounds_s(table), **self.measured()}
        yield from self.in_turns(json_rows(table, more))
        for key, rows in (
            (("routes", self.routes()), ("offers", self._routes.offers())) if self._routes else ()
        ):
            yield f'], "{key}": ['
            yield from self.in_turns(_json_pieces(rows))
        yield "]}"

    def in_turns(self, pieces: Iterator[_Piece]) -> Iterator[_Piece]:
        """`pieces`, each made in a turn of its own, and handed on outside it."""
        while True:
            with self._turn():
                piece = next(pieces, None)
            if piece is None:
                return
            yield piece


def batches(rows: Iterator[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    """Routes or offers, as many at a time as make one turn."""
    return iter(lambda: list(islice(rows, _ROUTES_A_TURN)), [])


def _json_pieces(rows: Iterator[dict[str, Any]]) -> Iterator[str]:
    return (", " * bool(n) + json.dumps(some)[1:-1] for n, some in enumerate(batches(rows)))
