"""Follows the MAC address of each host, and of the machines behind it, with learned flows on its switch.

The switch is the record: a new controller believes the learned flows that it finds. They change no rate and
no route, so they are kept out of the rollout. There a host that kept changing its address would hold up the
changes of others. No I/O, and no clock.
"""

import logging
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from ...allocation import Host, Network
from ...enforcement import Change, Flow, Layout, SwitchState
from ...enforcement.pipeline import IPV4, KIND_MASK, LEARNED_COOKIE
from ...enforcement.pipeline.matching import Span, mac_of, spans
from ...enforcement.pipeline.neighbours import learned_macs, mac_flows, machine_flows
from ...enforcement.rules import FlowKey, writes
from .asking import arp_sender, claim_in, own_addresses, questions

_log = logging.getLogger(__name__)
# A silent host is found within ten seconds, even if one question is lost.
ASKING_INTERVAL_S = 4
# However fast its hosts change their addresses, a switch gets no more than two batches a second for them.
_BATCH_INTERVAL_S = 0.5
# The further addresses of a host that one round asks for. Their answers stay below the limit on packet-ins.
_MOST_ASKED = 64

# A port, and one of the further single addresses behind it, or None for the host's own.
_Place = tuple[int, Span | None]


@dataclass
class _Learned:
    """One switch: the MAC address last seen at each place, and the learned flows that it holds."""

    seen: dict[_Place, int] = field(default_factory=dict)
    held: dict[FlowKey, Flow] = field(default_factory=dict)
    sent: list[Change] = field(default_factory=list)
    next_batch: float = 0
    next_question: float = 0
    rounds: int = 0


class LearnedMacs(NamedTuple):
    """The learned `flows` that a switch holds, and whether they are those that it should."""

    flows: Collection[Flow] = ()
    in_sync: bool = True

    def mac(self, host: Host) -> str:
        """The MAC address that the switch sends this host's frames to."""
        return _text(learned_macs(self.flows).get((host.port, None), mac_of(host)))


