"""Measures a network in rounds: what to ask the switches, and what to make of their answers.

Both ends of a link must be read at about one moment, so a round asks all switches at once. While no
guaranteed frame moves, only every fourth round does.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ...allocation import Network
from ...allocation.model.records import contract_label
from ...enforcement import Flow, Layout
from ...enforcement.pipeline.counting import contract_pairs
from ..links import End, link_ends, link_name
from ..openflow.counters import PortCounts, Question, Reading, Selection
from .contracts import Account, Traffic
from .foreign import foreign_problems
from .host_ports import HostPorts
from .large_probes import LargeProbes
from .links import Links
from .problems import Kind, Place, Problem

_IDLE_ROUNDS = 4


class PortLoad(NamedTuple):
    """A port's counters, and its rates between the last two readings.

    `guaranteed_bps` is of what is sent to a link, and `unmarked_bps` of what is received from a host.
    """

    counts: PortCounts
    sent_bps: float | None
    received_bps: float | None
    guaranteed_bps: float | None
    unmarked_bps: float | None


@dataclass(frozen=True)
class Measured:
    """What the rounds have found so far. Nothing in it changes."""

    problems: tuple[Problem, ...] = ()
    ports: Mapping[End, PortLoad] = field(default_factory=dict)
    guaranteed: Mapping[End, tuple[int, int]] = field(default_factory=dict)
    """For each link's port, the guaranteed frames that it was given, and those that arrived."""
    contracts: Mapping[str, Traffic] = field(default_factory=dict)
    """By each one's `contract_label`."""
    foreign: Mapping[int, tuple[Flow, ...]] = field(default_factory=dict)


class _Read(NamedTuple):
    """What rates are worked out from: a switch's ports, and the bytes of each that are in a class."""

    at: float
    ports: Mapping[int, PortCounts]
    guaranteed: Mapping[int, int]
    unmarked: Mapping[int, int]


