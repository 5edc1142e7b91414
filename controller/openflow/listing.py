"""Whether a read finds what the last one did, with the changes since. Only what has changed is decoded.

Decoding a large switch takes many times as long as hashing its reply. But a switch may list a rule in other
bytes than it was sent, so the reply cannot be foretold. Instead, each entry of the last reply is remembered
by two hashes: of its bytes, and of its rule's name. The entries whose rule no change has named must come
again byte for byte, and the others must decode to the rules that were sent.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from ...enforcement import Change, Flow, Group, Meter
from . import wire
from .elements import records

Rule = Flow | Meter | Group
_REMOVED = 0


class Reply(NamedTuple):
    """A switch's rules as it lists them, with the flows' counters blanked."""

    flows: bytes
    meters: bytes
    groups: bytes

    def entries(self) -> list[list[bytes]]:
        """For each of the three, the bytes of each rule."""
        return [[body[start:end] for start, end in records(body, 0, 8)] for body in self]

    def rules(self) -> Iterator[Rule]:
        """In the order of the entries."""
        return chain(
            wire.decode_flows(self.flows), wire.decode_meters(self.meters), wire.decode_groups(self.groups)
        )


class Listing:
    """What a switch should list, in 12 bytes a rule. It starts from a reply and its `rules`."""

    def __init__(self, reply: Reply, rules: Iterable[Rule]) -> None:
        self._whole = hash(reply)
        self._entries = array("q", map(hash, chain.from_iterable(reply.entries())))
        self._names = array("i", map(_name, rules))
        self._sent_names, self._sent_rules = array("i"), array("q")

    def follows(self, changes: Sequence[Change]) -> bool:
        """Take in a batch. Returns False, and is then of no use, if decoding all would be as quick."""
        if len(self._sent_names) + len(changes) > 2 * len(self._entries):
            return False
        self._sent_names.extend([_name(rule) for _, rule in changes])
        self._sent_rules.extend([_REMOVED if verb == "remove" else hash(rule) for verb, rule in changes])
        return True

    def matches(self, reply: Reply) -> bool:
        """Whether the reply is as it should be. If so, it is the new start."""
        if not self._sent_names:
            return hash(reply) == self._whole
        sent, tables = dict(zip(self._sent_names, self._sent_rules, strict=True)), reply.entries()
        known = {
            entry: name for entry, name in zip(self._entries, self._names, strict=True) if name not in sent
        }
        new = [[entry for entry in entries if hash(entry) not in known] for entries in tables]
        rules = list(Reply(*map(b"".join, new)).rules())
        names = list(map(_name, rules))
        written = {name: rule for name, rule in sent.items() if rule != _REMOVED}
        is_complete = sum(map(len, tables)) == len(known) + len(written) == len(known) + len(rules)
        if not is_complete or dict(zip(names, map(hash, rules), strict=True)) != written:
            return False
        self._entries = array("q", chain(known, map(hash, chain.from_iterable(new))))
        self._names = array("i", chain(known.values(), names))
        self._whole, self._sent_names, self._sent_rules = hash(reply), array("i"), array("q")
        return True


def _name(rule: Rule) -> int:
    """Two rules with one name by chance make a read look unexpected, which only costs its decoding."""
    return hash(rule[:3] if isinstance(rule, Flow) else (len(rule), rule[0])) >> 32
