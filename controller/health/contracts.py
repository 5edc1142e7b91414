"""What became of each contract's traffic, added up over all the flows and meters that it has had.

A failover gives a path another meter, and a reload may rewrite one, which wipes its counters. So the switch
of a contract is also asked for them just before either.
"""

from collections.abc import Container, Hashable, Iterator, Mapping
from typing import NamedTuple

from ...allocation import Network
from ...enforcement import Layout, pipeline
from ...enforcement.pipeline.counting import delivery_flows
from ...enforcement.pipeline.matching import joined
from ...enforcement.rules import Match, match
from ..openflow.counters import Amount, Count, Reading, Selection
from .delivery import ROUND_S


class Traffic(NamedTuple):
    """One pair's totals `since` a time. `delivered` reached the last switch with its guarantee."""

    since: float
    admitted: Amount = Amount()
    dropped: Amount = Amount()
    unmarked: Amount = Amount()
    delivered: Amount = Amount()


class _Total:
    """The sum of counters that come, go and start again."""

    def __init__(self) -> None:
        self.amount = Amount()
        self._last: Mapping[Hashable, Count] | None = None

    def add(
        self, counts: Mapping[Hashable, Count], running_s: float, own: Container[Hashable] | None = None
    ) -> None:
        """Add how far the `own` counters, or all, have risen.

        Of those in the first reading, any that is older than `running_s` counts only from now on.
        """
        if self._last is None:
            self._last = {key: count for key, count in counts.items() if count.age_s > running_s}
        for key, count in counts.items():
            last = self._last.get(key)
            if last is None or count.frames < last.frames:
                last = Count(0, 0, 0)
            if own is None or key in own:
                frames, size = self.amount
                self.amount = Amount(
                    frames + count.frames - last.frames, size + max(0, count.bytes - last.bytes)
                )
        self._last = counts


class Account:
    """The counters of one pair of hosts. `follow` must be called first."""

    def __init__(self, src: str, dst: str, now: float) -> None:
        self._src, self._dst, self._since = src, dst, now
        self._admitted, self._dropped, self._unmarked, self._delivered = (_Total() for _ in range(4))
        self._meters: set[int] = set()

    @property
    def traffic(self) -> Traffic:
        """The totals so far. Within one switch, what is admitted is delivered."""
        delivered = self._admitted if self.first == self._last else self._delivered
        totals = self._admitted, self._dropped, self._unmarked, delivered
        return Traffic(self._since, *(total.amount for total in totals))

    def follow(self, network: Network, layout: Layout) -> None:
        """Take the network in force."""
        src, dst = network.host_by_name[self._src], network.host_by_name[self._dst]
        self.first, self._last = (network.switch_by_name[host.switch].dpid for host in (src, dst))
        towards = pipeline.destinations(src, dst)
        self._matches = {joined(to.as_("dst"), match(in_port=src.port)) for to in towards}
        self._delivering = {flow.key for flow in delivery_flows(network, self._src, self._dst, layout)}

    def selections(self) -> Iterator[Selection]:
        """The flows to ask the `first` switch for. Those of the last are among its counting flows."""
        for fields in self._matches:
            yield Selection(pipeline.PATH_COOKIE, fields)
            yield Selection(pipeline.BEST_EFFORT_COOKIE, fields)

    def read(self, readings: Mapping[int, Reading], now: float) -> None:
        """Take in a round's readings, by datapath id."""
        running_s = now - self._since + ROUND_S  # A reload is noticed in the round after it.
        if last := readings.get(self._last):
            counts = last.flows.items()
            self._delivered.add({f.key: n for f, n in counts if f.key in self._delivering}, running_s)
        if not (first := readings.get(self.first)):
            return
        own = {flow: n for flow, n in first.flows.items() if _without_dscp(flow.match) in self._matches}
        plain = (flow for flow in own if flow.cookie == pipeline.BEST_EFFORT_COOKIE)
        self._unmarked.add({flow.key: own[flow] for flow in plain}, running_s)
        # A meter that was given up counts once more. Later its id may be another path's.
        before, self._meters = self._meters, {flow.meter for flow in own if flow.meter}
        for meters in (*first.earlier_meters, first.meters):
            self._admitted.add(
                {n: each.passed for n, each in meters.items()}, running_s, before | self._meters
            )
            self._dropped.add(
                {n: each.dropped for n, each in meters.items()}, running_s, before | self._meters
            )


def _without_dscp(fields: Match) -> Match:
    return tuple(field for field in fields if field[0] != "ip_dscp")
