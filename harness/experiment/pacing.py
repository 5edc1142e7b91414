"""The hosts' pacers in a run under GMA. They do as `gmanet host --follow` does."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from ...allocation import GmanetError, Network, Plan
from ...controller.web.client import fetch_pacing
from ...devices.host.following import ASK_EVERY_S, Follower
from ...devices.host.sender import Sender
from ...devices.host.setup import apply_pacer
from ..lab.daemons.controller_process import HTTP_ADDRESS
from ..linux import network_namespace_of
from .description import Flow

# Nothing else writes the rules of a lab's host, so they are read only when the controller has news.
_CHECK_S = 10**6


@dataclass(frozen=True, slots=True)
class Pacers:
    """`places` has, for each host that paces, a process in its namespace and its device."""

    network: Network
    flows: Sequence[Flow]
    places: Mapping[str, tuple[int, str]]

    def start(self, plan: Plan) -> None:
        """Give each host its part of the plan."""
        for host in self.places:
            self._apply(host, Sender.of(plan, host))

    def follow(self, until: float) -> list[str]:
        """Keep up with failovers and reloads until this `time.time()`. Returns what could not be applied."""
        faults = []

        def apply(host: str, sender: Sender) -> list[str]:
            try:
                self._apply(host, sender)
            except GmanetError as error:
                faults.append(f"the pacer of {host} could not follow the controller: {error}")
            return []

        followers = [
            Follower(
                partial(fetch_pacing, HTTP_ADDRESS, host),
                partial(apply, host),
                lambda _: None,
                None,
                _CHECK_S,
            )
            for host in self.places
        ]
        while followers and time.time() < until:
            for follower in followers:
                follower.step()
            time.sleep(max(0, min(ASK_EVERY_S, until - time.time())))
        return list(dict.fromkeys(faults))

    def paced_part(self, host: str, sender: Sender) -> Sender:
        """All of a host's paths, but for those of its flows that are not paced.

        A pacer sends what has no class as best effort, and the host's replies to others must not go that way.
        """
        hosts = self.network.host_by_name
        unpaced = {(hosts[f.dst].address, f.dscp) for f in self.flows if f.src == host and not f.paced}
        classes = (
            each
            for each in sender.classes
            if unpaced.isdisjoint(
                (str(p.network_address), dscp) for p in each.prefixes for dscp in each.dscps
            )
        )
        return replace(sender, classes=tuple(classes))

    def _apply(self, host: str, sender: Sender) -> None:
        pid, device = self.places[host]
        with network_namespace_of(pid):
            apply_pacer(self.paced_part(host, sender).pacer(device))
