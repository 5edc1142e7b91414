"""What became of each contract's traffic, added up over all the flows and meters that it has had.

A failover gives a path another meter, and a reload may rewrite one, which wipes its counters. So the switch
of a contract is also asked for them just before either.
"""

from collections.abc import Container, Hashable, Iterator, Mapping
from typing import NamedTuple

from ...allocation import Contract, Network
from ...enforcement import Flow, Layout, pipeline
from ...enforcement.pipeline.counting import delivery_flows
from ...enforcement.pipeline.matching import joined
from ...enforcement.rules import Match, match
from ..links import End
from ..openflow.counters import Amount, Count, Reading, Selection
from .delivery import ROUND_S


class Traffic(NamedTuple):
    """One contract's totals `since` a time. `unmarked` is all the best effort of its pair.

    `delivered` reached the last switch with its guarantee, while the receiver's port was up.
    """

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
    """The counters of one contract, which its code points tell from its pair's others.

    `follow` must be called first.
    """

    def __init__(self, now: float) -> None:
        self._since = now
        self._admitted, self._dropped, self._unmarked, self._delivered = (_Total() for _ in range(4))
        self._meters: set[int] = set()
        self._was_cut_off = False

    @property
    def traffic(self) -> Traffic:
        """The totals so far."""
        totals = self._admitted, self._dropped, self._unmarked, self._delivered
        return Traffic(self._since, *(total.amount for total in totals))

    def follow(self, network: Network, contract: Contract, layout: Layout) -> None:
        """Take the network in force, and the contract as it stands there."""
        src, dst, paths = (
            network.host_by_name[contract.src],
            network.host_by_name[contract.dst],
            network.paths,
        )
        self.first, last = (network.switch_by_name[host.switch].dpid for host in (src, dst))
        self._exit = last, dst.port
        self._dscps = paths.dscps_of(contract) if contract.dedicated else paths.dscp[: paths.k]
        towards = pipeline.destinations(src, dst)
        self._matches = {joined(to.as_("dst"), match(in_port=src.port)) for to in towards}
        self._delivering = {flow.key for flow in delivery_flows(network, src.name, dst.name, layout)}

    def selections(self) -> Iterator[Selection]:
        """The flows to ask the `first` switch for. Those of the last are among its counting flows."""
        for fields in self._matches:
            yield Selection(pipeline.PATH_COOKIE, fields)
            yield Selection(pipeline.BEST_EFFORT_COOKIE, fields)

    def read(self, readings: Mapping[int, Reading], down_hosts: Container[End], now: float) -> None:
        """Take in a round's readings, by datapath id."""
        running_s = now - self._since + ROUND_S  # A reload is noticed in the round after it.
        last = self._exit[0]
        # Nobody knows on which side of a port's change the frames between two readings came.
        arrives = not (self._was_cut_off or self._exit in down_hosts)
        self._was_cut_off = self._exit in down_hosts or (self._was_cut_off and last not in readings)
        if last in readings and last != self.first:
            flows = {flow: n for flow, n in readings[last].flows.items() if flow.key in self._delivering}
            own = {flow.key for flow in flows if arrives and self._is_own(flow)}
            self._delivered.add({flow.key: n for flow, n in flows.items()}, running_s, own)
        if not (first := readings.get(self.first)):
            return
        flows = {flow: n for flow, n in first.flows.items() if _without_dscp(flow.match) in self._matches}
        plain = (flow for flow in flows if flow.cookie == pipeline.BEST_EFFORT_COOKIE)
        self._unmarked.add({flow.key: flows[flow] for flow in plain}, running_s)
        # A meter that was given up counts once more. Later its id may be another path's.
        before, self._meters = (
            self._meters,
            {flow.meter for flow in flows if flow.meter and self._is_own(flow)},
        )
        ids = before | self._meters
        for meters in (*first.earlier_meters, first.meters):
            passed: dict[Hashable, Count] = {n: each.passed for n, each in meters.items()}
            self._admitted.add(passed, running_s, ids)
            self._dropped.add({n: each.dropped for n, each in meters.items()}, running_s, ids)
            if last == self.first:  # Within one switch, what is admitted is delivered.
                self._delivered.add(passed, running_s, ids if arrives else ())

    def _is_own(self, flow: Flow) -> bool:
        return any(name == "ip_dscp" and value in self._dscps for name, value, _ in flow.match)


def _without_dscp(fields: Match) -> Match:
    return tuple(field for field in fields if field[0] != "ip_dscp")
