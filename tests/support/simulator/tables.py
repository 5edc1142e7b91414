"""A switch's flow tables, and what they do to a packet now or by a flow that is still cached.

Each change makes a new *version* of the tables. Open vSwitch caches what one whole version did to a packet,
and may go on by that for a while. The worst case is taken here: any packet may meet any version of the last
`cache_s` seconds. Meters are not part of a version, as a change to one takes effect at once.

Outcomes are remembered, with the look-ups that led to them, and only those that a change bears on are worked
out again.
"""

import math
from collections import defaultdict, deque
from functools import lru_cache
from typing import NamedTuple

from .packets import field, place, with_field

IN_PORT, CONTROLLER = 0xFFFF_FFF8, 0xFFFF_FFFD
_ON_THE_WIRE = ~place("in_port")[1] & ~place("metadata")[1]


class Outcome(NamedTuple):
    """What one switch does. `port` is None if it drops the packet. `cookie` is that of the last flow."""

    port: int | None
    packet: int
    queue: int | None
    meters: tuple
    cookie: int
    seen_by_controller: bool
    written: tuple


class _Rule:
    """A flow that is in the versions from `born` up to, but not including, `died`."""

    __slots__ = ("born", "died", "flow", "mask", "priority", "value")

    def __init__(self, flow, born):
        self.flow, self.priority, self.born, self.died = flow, flow.priority, born, math.inf
        self.value, self.mask = _packed(flow.match)


@lru_cache(maxsize=2**15)
def _packed(match):
    value = mask = 0
    for name, bits, wanted in match:
        value, mask = with_field(value, name, bits, wanted), with_field(mask, name, -1, wanted)
    return value, mask


@lru_cache(maxsize=2**15)
def _steps(actions):
    """The actions. Each run of those that set a field is one "set": bits to keep, bits to set, and names."""
    steps = []
    for name, value in actions:
        if name in ("write_output", "write_group"):
            steps.append(("later", _steps(((name.removeprefix("write_"), value),))))
        elif (name, value) == ("output", CONTROLLER):
            steps.append(("controller", None))
        elif name in ("output", "group", "queue", "push_vlan", "pop_vlan"):
            steps.append((name, value))
        else:
            kept, bits, names = steps.pop()[1] if steps and steps[-1][0] == "set" else (-1, 0, ())
            if name == "write_metadata":
                name, value, mask = "metadata", value % 2**64, value >> 64
            elif name == "in_port_nxm":
                name, mask = "in_port", -1
            else:
                names, mask = (*names, name), -1
            steps.append(
                ("set", (with_field(kept, name, 0, mask), with_field(bits, name, value, mask), names))
            )
    return tuple(steps)


