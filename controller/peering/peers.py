"""A domain's dealings with its neighbours: from the speaker's events to the switches' targets, and back.

After a start the controller knows no routes, while the switches may be forwarding by all of them. If they
hold rules, it *recovers*: it changes nothing until every neighbour has sent its routes again, and so finds
the switches in sync. Its neighbours wait likewise for the end of its own routes, which it marks only once it
has recovered. Neighbours that restart together would wait for each other, so they exchange what they know,
and go on when there is no more news.
"""

import logging
from collections.abc import Mapping

from ...domains import Domain, Grace, Sessions
from ...domains.updates import Update
from ...enforcement import Layout, Target
from ...enforcement.borders import BorderCompiler
from ..routing import Routing
from ..settings import Timing
from .exabgp import Event
from .installed import BorderMeters
from .speaker import Speaker

_log = logging.getLogger(__name__)
_QUIET_S = 3
# No path can fail over before the recovery has ended, so no neighbour may drag it out.
_LONGEST_NEWS_S = 20
# The routes in force are worked out as a whole, at about this cost for each. So a round starts twice that
# long after the last, which leaves the switches half of the time while a large table arrives.
_ROUTE_S = 1e-4


class Peers:
    """`cut` has the neighbours whose border link is out, and `remarks` why a session last ended.

    `changes` counts the times that routes or offers may have changed.
    """

    def __init__(
        self, domain: Domain, passwords: Mapping[str, bytes], layout: Layout, timing: Timing
    ) -> None:
        self.grace = Grace(domain, timing.grace_s)
        self.sessions = Sessions(self.grace.router)
        self.speaker = Speaker(domain, passwords)
        self.cut: frozenset[str] = frozenset()
        self.remarks: dict[str, str] = {}
        self.changes = 0
        self.recovering = True
        self._compiler, self._timing = BorderCompiler(layout), timing
        self._started_at: float | None = None
        self._now = self._news_at = self._next_round = 0.0
        self._found_rules = False
        self._meters = BorderMeters(self.grace)
        self._unread: dict[str, list[Update]] = {}
        self._spoken: set[str] = set()
        self._unfinished: set[str] = set()

    @property
    def is_settled(self) -> bool:
        """Whether all that is known is in force, and has been announced."""
        return not (self.recovering or self._unfinished or self.speaker.is_behind) and self.grace.is_settled

    def announce(self, domain: Domain, passwords: Mapping[str, bytes]) -> None:
        """Speak by another file, which `target` is to get a grace time later."""
        self.speaker.follow(domain, passwords)
        self.grace.announce(domain)

    def target(self, domain: Domain, inside: Target) -> Target:
        """A target of the domain's own network, with the routes in force."""
        self.grace.enforce(domain, inside.plan.down, self.cut)
        self.grace.refresh(self._now, at_once=self.recovering and self._found_rules)
        self.grace.outdated |= bool(self._unread)
        self.changes += 1
        self._next_round = self._now + 2 * _ROUTE_S * sum(map(len, self.grace.routes.values()))
        return self._compiler.target(inside, domain, self.grace.routes)

    def listen(self, routing: Routing, now: float) -> bool:
        """Take in the news, and give `routing` the routes that follow. Returns whether there was any."""
        self._now, self._started_at = now, self._started_at or now
        events = list(self.speaker.events(now))
        for name, event in events:
            self._take(name, event, now)
        self.grace.tick(now)
        self.grace.outdated |= self.sessions.expire(now)
        cut = frozenset(host.name for host in routing.network.borders if routing.is_out(host))
        turned = cut ^ self.cut
        for name in sorted(turned & routing.network.host_by_name.keys()):
            _log.warning("the border with %s is %s", name, "down" if name in cut else "back")
        self.cut = cut
        recovered = self.recovering and self._has_recovered(routing, now)
        if turned or recovered or (self.grace.outdated and now >= self._next_round):
            for name in list(self._unread):
                self._read(name)
            routing.retarget()
        self.recovering &= not recovered
        return bool(events)

    def speak(self, routing: Routing, now: float, *, starting: bool) -> None:
        """Tell the neighbours what the switches hold by now. It can wait while the speaker is behind."""
        changing = self._meters.confirm(routing, starting=starting)
        self._unfinished = set(filter(self.sessions.is_up, self._unfinished))
        names = () if self.speaker.is_behind else self.grace.router.domain.neighbour_by_name
        # After a restart, the meters that are there count only once the routes in use are known.
        resumes = (
            starting and self._found_rules and all(s.in_reach for s in routing.rollout.switches.values())
        )
        for name in filter(self.sessions.is_up, names):
            # A neighbour's first routes wait for its meters, or it would lose its offers for a moment.
            finishes = name in self._unfinished and not (starting or name in changing)
            if finishes or name not in self._unfinished or resumes:
                self.speaker.tell(name, self.grace.updates_for(name))
            if finishes:
                self.speaker.finish(name)
                self._unfinished.discard(name)
        self.speaker.flush(now)

    def _take(self, name: str, event: Event, now: float) -> None:
        if event.kind == "updates":
            self._unread.setdefault(name, []).extend(event.updates)
            self._spoken.add(name)
        elif event.kind == "up":
            _log.info("the session with %s is up", name)
            was_restarting = self.sessions.state(name) == "restarting"
            self.sessions.up(
                name,
                event.restart_s,
                event.versions,
                now,
                preserves=event.preserves,
                preserved=event.preserved,
            )
            if was_restarting and self.sessions.state(name) != "restarting":
                _log.warning("%s has not preserved its forwarding, so its stale routes are dropped", name)
            self.remarks.pop(name, None)
            self._unfinished.add(name)
        elif event.kind == "finished":
            for version in () if self.sessions.has_said_all(name) else event.versions:
                self._read(name)
                self.sessions.finished(name, version)
        else:
            self.remarks[name] = event.reason
            if not self.sessions.is_up(name):
                return
            _log.warning("the session with %s has ended: %s", name, event.reason)
            self._read(name)
            self.sessions.down(name, now, for_good=event.for_good, by_us=event.by_us)
        self.grace.outdated, self._news_at = True, now

    def _read(self, name: str) -> None:
        """One update can change all of a neighbour's offers, so they are taken together."""
        if updates := self._unread.pop(name, None):
            self.sessions.received(name, updates)

    def _has_recovered(self, routing: Routing, now: float) -> bool:
        assert self._started_at is not None
        switches, waited_s = routing.rollout.switches.values(), now - self._started_at
        read = [switch for switch in switches if switch.in_reach]
        if not self._found_rules and any(each.holding.flows or each.loose.flows for each in read):
            self._found_rules = self.grace.outdated = True
        is_late = waited_s > self._timing.startup_wait_s
        if not self._found_rules:
            return len(read) == len(switches) or bool(read and is_late)
        neighbours = self.grace.router.domain.neighbour_by_name.keys() - self.cut
        awaited = {name for name in neighbours if not self.sessions.has_said_all(name)}
        is_quiet = now > self._news_at + _QUIET_S and (is_late or awaited <= self._spoken)
        return not awaited or is_quiet or waited_s > self._timing.startup_wait_s + _LONGEST_NEWS_S
