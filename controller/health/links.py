"""The guaranteed frames that each link is given and delivers, from the counters at its two ends.

What arrives is counted by the admitting flows. What is given is counted by one flow for the packets in
transit, and by the meters of the paths that begin there: a flow behind a meter also counts what the meter
drops.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

from ...allocation import Network
from ...enforcement import Flow
from ...enforcement.pipeline import KIND_MASK, PATH_COOKIE, in_port
from ...enforcement.pipeline.counting import sent_cookie
from ...enforcement.pipeline.repair import out_port
from ...enforcement.pipeline.tables import ADMIT_COOKIE, COUNT_COOKIE
from ..links import End, link_ends
from ..openflow.counters import Amount, Reading, Selection
from .delivery import Direction, Sample


class Way(NamedTuple):
    """One direction of the link with this index."""

    link: int
    far: End
    delivery: Direction


class _Exits(NamedTuple):
    """The meters whose paths leave by each port, as of one version of a switch's `rules`."""

    rules: Hashable
    meters: Mapping[int | None, set[int]]


class Links:
    """`ways` go by their sending port, and switches by datapath id. `follow` must be called first."""

    def __init__(self) -> None:
        self.ways: dict[End, Way] = {}
        self._exits: dict[int, _Exits] = {}
        self._asked: dict[int, Hashable] = {}
        self._sending: set[int] = set()
        self._admitted: dict[int, Mapping[int | None, Mapping[Flow, int]]] = {}

    def follow(self, network: Network) -> None:
        """Take the network in force. Links that stay keep their counts."""
        self._network, before, self.ways = network, self.ways, {}
        for index, link in enumerate(network.links):
            a, b = link_ends(network, link)
            for near, far in ((a, b), (b, a)):
                stays = near in before and before[near].far == far
                self.ways[near] = Way(index, far, before[near].delivery if stays else Direction())

    def selections(self, dpid: int, rules: Hashable) -> list[Selection]:
        """The flows to ask a switch for. `rules` stands for the version of all that it holds.

        The paths' own flows are many, and are needed only once for each version of the rules.
        """
        self._asked.pop(dpid, None)
        is_known = dpid in self._exits and self._exits[dpid].rules == rules
        if dpid in self._sending and not is_known:
            self._asked[dpid] = rules
        return list(map(Selection, (COUNT_COOKIE, ADMIT_COOKIE, *[PATH_COOKIE] * (dpid in self._asked))))

    def read(
        self, readings: Mapping[int, Reading], excused: Collection[int], now: float
    ) -> tuple[dict[End, Amount], bool]:
        """Take in a round. Returns what each link has been given, and whether any guaranteed frame has moved.

        The `excused` links may lose frames for reasons that are known.
        """
        given, has_moved = dict[End, Amount](), False
        for dpid, reading in readings.items():
            admitted: defaultdict[int | None, dict[Flow, int]] = defaultdict(dict)
            for flow, count in reading.flows.items():
                if flow.cookie & KIND_MASK == ADMIT_COOKIE:
                    admitted[in_port(flow)][flow] = count.frames
            has_moved |= admitted != self._admitted.get(dpid)
            self._admitted[dpid] = dict(admitted)
            given |= self._given(dpid, reading)
        for end, (link, (far, far_port), delivery) in self.ways.items():
            if link in excused:
                delivery.interrupt()
            elif end in given and far in readings and (arrived := self._admitted[far].get(far_port)):
                flows = frozenset((*arrived, *self._admitted[end[0]].get(None, ())))
                sample = Sample(now, given[end].frames, sum(arrived.values()))
                delivery.add(sample, flows, float(self._network.links[link].delay_s))
        return given, has_moved

    def _given(self, dpid: int, reading: Reading) -> dict[End, Amount]:
        self._learn_exits(dpid, reading)
        if reading.meters:
            self._sending.add(dpid)
            if dpid not in self._exits:
                return {}
        in_transit, given = {flow.cookie: count for flow, count in reading.flows.items()}, {}
        for port in (port for port in reading.ports if sent_cookie(port) in in_transit):
            ids = self._exits[dpid].meters.get(port, ()) if dpid in self._exits else ()
            counts = [
                in_transit[sent_cookie(port)],
                *(reading.meters[n].passed for n in ids if n in reading.meters),
            ]
            given[dpid, port] = Amount(
                sum(each.frames for each in counts), sum(each.bytes for each in counts)
            )
        return given

    def _learn_exits(self, dpid: int, reading: Reading) -> None:
        """A lane takes its meter along to its backup, and a standby's version of the rules lags behind that.

        But a contract's flows are in every reading, and so are believed at once.
        """
        meters: dict[int | None, set[int]] = {}
        for flow in (flow for flow in reading.flows if flow.meter):
            meters.setdefault(out_port(flow), set()).add(flow.meter)
        before = self._exits.get(dpid)
        if dpid in self._asked:
            rules = self._asked[dpid]
        elif before and any(not ids <= before.meters.get(port, set()) for port, ids in meters.items()):
            rules, seen = before.rules, set[int]().union(*meters.values())
            for port, ids in before.meters.items():
                meters[port] = meters.get(port, set()) | (ids - seen)
        else:
            return
        self._exits[dpid] = _Exits(rules, meters)
        for port in reading.ports if before else ():
            if before and (dpid, port) in self.ways and before.meters.get(port) != meters.get(port):
                self.ways[dpid, port].delivery.interrupt()
