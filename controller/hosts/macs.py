"""Follows the MAC address of each host, with learned flows on its switch.

The switch is the record: a new controller believes the learned flows that it finds. They change no rate and
no route, so they are kept out of the rollout. There a host that kept changing its address would hold up the
changes of others. No I/O, and no clock.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ...allocation import Host, Network
from ...enforcement import Change, Flow, Layout, SwitchState
from ...enforcement.pipeline import KIND_MASK, LEARNED_COOKIE
from ...enforcement.pipeline.matching import mac_of
from ...enforcement.pipeline.neighbours import learned_macs, mac_flows
from ...enforcement.rules import FlowKey, writes
from .asking import mac_in, questions

_log = logging.getLogger(__name__)
# A silent host is found within ten seconds, even if one question is lost.
ASKING_INTERVAL_S = 4
# However fast its hosts change their addresses, a switch gets no more than two batches a second for them.
_BATCH_INTERVAL_S = 0.5


@dataclass
class _Learned:
    """One switch: the MAC address last seen on each port, and the learned flows that it holds."""

    seen: dict[int, int] = field(default_factory=dict)
    held: dict[FlowKey, Flow] = field(default_factory=dict)
    sent: list[Change] = field(default_factory=list)
    next_batch: float = 0
    next_question: float = 0


class MacWatch:
    """The learned flows of all switches, by datapath id. Those in `due` may need a batch."""

    def __init__(self, network: Network, layout: Layout) -> None:
        self._layout = layout
        self._switches: dict[int, _Learned] = {}
        self.due: set[int] = set()
        self.follow(network)

    def follow(self, network: Network) -> None:
        """Take another network. What was seen on a port stays, for as long as any host is on it."""
        self._hosts: dict[int, dict[int, Host]] = {}
        hosts = [host for host in network.hosts if not host.border]
        for host in hosts:
            self._hosts.setdefault(network.switch_by_name[host.switch].dpid, {})[host.port] = host
        self._questions = questions(hosts)
        for dpid, switch in self._switches.items():
            switch.seen = {
                port: mac for port, mac in switch.seen.items() if port in self._hosts.get(dpid, ())
            }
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
        found = learned_macs(switch.held.values())
        switch.seen = {
            port: mac for port, mac in found.items() if port in self._hosts.get(dpid, ())
        } | switch.seen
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
        if switch and host and (mac := mac_in(frame, host)) is not None:
            switch.seen[port] = mac
            self.due.add(dpid)

    def changes(self, dpid: int, now: float) -> list[Change]:
        """The batch to send now to a switch that is `due`. `answered` must follow, unless it is empty."""
        switch = self._switches[dpid]
        if now < switch.next_batch and dpid in self._hosts:
            return []
        self.due.discard(dpid)
        if sent := self._missing(dpid):
            switch.sent, switch.next_batch = sent, now + _BATCH_INTERVAL_S
            for port, host in self._hosts.get(dpid, {}).items():
                if (mac := switch.seen.get(port)) and mac != self._in_force(dpid, host):
                    _log.info("%s: now uses the MAC address %s", host.name, _text(mac))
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

    def in_sync(self, dpid: int) -> bool:
        """Whether a switch holds the learned flows that it should."""
        return dpid not in self._switches or not self._missing(dpid)

    def mac(self, dpid: int, host: Host) -> str:
        """The MAC address that a host's switch sends its frames to."""
        return _text(self._in_force(dpid, host))

    def questions(self, dpid: int, now: float) -> Iterator[tuple[int, bytes]]:
        """The frames to send to the hosts of a switch, with their ports, if it is time for that."""
        if (switch := self._switches.get(dpid)) and now >= switch.next_question:
            switch.next_question = now + ASKING_INTERVAL_S
            for port, host in self._hosts.get(dpid, {}).items():
                yield from ((port, frame) for frame in self._questions[host.name])

    def _in_force(self, dpid: int, host: Host) -> int:
        held = self._switches[dpid].held if dpid in self._switches else {}
        return learned_macs(held.values()).get(host.port, mac_of(host))

    def _missing(self, dpid: int) -> list[Change]:
        switch, hosts = self._switches[dpid], self._hosts.get(dpid, {})
        wanted = {
            flow.key: flow
            for port, mac in switch.seen.items()
            if mac != mac_of(hosts[port])
            for flow in mac_flows(hosts[port], mac, self._layout)
        }
        return [
            *writes(wanted, switch.held),
            *(Change("remove", flow) for key, flow in switch.held.items() if key not in wanted),
        ]


def _text(mac: int) -> str:
    return mac.to_bytes(6).hex(":")
