"""What a link that has come back must show before routes move onto it.

A port that is up says little. The switch behind it may have rebooted, while its old connection still looks
open. Or the link may drop everything. So both switches must answer a read that was asked after the port came
up, and a probe must cross each way, if probes are known to work there. Both happen during the hold-down.
Until then the link is in doubt, and used only by hosts that have no other way.

A new controller cannot know what its predecessor doubted. So before it moves any route it probes all links,
and those that stay mute are treated as if they had just come back.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ..links import Ends, link_ends
from ..openflow.session import Session
from ..routing import Routing
from .check import CableCheck

# Three probes, as `CableCheck` spaces them, and short enough for a takeover. It counts from the last arrival.
_SURVEY_S = 1.0


@dataclass
class _Trial:
    """The switches that are `unread` `since` the link came back, and those that seemed connected then."""

    since: float
    unread: set[int] = field(default_factory=set)
    seemed_connected: set[int] = field(default_factory=set)


class Probation:
    """Tells `routing` which links are in doubt. The supervisor keeps `sessions` up to date."""

    def __init__(self, routing: Routing, cables: CableCheck, sessions: Mapping[int, Session]) -> None:
        self._routing, self._cables, self._sessions = routing, cables, sessions
        self._trials: dict[Ends, _Trial] = {}
        self._survey: set[Ends] = set()
        self._survey_ends_at = 0.0
        self.unanswered: dict[Ends, set[int]] = {}
        """The links that wait for a read, with their switches that owe it."""
        self.uncrossed: set[Ends] = set()
        """The links that wait for a probe."""

    @property
    def is_surveying(self) -> bool:
        """Whether the first changes wait for probes."""
        return bool(self._survey)

    def ports_turned(self, dpid: int, ports: Iterable[int], now: float) -> None:
        """These ports of a switch have gone down or come up."""
        for port in ports:
            if not (ends := self._routing.link_at(dpid, port)):
                continue
            self._trials.pop(ends, None)
            if self._routing.links.ports[dpid].get(port):
                dpids = {each for each, _ in ends}
                self._trials[ends] = _Trial(now, dpids, dpids & self._sessions.keys())
                self._cables.check_again(ends)

    def read(self, dpid: int, asked_at: float) -> bool:
        """A switch has answered a read. Returns whether any link may have been waiting for that."""
        for trial in self._trials.values():
            if asked_at >= trial.since:
                trial.unread.discard(dpid)
        return bool(self.unanswered)

    def to_read(self) -> set[int]:
        """The switches that owe a read."""
        return {dpid for trial in self._trials.values() for dpid in trial.unread}

    def review(self, *, probes: bool) -> None:
        """Bring the doubts up to date. A standby gets no `probes`, and so waits for none."""
        routing, cabling = self._routing, self._cables.cabling
        self.unanswered, self.uncrossed = {}, set()
        # A trial lasts the hold-down at least, since a standby may come to lead before that is over.
        held = {link_ends(routing.network, routing.network.links[n]) for n in routing.down if self._trials}
        for ends, trial in list(self._trials.items()):
            needs_probe = (
                probes and cabling.has_worked and cabling.can_cross(ends) and not cabling.hears(ends)
            )
            if routing.link_at(*ends[0]) != ends or not (trial.unread or needs_probe or ends in held):
                del self._trials[ends]
                continue
            for dpid, port in ends:
                if dpid in trial.unread and dpid not in self._sessions:
                    routing.presume_up(dpid, port)
            # A switch that was known to be away is for the rollout to doubt, and does not look rebooted.
            if owing := trial.unread & trial.seemed_connected:
                self.unanswered[ends] = owing
            if needs_probe and all(dpid in self._sessions for dpid, _ in ends):
                self.uncrossed.add(ends)
            elif needs_probe:
                self._cables.check_again(ends)  # Probes that an absent switch missed say nothing.
        routing.doubted = self.uncrossed | self.unanswered.keys()

    def begin_survey(self, now: float) -> None:
        """The switches have been read. If routes are about to move, or may soon, probe the links first."""
        network, switches = self._routing.network, self._routing.rollout.switches.values()
        if self._trials or any(switch.holding.flows and switch.holding.open.ingress for switch in switches):
            links = (link_ends(network, link) for link in network.links)
            self._survey, self._survey_ends_at = set(filter(self._cables.can_probe, links)), now + _SURVEY_S
            for ends in self._survey:
                self._cables.check_again(ends)

    def drop_survey(self) -> None:
        """The switches are being read again."""
        self._survey = set()

    def follow_survey(self, now: float) -> None:
        """End the survey once all probes have arrived, or no more do."""
        mute = {ends for ends in self._survey if not self._cables.cabling.hears(ends)}
        if mute != self._survey:
            self._survey, self._survey_ends_at = mute, now + _SURVEY_S
        elif now >= self._survey_ends_at:
            self._trials, self._survey = {ends: _Trial(now) for ends in mute} | self._trials, set()