class MacWatch:
    """The learned flows of all switches, by datapath id. Those in `due` may need a batch."""

    def __init__(self, network: Network, layout: Layout) -> None:
        self._layout = layout
        self._switches: dict[int, _Learned] = {}
        self.due: set[int] = set()
        self._visitors: dict[tuple[int, int], int] = {}
        self.follow(network)

    def follow(self, network: Network) -> None:
        """Take another network. What was seen on a port stays, for as long as any host is on it."""
        self._hosts: dict[int, dict[int, Host]] = {}
        hosts = [host for host in network.hosts if not host.border]
        for host in hosts:
            self._hosts.setdefault(network.switch_by_name[host.switch].dpid, {})[host.port] = host
        self._questions = questions(hosts)
        for dpid, switch in self._switches.items():
            switch.seen = self._in_use(dpid, switch.seen)
        self.due |= {dpid for dpid, switch in self._switches.items() if switch.seen or switch.held}

    def forget(self, dpid: int) -> None:
        """Another controller has been following this switch's hosts, so the next read is to be believed."""
        if dpid in self._switches:
            self._switches[dpid].seen = {}

    def observed(self, dpid: int, state: SwitchState) -> SwitchState:
        """Take the learned flows out of what was read from a switch, and return the rest."""
        switch = self._switches.setdefault(dpid, _Learned())
        switch.held = {
            key: flow for key, flow in state.flows.items() if flow.cookie & KIND_MASK == LEARNED_COOKIE
        }
        switch.sent = []
        switch.seen = self._in_use(dpid, learned_macs(switch.held.values())) | switch.seen
        if switch.seen or switch.held:
            self.due.add(dpid)
        if not switch.held:
            return state
        return replace(
            state, flows={key: flow for key, flow in state.flows.items() if key not in switch.held}
        )

    def received(self, dpid: int, port: int, frame: bytes) -> None:
        """Take note of a frame, if it comes from a host and gives its MAC address."""
        switch, host = self._switches.get(dpid), self._hosts.get(dpid, {}).get(port)
        if switch and host and (claim := claim_in(frame, host)):
            switch.seen[port, claim[0]] = claim[1]
            self.due.add(dpid)
        elif host and (address := arp_sender(frame)) is not None:
            self._visitors[dpid, port] = address

    def take_visitors(self) -> dict[tuple[int, int], int]:
        """By switch and port, the IPv4 address of another that has spoken there since the last call."""
        visitors, self._visitors = self._visitors, {}
        return visitors

    def questions_for(self, host: Host) -> list[bytes]:
        """The frames that make a host speak, beginning with the one for its IPv4 address."""
        return self._questions.get(host.name, [])

    def changes(self, dpid: int, now: float) -> list[Change]:
        """The batch to send now to a switch that is `due`. `answered` must follow, unless it is empty."""
        switch = self._switches[dpid]
        if now < switch.next_batch and dpid in self._hosts:
            return []
        self.due.discard(dpid)
        if sent := self._missing(dpid):
            switch.sent, switch.next_batch = sent, now + _BATCH_INTERVAL_S
            held = learned_macs(switch.held.values())
            for (port, single), mac in switch.seen.items():
                host = self._hosts[dpid][port]
                if mac != held.get((port, single), held.get((port, None), mac_of(host))):
                    _log.info("%s: now uses the MAC address %s", _name(host, single), _text(mac))
        return sent

    def is_changing(self, dpid: int) -> bool:
        """Whether the batch under way to a switch is one of these."""
        return dpid in self._switches and bool(self._switches[dpid].sent)

    def answered(self, dpid: int, now: float, *, failed: bool) -> None:
        """The switch has answered the batch. If it `failed`, it must be read, and gets another try later."""
        switch = self._switches[dpid]
        if failed:
            switch.next_batch = now + ASKING_INTERVAL_S
        else:
            switch.held = dict(SwitchState(switch.held).after(switch.sent).flows)
        switch.sent = []

    def learned(self) -> dict[int, LearnedMacs]:
        """How things stand on each switch that has been read."""
        return {
            dpid: LearnedMacs(
                switch.held.values(), not ((switch.seen or switch.held) and self._missing(dpid))
            )
            for dpid, switch in self._switches.items()
        }

    def questions(self, dpid: int, now: float) -> Iterator[tuple[int, bytes]]:
        """The frames to send to the hosts of a switch, with their ports, if it is time for that."""
        if (switch := self._switches.get(dpid)) and now >= switch.next_question:
            switch.next_question = now + ASKING_INTERVAL_S
            for port, host in self._hosts.get(dpid, {}).items():
                frames, own = self._questions[host.name], len(own_addresses(host))
                turns = max(1, math.ceil((len(frames) - own) / _MOST_ASKED))
                further = frames[own + switch.rounds % turns :: turns]
                yield from ((port, frame) for frame in (*frames[:own], *further))
            switch.rounds += 1

    def _in_use(self, dpid: int, macs: Mapping[_Place, int]) -> dict[_Place, int]:
        """Those at places that the network has."""
        hosts = self._hosts.get(dpid, {})
        return {
            (port, single): mac
            for (port, single), mac in macs.items()
            if port in hosts and single in (None, *spans(hosts[port])[len(own_addresses(hosts[port])) :])
        }

    def _wanted(self, dpid: int) -> Iterator[Flow]:
        seen, hosts = self._switches[dpid].seen, self._hosts.get(dpid, {})
        machines: dict[tuple[int, int], list[Span]] = {}
        for (port, single), mac in seen.items():
            if single is None and mac != mac_of(hosts[port]):
                yield from mac_flows(hosts[port], mac, self._layout)
            elif single and mac != seen.get((port, None), mac_of(hosts[port])):
                machines.setdefault((port, mac), []).append(single)
        for (port, mac), singles in machines.items():
            yield from machine_flows(hosts[port], mac, sorted(singles), self._layout)

    def _missing(self, dpid: int) -> list[Change]:
        switch, wanted = self._switches[dpid], {flow.key: flow for flow in self._wanted(dpid)}
        return [
            *writes(wanted, switch.held),
            *(Change("remove", flow) for key, flow in switch.held.items() if key not in wanted),
        ]


def _name(host: Host, single: Span | None) -> str:
    if single is None:
        return host.name
    return f"{(IPv4Address if single.eth_type == IPV4 else IPv6Address)(single.value)} behind {host.name}"


def _text(mac: int) -> str:
    return mac.to_bytes(6).hex(":")