class Tables:
    """`buckets` gives a group's actions as of now. `changed` is called when a known outcome may have.

    `outdated` gathers the packets whose `outcomes` may no longer be those that were last given.
    """

    def __init__(self, first_table, cache_s, buckets, changed):
        self._first_table, self._cache_s = first_table, cache_s
        self._buckets, self._changed = buckets, changed
        self.outdated, self._known = set(), {}
        self.wipe()

    def wipe(self):
        self.flows, self._living = {}, {}
        # By table, mask and value.
        self._rules = defaultdict(dict)
        self._version = self._oldest = 0
        # When each version leaves the caches, and the rule that goes with it.
        self._ends = deque()
        self.forget_outcomes()

    def forget_outcomes(self):
        self.outdated.update(self._known)
        self._known, self._current = {}, {}
        # By packet: the first version not yet looked at, and the last version with each earlier outcome.
        self._past = {}
        # By table and what was looked up there: the winning priority, and the packets that it was for.
        self._lookups = defaultdict(dict)

    def write(self, flow, now, *, remove=False):
        key = flow[:3]
        self._version = version = self._version + 1
        if rule := self._living.pop(key, None):
            rule.died = version
            del self.flows[key]
        self._ends.append((now + self._cache_s, rule))
        if not remove:
            rule = self._living[key] = _Rule(flow, version)
            self._rules[flow.table].setdefault(rule.mask, {}).setdefault(rule.value, []).append(rule)
            self.flows[key] = flow
        if rule and (looked_up := self._lookups[flow.table]):
            mask, value = rule.mask, rule.value
            for packed in [each for each in looked_up if each & mask == value]:
                if looked_up[packed][0] <= rule.priority:
                    for packet in looked_up.pop(packed)[1]:
                        self._outdate(packet)

    def expire(self, now):
        """Let go of the versions that no cache can have any more."""
        ends = self._ends
        if not ends or ends[0][0] > now:
            return
        while ends and ends[0][0] <= now:
            self._oldest += 1
            if rule := ends.popleft()[1]:
                self._rules[rule.flow.table][rule.mask][rule.value].remove(rule)
        for packet, (_, earlier) in self._past.items():
            if earlier and (gone := [outcome for outcome, last in earlier.items() if last < self._oldest]):
                for outcome in gone:
                    del earlier[outcome]
                self._known.pop(packet, None)
                self.outdated.add(packet)

    def outcomes(self, packet):
        """What the tables do now, and then all else that a cached flow may do, but for dropping."""
        if known := self._known.get(packet):
            return known
        if packet not in self._current:
            first, earlier = self._past.setdefault(packet, (0, {}))
            self._current[packet], since = self._run(packet, self._version)
            while since > first and since > self._oldest:
                last = since - 1
                outcome, since = self._run(packet, last)
                if outcome.port is not None:
                    earlier[outcome] = max(last, earlier.get(outcome, 0))
        known = self._known[packet] = tuple({self._current[packet]: 0, **self._past[packet][1]})
        return known

    def _outdate(self, packet):
        if outcome := self._current.pop(packet, None):
            earlier = self._past[packet][1]
            if outcome.port is not None:
                earlier[outcome] = self._version - 1
            self._past[packet] = self._version, earlier
            self._known.pop(packet, None)
            self.outdated.add(packet)
            self._changed()

    def _lookup(self, table, packed, version):
        """The flow that wins in a version, its priority, and the version since which it does."""
        best, highest, since, tie, others = None, -1, 0, False, []
        for mask, by_value in self._rules[table].items():
            for rule in by_value.get(packed & mask, ()):
                if rule.died <= version:
                    others.append(rule)
                elif rule.born <= version and rule.priority >= highest:
                    best, highest, since, tie = rule.flow, rule.priority, rule.born, rule.priority == highest
        assert not tie, f"overlapping flows: {best}"
        for rule in others:
            if rule.priority >= highest and rule.died > since:
                since = rule.died
        return best, highest, since

    def _run(self, packet, version):
        """The outcome in a version, and the version since which the packet has met the same flows."""
        table, packed, is_current = self._first_table, packet, version == self._version
        port = queue = None
        cookie, since, seen_by_controller, meters, written, action_set = 0, 0, False, (), (), ()
        while True:
            flow, priority, born = self._lookup(table, packed, version)
            if is_current:
                self._lookups[table].setdefault(packed, (priority, set()))[1].add(packet)
            if born > since:
                since = born
            if not flow:
                break
            _, _, _, cookie, actions, table, meter = flow
            if meter:
                meters += (meter,)
            steps = _steps(actions)
            while steps or (action_set and not table):
                if not steps:
                    steps, action_set = action_set, ()
                (name, value), steps = steps[0], steps[1:]
                if name == "controller":
                    seen_by_controller = True
                    continue
                assert port is None, "a packet is sent on twice, or changed after it was sent"
                if name == "set":
                    packed, written = packed & value[0] | value[1], written + value[2]
                elif name == "queue":
                    queue = value
                elif name == "later":
                    action_set = value
                elif name == "output":
                    in_port = field(packed, "in_port")
                    port = in_port if value == IN_PORT else None if value == in_port else value
                elif name == "group":
                    steps = _steps(self._buckets(value)) + steps
                else:
                    assert bool(field(packed, "vlan_vid")) == (name == "pop_vlan")
                    packed = with_field(packed, "vlan_vid", 0)
            if not table:
                break
        return Outcome(port, packed & _ON_THE_WIRE, queue, meters, cookie, seen_by_controller, written), since
