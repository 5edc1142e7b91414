"""The controller at one moment, for the HTTP pages.

Taking a snapshot needs the supervisor's lock, and only copies. The pages are made from it without the lock,
so a failover never waits for one. A page that needs more adds a field here. What is added to a part that is
copied whole, such as the journal or a session, is in the snapshot by itself.
"""

from __future__ import annotations

import time
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from ...allocation import Network, Plan
from ...enforcement import Layout
from ...enforcement.rollout import SwitchProgress
from ..cables.cabling import Cabling
from ..health.history import History
from ..health.monitor import Measured
from ..health.problems import Problem
from ..hosts.macs import LearnedMacs
from ..journal import Journal
from ..links import Ends, LinkWatch, link_ends
from ..network_source import Config
from ..openflow.session import Session
from ..standby.leadership import Leadership
from ..states import Phase
from ..supervisor import Supervisor
from .domain import domain_problems, domain_status

_Part = TypeVar("_Part")


class Datapath(NamedTuple):
    """One that is connected, be it in the network or not."""

    address: str
    tables: int


class PolicyChange(NamedTuple):
    """The step under way, and the names of the switches that have yet to finish it."""

    step: int
    waits_for: list[str]


@dataclass(frozen=True)
class Snapshot:
    """Nothing in it changes, and its parts are only to be read. Switches go by datapath id."""

    at: float
    """In seconds since the epoch."""
    config: Config
    plan: Plan
    """The paths that the switches should hold: those of the `config`, round the links that are `avoided`."""
    layout: Layout
    phase: Phase
    policy_change: PolicyChange | None
    datapaths: Mapping[int, Datapath]
    switches: Mapping[int, SwitchProgress]
    sessions: Mapping[int, Session]
    macs: Mapping[int, LearnedMacs]
    down: frozenset[int]
    avoided: frozenset[int]
    kept_out_by: Mapping[int, list[str]]
    """For each avoided link, those of its switches that cannot be asked or given their flows."""
    unanswered: Mapping[Ends, Collection[int]]
    uncrossed: Collection[Ends]
    links: LinkWatch
    cabling: Cabling
    journal: Journal
    history: History
    measured: Measured
    leadership: Leadership
    rivals: list[str]
    domain: dict[str, Any] | None
    """A domain's part of the status. That alone is made under the lock: the routes are too many to copy."""
    domain_problems: list[Problem]

    @classmethod
    def of(cls, supervisor: Supervisor) -> Snapshot:
        """To be called under the supervisor's lock."""
        rollout, peers, change = supervisor.rollout, supervisor.peers, None
        network, avoided = supervisor.network, supervisor.avoided
        if rollout.stage and rollout.stage.marks != {rollout.target.stamp}:
            change = PolicyChange(rollout.stage.step(rollout.target.stamp), sorted(rollout.gates().excess))
        return cls(
            at=time.time(),
            config=supervisor.config,
            plan=rollout.target.plan,
            layout=supervisor.layout,
            phase=supervisor.phase,
            policy_change=change,
            datapaths={n: Datapath(each.peer, each.tables) for n, each in supervisor.connections.items()},
            switches={dpid: _twin(switch) for dpid, switch in rollout.switches.items()},
            sessions={dpid: _twin(session) for dpid, session in supervisor.sessions.items()},
            macs=supervisor.macs.learned(),
            down=supervisor.down,
            avoided=avoided,
            kept_out_by={n: rollout.kept_out_by(link_ends(network, network.links[n])) for n in avoided},
            unanswered=supervisor.probation.unanswered,
            uncrossed=supervisor.probation.uncrossed,
            links=_with_own_containers(supervisor.links),
            cabling=_with_own_containers(supervisor.cabling),
            journal=_with_own_containers(supervisor.journal),
            history=_twin(supervisor.history),
            measured=supervisor.measured,
            leadership=_twin(supervisor.leadership),
            rivals=supervisor.rivals.names,
            domain=domain_status(peers, metered=supervisor.layout.meters) if peers else None,
            domain_problems=list(domain_problems(peers)) if peers else [],
        )

    @property
    def network(self) -> Network:
        """The network in force."""
        return self.config.compiler.plan.network

    @property
    def starting(self) -> bool:
        """Whether it is too early to judge the switches."""
        return self.phase.is_starting


def _twin(part: _Part) -> _Part:
    """For a part that replaces its values and never alters one. `copy` takes five times as long."""
    twin = object.__new__(type(part))
    twin.__dict__ = vars(part).copy()
    return twin


def _with_own_containers(part: _Part) -> _Part:
    """For a part that alters its dicts, sets and lists, but not what is in them."""
    twin = _twin(part)
    vars(twin).update((name, copy(value)) for name, value in vars(part).items())
    return twin