class Monitor:
    """Each round is `follow`, `questions`, `read` and `measured`. Switches go by datapath id."""

    def __init__(self, network: Network, layout: Layout, now: float) -> None:
        self._layout = layout
        self.large_probes, self.host_ports = LargeProbes(), HostPorts()
        self._links = Links()
        self._accounts: dict[str, Account] = {}
        self._last: dict[int, _Read] = {}
        self._loads: dict[End, PortLoad] = {}
        self._census: dict[int, int] = {}
        self._foreign: dict[int, tuple[Flow, ...]] = {}
        self._asked: Mapping[int, Question] = {}
        self._round = -1
        self._take(network, now)

    def follow(self, network: Network, now: float) -> None:
        """Take the network in force. Links and contracts that stay keep their counts."""
        if network is not self._network:
            self._take(network, now)

    def probes(self, down: Collection[int], answering: Collection[int]) -> Iterator[tuple[End, bool]]:
        """The ports to probe in this round, but for links that are `down`, and whether with a large frame.

        A lost probe says something about its link only if both switches are `answering`.
        """
        return self.large_probes.probes(
            (end, way.far)
            for end, way in self._links.ways.items()
            if end < way.far and way.link not in down and end[0] in answering and way.far[0] in answering
        )

    def questions(self, rules: Mapping[int, Hashable]) -> Mapping[int, Question]:
        """What to ask in a new round. `rules` has each switch that can be asked, with its rules' version."""
        self._round += 1
        turn, of_contracts = self._round % _IDLE_ROUNDS, defaultdict[int, list[Selection]](list)
        for account in self._accounts.values():
            of_contracts[account.first] += account.selections()
        listed = {dpid for dpid, flows in self._census.items() if flows > 0 and turn == 1}
        is_due = not turn or self._round <= self._busy_until or self.large_probes.is_searching
        self._asked = {
            dpid: Question(
                (*self._links.selections(dpid, rules[dpid]), *dict.fromkeys(of_contracts[dpid])),
                self._host_ports.get(dpid, ()),
                meters=self._layout.meters,
                watches_meters=bool(of_contracts[dpid]),
                census=not turn,
                foreign=dpid in listed,
            )
            for dpid in rules
            if is_due or dpid in listed
        }
        return self._asked

    def read(
        self,
        readings: Mapping[int, Reading],
        excused: Collection[int],
        down_hosts: Collection[End],
        now: float,
    ) -> None:
        """Take in the round's answers. The `excused` links may lose frames for reasons that are known."""
        given, has_moved = self._links.read(readings, excused, now)
        if has_moved:
            self._busy_until = self._round + _IDLE_ROUNDS
        for dpid, reading in readings.items():
            guaranteed = {port: given[dpid, port].bytes for port in reading.ports if (dpid, port) in given}
            self._read_ports(dpid, _Read(now, reading.ports, guaranteed, reading.unmarked))
            if reading.census is not None:
                self._census[dpid] = reading.census
            if self._asked[dpid].foreign or reading.census == 0:
                self._foreign[dpid] = reading.foreign
        for account in self._accounts.values():
            account.read(readings, down_hosts, now)

    def measured(self, down_hosts: Collection[End], now: float) -> Measured:
        """How things stand."""
        problems = [*self._of_links(), *self.host_ports.problems(down_hosts, now)]
        for switch in self._network.switches:
            if flows := self._foreign.get(switch.dpid):
                problems += foreign_problems(self._network, self._layout, switch.name, flows)
        return Measured(
            tuple(problems),
            dict(self._loads),
            {end: (way.delivery.sent, way.delivery.received) for end, way in self._links.ways.items()},
            {label: account.traffic for label, account in self._accounts.items()},
            dict(self._foreign),
        )

    def _take(self, network: Network, now: float) -> None:
        self._network, self._busy_until = network, self._round + _IDLE_ROUNDS
        self._links.follow(network)
        self._host_ports = {
            switch.dpid: tuple(out.port for out in network.interfaces[switch.name] if out.is_local)
            for switch in network.switches
        }
        pairs = set(contract_pairs(network))
        counted = {
            contract_label(each): each for each in network.paths.require if (each.src, each.dst) in pairs
        }
        self._accounts = {label: self._accounts.get(label) or Account(now) for label in counted}
        for label, contract in counted.items():
            self._accounts[label].follow(network, contract, self._layout)
        self.host_ports.follow(network)

    def _read_ports(self, dpid: int, read: _Read) -> None:
        last, self._last[dpid] = self._last.get(dpid, _Read(0, {}, {}, {})), read

        def bps(now: int | None, before: int | None) -> float | None:
            if now is None or before is None or now < before:
                return None
            return 8 * (now - before) / (read.at - last.at)

        for port, counts in read.ports.items():
            if before := last.ports.get(port):
                self.large_probes.counted((dpid, port), before, counts)
            self._loads[dpid, port] = PortLoad(
                counts,
                bps(counts.sent_bytes, before and before.sent_bytes),
                bps(counts.received_bytes, before and before.received_bytes),
                bps(read.guaranteed.get(port), last.guaranteed.get(port)),
                bps(read.unmarked.get(port), last.unmarked.get(port)),
            )
            self.host_ports.received((dpid, port), counts.received_frames, read.at)

    def _of_links(self) -> Iterator[Problem]:
        network, too_small, blocked = (
            self._network,
            self.large_probes.too_small(),
            self.large_probes.blocked(),
        )
        for end, way in self._links.ways.items():
            link = network.links[way.link]
            if not (loss := way.delivery.loss) and end not in too_small and end not in blocked:
                continue
            near, far = (link.a, link.b) if end == link_ends(network, link)[0] else (link.b, link.a)
            place, where = Place(near, end[1], link_name(link)), f"link {link_name(link)}"
            if end in blocked:
                text = (
                    f"{where} is dead, as {near} port {end[1]} takes frames in and passes none on: spanning "
                    "tree must be blocking it. Turn that off (stp_enable, rstp_enable): gmanet floods nothing"
                )
                yield Problem(Kind.LINK_BLOCKED, text, place)
            if end in too_small:
                text = (
                    f"{where} drops frames of {network.max_frame_bytes:,} bytes from {near} to {far}, and "
                    f"passes small ones: give both its ports an MTU of {network.mtu:,}"
                )
                yield Problem(Kind.LINK_MTU, text, place)
            if loss:
                text = (
                    f"{where} loses guaranteed frames from {near} to {far}: about {loss.lost:,} of "
                    f"{loss.sent:,} in {loss.seconds:.0f} s. Look at its cable and at whatever could clear "
                    f"a DSCP there, and run `gmanet bridge --check` on {near}"
                )
                yield Problem(Kind.LINK_LOSS, text, place)
