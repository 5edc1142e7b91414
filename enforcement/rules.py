"""Flows, meters, groups and the changes to them, as plain values. Fields have their OpenFlow 1.3 names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeVar

EXACT = -1

Match = tuple[tuple[str, int, int], ...]
"""(field, value, mask or EXACT), sorted by field."""

Actions = tuple[tuple[str, int], ...]
"""In order: ("output", port), ("group", id), ("queue", id), ("push_vlan", type), ("pop_vlan", 0),
("dec_ttl", 0), or (field, value) to set a field. After those may come ("write_output", port) or
("write_group", id), which take effect after the last table, and then a `write_metadata`."""

FlowKey = tuple[int, int, Match]
"""Table, priority and match: what makes two flows the same one to a switch."""


def match(**fields: int | tuple[int, int]) -> Match:
    """A match from `field=value` and `field=(value, mask)`."""
    return tuple(sorted((k, *v) if isinstance(v, tuple) else (k, v, EXACT) for k, v in fields.items()))


def write_metadata(value: int, mask: int = 2**64 - 1) -> tuple[str, int]:
    """The action that sets these bits of the metadata, which later tables can match."""
    return "write_metadata", mask << 64 | value


_Key = TypeVar("_Key")


class Flow(NamedTuple):
    """A flow: meter (0 for none), then actions, then the next table (0 for none). With none it drops."""

    table: int
    priority: int
    match: Match
    cookie: int
    actions: Actions = ()
    goto: int = 0
    meter: int = 0

    @property
    def key(self) -> FlowKey:
        """What a switch knows this flow by."""
        return self[:3]

    def through(self, meter_id: int) -> Flow:
        """This flow with a meter."""
        return tuple.__new__(Flow, (*self[:-1], meter_id))

    def __str__(self) -> str:
        fields = "".join(
            f" {name}={value:#x}" + ("" if mask == EXACT else f"/{mask:#x}")
            for name, value, mask in self.match
        )
        return f"flow table={self.table} priority={self.priority}{fields}"


class Meter(NamedTuple):
    """A meter with one drop band. Read from a switch, any other kind of meter has a rate of 0."""

    id: int
    rate_kbps: int
    burst_kbit: int

    def __str__(self) -> str:
        return f"meter {self.id} ({self.rate_kbps} kbps, burst {self.burst_kbit} kbit)"


class Group(NamedTuple):
    """A fast-failover group: the actions of the first bucket whose port is live. Any other kind has none."""

    id: int
    buckets: tuple[tuple[int, Actions], ...]

    def __str__(self) -> str:
        return f"group {self.id:#x}"


class Change(NamedTuple):
    """Add a rule that is missing, replace one that is wrong, or remove one that is surplus."""

    verb: Literal["add", "replace", "remove"]
    rule: Flow | Meter | Group

    def __str__(self) -> str:
        return f"{self.verb} {self.rule}"


@dataclass(frozen=True)
class SwitchState:
    """Our rules on one switch. `meter_limit` is how many meters it can hold for us."""

    flows: Mapping[FlowKey, Flow] = field(default_factory=dict)
    meters: Mapping[int, Meter] = field(default_factory=dict)
    meter_limit: int = 2**32
    groups: Mapping[int, Group] = field(default_factory=dict)
    can_repair: bool = True
    """Whether it takes the groups and flows of local repair."""

    def __or__(self, other: SwitchState) -> SwitchState:
        """This state with the rules of `other` as well."""
        flows, meters = {**self.flows, **other.flows}, {**self.meters, **other.meters}
        return replace(self, flows=flows, meters=meters, groups={**self.groups, **other.groups})

    def after(self, changes: Iterable[Change]) -> SwitchState:
        """The state once the switch has accepted `changes`."""
        flows, meters, groups = dict(self.flows), dict(self.meters), dict(self.groups)
        for verb, rule in changes:
            if isinstance(rule, Flow):
                if verb == "remove":
                    del flows[rule.key]
                else:
                    flows[rule[:3]] = rule
            elif verb == "remove":
                del (meters if isinstance(rule, Meter) else groups)[rule.id]
            elif isinstance(rule, Meter):
                meters[rule.id] = rule
            else:
                groups[rule.id] = rule
        return SwitchState(flows, meters, self.meter_limit, groups, self.can_repair)


def writes(wanted: Mapping[_Key, Flow | Group], held: Mapping[_Key, Flow | Group]) -> list[Change]:
    """The changes that add or replace those of the `wanted` rules that are not `held`."""
    if not held:
        # A named tuple's own constructor takes twice as long.
        return [tuple.__new__(Change, ("add", rule)) for rule in wanted.values()]
    return [
        Change("replace" if present else "add", rule)
        for key, rule in wanted.items()
        if (present := held.get(key)) != rule
    ]
