"""`/pacing`: what one host or border must pace its traffic to. Every one that follows asks twice a second."""

import hashlib
import secrets
from dataclasses import replace
from typing import Any
from weakref import ref

from ...allocation import Host, Plan
from ...allocation.errors import unknown
from ...allocation.model.addresses import Prefix, prefixes_of
from ...devices.host.pacer import PacedClass
from ...devices.host.sender import Sender
from ...enforcement import Meter
from ...enforcement.rollout import SwitchProgress
from ..peering.pacing import border_sender, host_sender
from ..peering.peers import Peers
from ..supervisor import Supervisor

_Meters = dict[tuple[int, tuple[Prefix, ...]], Meter]
"""By a path's DSCP and its destination's prefixes."""


class PacingPage:
    """Gives each plan a version, so that a host that knows it already costs next to nothing.

    In a domain, routes change far more often than any one sender's, so each sender has its own version.
    """

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._versioned: ref[Plan] | None = None
        self._version = ""
        self._changes = 0
        self._senders: dict[str, tuple[str, Sender]] = {}

    def json(self, host: str, known: str) -> dict[str, Any]:
        """The page, under the supervisor's lock. `settled` says whether the host's switch has these rates."""
        rollout, peers = self._supervisor.rollout, self._supervisor.peers
        plan = rollout.target.plan
        if not (found := plan.network.host_by_name.get(host)):
            return {"error": unknown("host", host, plan.network.host_by_name)}
        if peers and self._supervisor.starting:
            return {"error": "it has not learned its routes yet"}
        if self._versioned is None or self._versioned() is not plan:
            self._versioned, self._version = ref(plan), secrets.token_hex(8)
        version, sender = self._in_domain(peers, plan, found) if peers else (self._version, None)
        switch = rollout.switches[plan.network.switch_by_name[found.switch].dpid]
        # A border's rates are the neighbour's, which has raised its meters before it says so.
        settled = bool(found.border) or (not self._supervisor.starting and switch.rates_in_place)
        lower = _lower_meters(switch, plan, found)
        head = {
            "version": f"{version}-{settled:d}" + f"-{hash(frozenset(lower.items())):x}" * bool(lower),
            "settled": settled,
        }
        if known == head["version"]:
            return head
        sender = sender or Sender.of(plan, host)
        return (
            head | replace(sender, classes=tuple(_within(paced, lower) for paced in sender.classes)).to_json()
        )

    def _in_domain(self, peers: Peers, plan: Plan, host: Host) -> tuple[str, Sender]:
        if self._changes != peers.changes:
            self._changes, self._senders = peers.changes, {}
        if host.name not in self._senders:
            if host.border:
                metered = self._supervisor.layout.meters
                sender = border_sender(peers.grace, plan.intact or plan, host, metered=metered)
            else:
                sender = host_sender(peers.grace, plan, host)
            self._senders[host.name] = hashlib.sha256(repr(sender).encode()).hexdigest()[:16], sender
        return self._senders[host.name]


def _lower_meters(switch: SwitchProgress, plan: Plan, host: Host) -> _Meters:
    """The meters of this host's paths that have less than the plan, as during a change of policy."""
    found, state = {}, switch.loose
    for key, wanted in (
        switch.holding.open.ingress.items() if switch.remaining and switch.remaining.waiting_paths else ()
    ):
        meter = state.meters.get(state.flows[key].meter) if key in state.flows else None
        if (
            meter
            and 0 < meter.rate_kbps < wanted.meter_kbps
            and (path := wanted.path)
            and path.src == host.name
        ):
            found[path.dscp, tuple(prefixes_of(plan.network.host_by_name[path.dst]))] = meter
    return found


def _within(paced: PacedClass, meters: _Meters) -> PacedClass:
    if not (meter := meters.get((paced.dscp, tuple(paced.prefixes)))):
        return paced
    return replace(paced, rate_bps=1000 * meter.rate_kbps, burst_bytes=125 * meter.burst_kbit)
