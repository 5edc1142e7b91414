"""`/pacing`: what one host must pace its traffic to. Every host that follows asks twice a second."""

import secrets
from typing import Any
from weakref import ref

from ...allocation import Plan
from ...allocation.errors import unknown
from ...devices.host.sender import Sender
from ..supervisor import Supervisor


class PacingPage:
    """Gives each plan a version, so that a host that knows it already costs next to nothing."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._versioned: ref[Plan] | None = None
        self._version = ""

    def json(self, host: str, known: str) -> dict[str, Any]:
        """The page, under the supervisor's lock. `settled` says whether the host's switch has these rates."""
        rollout = self._supervisor.rollout
        plan = rollout.target.plan
        if host not in plan.network.host_by_name:
            return {"error": unknown("host", host, plan.network.host_by_name)}
        if self._versioned is None or self._versioned() is not plan:
            self._versioned, self._version = ref(plan), secrets.token_hex(8)
        switch = plan.network.switch_by_name[plan.network.host_by_name[host].switch]
        settled = not self._supervisor.starting and rollout.switches[switch.dpid].routes_in_place
        head = {"version": f"{self._version}-{settled:d}", "settled": settled}
        return head if known == head["version"] else head | Sender.of(plan, host).to_json()
