"""Binding a policy to its switch: from the names that a user wrote to interfaces, within their capacities."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from ...errors import MAX_ERRORS_SHOWN, Place, Problem, quoted, unknown
from ...limits import MAX_RATE_BPS, MAX_WEIGHT, MIN_ENTRY_BPS, MIN_FACTOR
from ...units import Rate, exact, format_rate, is_between
from ..policy import Explicit, Policy, Proportional
from ..ports import Interface

# Floats such as 1e7 / 3 can add up to this share more than was meant. The largest entry gives it back.
_FLOAT_ERROR = 1e-15
_SHORT_POLICIES = ("weights", "no_transit", "ceiling")


def bind_policy(
    policy: Policy, interfaces: Sequence[Interface], excused: Collection[str] = ()
) -> tuple[Policy, list[Problem]]:
    """The policy with each interface under its own name and exact numbers, and what is wrong with it.

    Names in `excused` may be missing without a complaint, because their link has an error of its own.
    """
    binder = _Binder(interfaces, excused)
    if isinstance(policy, Explicit):
        return binder.explicit(policy), binder.problems
    if isinstance(policy, Proportional):
        return binder.proportional(policy), binder.problems
    return policy, [Problem(("policy",), "the policy must be an Explicit or a Proportional")]


class _Binder:
    def __init__(self, interfaces: Sequence[Interface], excused: Collection[str]) -> None:
        self.problems: list[Problem] = []
        self._interfaces = {interface.name: interface for interface in interfaces}
        self._excused = excused
        self._reported: set[str] = set()
        towards: dict[str, list[str]] = defaultdict(list)
        for interface in interfaces:
            towards[interface.peer].append(interface.name)
        hosts = [interface.name for interface in interfaces if interface.is_local]
        self._meanings = {"local": hosts, **towards, **{name: [name] for name in self._interfaces}}
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for name in self._meanings:
            self._spellings[name.casefold()].append(name)

    def explicit(self, policy: Explicit) -> Explicit:
        entries: dict[tuple[str, str], Rate] = {}
        rows: dict[str, Rate] = defaultdict(int)
        columns: dict[str, Rate] = defaultdict(int)
        written: dict[str, str] = {}
        for cell, rate in policy.entries_bps.items():
            if not isinstance(cell, tuple) or len(cell) != 2:
                self._add(("policy",), f"an entry's key must be two interfaces, (from, to), not {cell!r}")
                continue
            row, column = cell
            place = ("policy", row, column)
            a, b = self._one(row, place[:2]), self._one(column, place)
            if rate != 0 and not is_between(rate, MIN_ENTRY_BPS, MAX_RATE_BPS):
                self._add(place, f"the entry from {row!r} to {column!r} must be 0 to {MAX_RATE_BPS:g} bit/s")
            elif a and b and (a, b) in entries:
                self._add(place, f"the entry from {a!r} to {b!r} is given twice, under different names")
            elif a and b and rate:
                entries[a, b] = exact(rate)
                rows[a] += entries[a, b]
                columns[b] += entries[a, b]
                written[a] = row
        for name, interface in self._interfaces.items():
            for side, (sums, capacity) in enumerate(((rows, interface.in_bps), (columns, interface.out_bps))):
                if 0 < (noise := sums[name] - capacity) < min(1, capacity * _FLOAT_ERROR):
                    a, b = max((cell for cell in entries if cell[side] == name), key=entries.__getitem__)
                    entries[a, b] = exact(entries[a, b] - noise)
                    rows[a] -= noise
                    columns[b] -= noise
            if rows[name] > interface.in_bps:
                excess = _excess(rows[name], "incoming", interface.in_bps)
                self._add(("policy", written[name]), f"row {name!r} {excess}")
            if columns[name] > interface.out_bps:
                self._add(
                    ("policy",), f"column {name!r} {_excess(columns[name], 'outgoing', interface.out_bps)}"
                )
        return Explicit(entries)

    def proportional(self, policy: Proportional) -> Proportional:
        weight = f"a weight must be 0, or from {float(MIN_FACTOR):g} to {MAX_WEIGHT:g}"
        share = "a ceiling must be 0%, or from 0.0001% to 100%"
        ceiling: Rate | Mapping[str, Rate]
        if isinstance(policy.ceiling, Mapping):
            ceiling = self._factors("ceiling", policy.ceiling, 1, share)
        else:
            ceiling = self._factor(("ceiling",), policy.ceiling, 1, share)
        groups = []
        for n, group in enumerate(policy.no_transit):
            if isinstance(group, str) or len(set(group)) < 2:
                self._add(("no_transit", n), "a no_transit group needs two or more different neighbours")
            else:
                members = (name for written in group for name in self._all(written, ("no_transit", n)))
                groups.append(tuple(dict.fromkeys(members)))
                if len(groups[-1]) < 2 and not self.problems and not self._excused:
                    self._add(("no_transit", n), "a no_transit group names one interface twice")
        return Proportional(
            self._factors("weights", policy.weights, MAX_WEIGHT, weight), tuple(groups), ceiling
        )

    def _factors(self, field: str, given: Mapping[str, Rate], most: int, rule: str) -> dict[str, Rate]:
        factors: dict[str, Rate] = {}
        for written, value in given.items():
            factor = self._factor((field, written), value, most, rule)
            for name in self._all(written, (field, written)):
                if name in factors:
                    self._add((field, written), f"{field}: {name!r} is given twice, under different names")
                factors[name] = factor
        return factors

    def _factor(self, place: Place, value: Rate, most: int, rule: str) -> Rate:
        if value == 0 or is_between(value, MIN_FACTOR, most):
            return exact(value)
        self._add(place, rule)
        return 1

    def _one(self, written: str, place: Place) -> str | None:
        names = self._all(written, place)
        if len(names) > 1 and self._first_report(written):
            self._add(
                place, f"{quoted(written)} could be any of {', '.join(map(repr, names[:12]))}: name one"
            )
        return names[0] if len(names) == 1 else None

    def _all(self, written: str, place: Place) -> list[str]:
        """The interface of this name; else all links to this neighbour, or all hosts for `local`."""
        spellings = [written] if written in self._meanings else self._spellings[str(written).casefold()]
        if len(spellings) == 1 and self._meanings[spellings[0]]:
            return self._meanings[spellings[0]]
        if written in self._excused or not self._first_report(written):
            return []
        if written == "local":
            self._add(place, "'local' means the switch's host, but it has none")
        elif written in _SHORT_POLICIES:
            self._add(place, f"{written!r} is not an interface: put it beside 'policy', not inside it")
        else:
            self._add(place, unknown("interface", written, self._interfaces))
        return []

    def _first_report(self, written: str) -> bool:
        is_new = written not in self._reported and len(self.problems) <= MAX_ERRORS_SHOWN
        self._reported.add(written)
        return is_new

    def _add(self, place: Place, message: str) -> None:
        self.problems.append(Problem(place, message))


def _excess(total_bps: Rate, direction: str, capacity_bps: Rate) -> str:
    return (
        f"sums to {format_rate(total_bps)}, which is {format_rate(total_bps - capacity_bps)} above "
        f"the {direction} capacity of {format_rate(capacity_bps)}"
    )
