"""Which links to route around, from what the switches last said about their ports."""

from collections.abc import Mapping

from ...allocation import Link, Network
from ...enforcement.rollout import End, link_ends

Ends = tuple[End, End]
"""A link, by what a reload leaves alone."""


def link_name(link: Link) -> str:
    """A name that no other link has, parallel ones included."""
    return f"{link.a}:{link.a_port}-{link.b}:{link.b_port}"


class LinkWatch:
    """A link is down while either port has a fault or is missing, and for `hold_down_s` after a fault.

    It is also down while a port of it was last seen to lead elsewhere.

    A lost control connection says nothing about links: the switch's last word stands, until the link's other
    end shows it to be outdated.
    """

    def __init__(self, hold_down_s: float) -> None:
        self.ports: dict[int, Mapping[int, bool]] = {}
        self._faults: dict[int, Mapping[int, str | None]] = {}
        self._hold_down_s = hold_down_s
        self._held_until: dict[End, float] = {}
        self.leads_to: dict[End, End] = {}
        """For each port, the sender of the last probe that has arrived since it came up."""

    def report(self, dpid: int, faults: Mapping[int, str | None], now: float) -> None:
        """Take note of a switch's ports, each with its fault or None."""
        ports = {port: fault is None for port, fault in faults.items()}
        for port, was_up in self.ports.get(dpid, {}).items():
            if not was_up and ports.get(port):
                self._held_until[dpid, port] = now + self._hold_down_s
                self.leads_to.pop((dpid, port), None)
        self.ports[dpid], self._faults[dpid] = ports, faults

    def presume_up(self, dpid: int, port: int) -> bool:
        """Drop a port's fault, if it is of a kind that both ends of a link see. Returns whether it was."""
        if outdated := self._faults.get(dpid, {}).get(port) in ("down", "silent"):
            self._faults[dpid] = {**self._faults[dpid], port: None}
            self.ports[dpid] = {**self.ports[dpid], port: True}
        return outdated

    def release(self, now: float) -> bool:
        """End the hold-downs that are over. Returns whether there was one."""
        over = [end for end, until in self._held_until.items() if until <= now]
        for end in over:
            del self._held_until[end]
        return bool(over)

    def down(self, network: Network) -> frozenset[int]:
        """The indices of the links that no route should use."""
        links = (link_ends(network, link) for link in network.links)
        return frozenset(
            n
            for n, (a, b) in enumerate(links)
            if self.is_out(*a) or self.is_out(*b) or self._is_miswired(a, b)
        )

    def is_out(self, dpid: int, port: int) -> bool:
        """Whether no route should use this port."""
        return (dpid, port) in self._held_until or (dpid in self.ports and not self.ports[dpid].get(port))

    def port_fault(self, dpid: int, port: int) -> str | None:
        """A word for why a port cannot carry traffic, as far as its switch has said."""
        return self._faults[dpid].get(port, "missing") if dpid in self._faults else None

    def fault(self, network: Network, link: Link) -> str | None:
        """A word for why a link is down. What is wrong at one end explains silence at the other."""
        ends = link_ends(network, link)
        found = [self.port_fault(*end) for end in ends]
        held = "held down" if any(end in self._held_until for end in ends) else None
        found += ["miswired"] if self._is_miswired(*ends) else []
        return min(filter(None, found), key=lambda word: word == "silent", default=held)

    def _is_miswired(self, a: End, b: End) -> bool:
        return self.leads_to.get(a, b) != b or self.leads_to.get(b, a) != a
