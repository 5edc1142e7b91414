"""A switch's flow tables, and what they do to a packet now or by a flow that is still cached.

Each change makes a new *version* of the tables. Open vSwitch caches what one whole version did to a packet,
and may go on by that for a while. The worst case is taken here: any packet may meet any version of the last
`cache_s` seconds. Meters are not part of a version, as a change to one takes effect at once.
"""

import math
from collections import defaultdict, deque
from functools import lru_cache
from typing import NamedTuple

from .packets import field, place, with_field

IN_PORT, CONTROLLER = 0xFFFF_FFF8, 0xFFFF_FFFD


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

    __slots__ = ("born", "died", "flow", "mask", "value")

    def __init__(self, flow, born):
        self.flow, self.born, self.died = flow, born, math.inf
        self.value, self.mask = _packed(flow.match)


@lru_cache(maxsize=2**14)
def _packed(match):
    value = mask = 0
    for name, bits, wanted in match:
        value, mask = with_field(value, name, bits, wanted), with_field(mask, name, -1, wanted)
    return value, mask


class Tables:
    """`buckets` gives a group's actions as of now. `changed` is called when some outcome may have."""

    def __init__(self, first_table, cache_s, buckets, changed):
        self.flows = {}
        self._first_table, self._cache_s, self._buckets, self._changed = (
            first_table,
            cache_s,
            buckets,
            changed,
        )
        self._rules, self._living = defaultdict(list), {}
        self._version = self._oldest = 0
        self._ends = deque()
        self._known, self._lookups = {}, defaultdict(lambda: defaultdict(set))

    def write(self, flow, now, *, remove=False):
        self._version += 1
        self._ends.append(now + self._cache_s)
        if rule := self._living.pop(flow.key, None):
            rule.died = self._version
            del self.flows[flow.key]
        if not remove:
            rule = self._living[flow.key] = _Rule(flow, self._version)
            self._rules[flow.table].append(rule)
            self.flows[flow.key] = flow
        looked_up = self._lookups[flow.table]
        for packed in [each for each in looked_up if each & rule.mask == rule.value] if rule else ():
            for packet in looked_up.pop(packed):
                self._known.pop(packet, None)
            self._changed()

    def expire(self, now):
        """Let go of the versions that no cache can have any more."""
        oldest = self._oldest
        while self._ends and self._ends[0] <= now:
            self._ends.popleft()
            self._oldest += 1
        if self._oldest != oldest:
            for rules in self._rules.values():
                rules[:] = [rule for rule in rules if rule.died > self._oldest]
            self.forget_outcomes()

    def forget_outcomes(self):
        self._known.clear()
        self._lookups.clear()

    def outcomes(self, packet):
        """What the tables do now, and then all else that a cached flow may do, but for dropping."""
        if packet not in self._known:
            found, versions = {}, [self._version]
            for version in versions:
                earlier = set()
                outcome = self._run(packet, version, earlier)
                if outcome.port is not None or not found:
                    found[outcome] = None
                versions += sorted(earlier.difference(versions))
            self._known[packet] = tuple(found)
        return self._known[packet]

    def _lookup(self, table, packed, version, earlier):
        """Adds to `earlier` the last cached version before each change that bears on the result."""
        best, tie = None, False
        for rule in self._rules[table]:
            if packed & rule.mask == rule.value:
                earlier.update(n - 1 for n in (rule.born, rule.died) if self._oldest < n <= version)
                if rule.born <= version < rule.died and (not best or rule.flow.priority >= best.priority):
                    best, tie = rule.flow, bool(best) and rule.flow.priority == best.priority
        assert not tie, f"overlapping flows: {best}"
        return best

    def _run(self, packet, version, earlier):
        table, packed, action_set = self._first_table, packet, []
        seen = {"port": None, "queue": None, "cookie": 0, "seen_by_controller": False}
        meters, written = [], []
        while True:
            self._lookups[table][packed].add(packet)
            if not (flow := self._lookup(table, packed, version, earlier)):
                break
            seen["cookie"] = flow.cookie
            meters += [flow.meter] if flow.meter else []
            packed = self._perform(flow.actions, packed, seen, written, action_set)
            if not (table := flow.goto):
                packed = self._perform(action_set, packed, seen, written, [])
                break
        on_the_wire = packed & ~place("in_port")[1] & ~place("metadata")[1]
        return Outcome(packet=on_the_wire, meters=tuple(meters), written=tuple(written), **seen)

    def _perform(self, actions, packed, seen, written, action_set):
        for name, value in actions:
            if (name, value) == ("output", CONTROLLER):
                seen["seen_by_controller"] = True
                continue
            assert seen["port"] is None, "a packet is sent on twice, or changed after it was sent"
            if name == "output":
                in_port = field(packed, "in_port")
                seen["port"] = in_port if value == IN_PORT else None if value == in_port else value
            elif name == "group":
                packed = self._perform(self._buckets(value), packed, seen, written, action_set)
            elif name in ("write_output", "write_group"):
                action_set[:] = [(name.removeprefix("write_"), value)]
            elif name == "write_metadata":
                packed = with_field(packed, "metadata", value % 2**64, value >> 64)
            elif name == "queue":
                seen["queue"] = value
            elif name == "in_port_nxm":
                packed = with_field(packed, "in_port", value)
            elif name in ("push_vlan", "pop_vlan"):
                assert bool(field(packed, "vlan_vid")) == (name == "pop_vlan")
                packed = with_field(packed, "vlan_vid", 0)
            else:
                packed = with_field(packed, name, value)
                written.append(name)
        return packed
