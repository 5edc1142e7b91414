"""One OpenFlow 1.3 switch, which carries out one message at a time and refuses what Open vSwitch would."""

from functools import lru_cache
from struct import pack, unpack_from

from gmanet.controller.openflow import wire
from gmanet.controller.openflow.elements import decode_instructions, decode_match
from gmanet.enforcement import Change, Flow, Meter
from gmanet.enforcement.pipeline import COOKIE, COOKIE_MASK

from .tables import Tables

FLOW_MOD, GROUP_MOD, MULTIPART, BARRIER, ROLE, METER_MOD = 14, 15, 18, 20, 24, 29
_FLOWS, _GROUPS, _GROUP_FEATURES, _METERS, _METER_FEATURES = 1, 7, 8, 10, 11
_MASTER, _SLAVE, _ALL = 2, 3, 0xFFFF_FFFF
# An error's type and code.
_IS_SLAVE, _BAD_GROUP, _TABLE_FULL, _NO_PERMISSION, _STALE = (1, 10), (2, 9), (5, 1), (5, 4), (11, 0)
_METER_EXISTS, _UNKNOWN_METER, _BAD_COMMAND, _OUT_OF_METERS = (12, 1), (12, 3), (12, 4), (12, 10)

# What a switch can be made to refuse: with which error, and the changes.
REFUSALS = {
    "new-meters": (_OUT_OF_METERS, Meter, ("add",)),
    "meter-changes": (_BAD_COMMAND, Meter, ("replace",)),
    "new-flows": (_TABLE_FULL, Flow, ("add",)),
    "flows": (_NO_PERMISSION, Flow, ("add", "replace", "remove")),
}


def message(kind, xid, body=b""):
    return pack("!BBHI", 4, kind, 8 + len(body), xid) + body


def messages(data):
    """The kind, id and body of each."""
    start, end, header = 0, len(data), wire.HEADER.unpack_from
    while start < end:
        _, kind, length, xid = header(data, start)
        yield kind, xid, data[start + 8 : start + length]
        start += length


@lru_cache(maxsize=2**15)
def _flow_mod(body):
    """The flow, its key, its groups, and how it is listed, which is None if it is to be removed."""
    cookie, table, command, priority, length = unpack_from("!Q8xBB4xH18xH", body)
    instructions = decode_instructions(body[40 + (length + 7) // 8 * 8 :])
    flow = Flow(table, priority, decode_match(body[44 : 40 + length]), cookie, *instructions)
    listed = pack("!HB9xH10xQ16x", len(body) + 8, table, priority, cookie) + body[40:]
    return flow, flow.key, _groups_of(flow), None if command == 4 else listed


class Switch:
    """`stated_meters` is the limit that it tells, and `stores` gives what it makes of a meter."""

    def __init__(self, first_table=0, cache_s=0, changed=lambda: None):
        self.tables = Tables(first_table, cache_s, self._buckets, changed)
        self._changed, self.dead_ports = changed, set()
        self.refuses, self.stores = set(), lambda meter: meter
        self.stated_meters = self.most_meters = 100_000
        self.can_repair = True
        self.wipe()

    @property
    def flows(self):
        return self.tables.flows

    def wipe(self):
        self.tables.wipe()
        self.meters, self.groups = {}, {}
        self._listed_flows, self._listed_groups = {}, {}
        self._master, self._slaves, self._generation = None, set(), 2**64 - 1
        self._changed()

    def tamper(self, *changes, now=0):
        """Have changes made by somebody who is no controller of ours."""
        for kind, xid, body in messages(wire.encode_changes([Change(*each) for each in changes])):
            assert self.carry_out(kind, xid, body, now)[0] == [] or kind == BARRIER

    def carry_out(self, kind, xid, body, now, sender=None):
        """The replies to a message, and the change that it made."""
        if kind == FLOW_MOD:
            return self._change_flow(xid, *_flow_mod(body), now, sender)
        if kind == BARRIER:
            return [message(kind + 1, xid)], None
        if kind == MULTIPART:
            subject = int.from_bytes(body[:2])
            listed = b"".join(self.listed(subject, body))
            parts = (listed[start : start + 60_000] for start in range(0, len(listed) + 1, 60_000))
            return [message(kind + 1, xid, pack("!H6x", subject) + part) for part in parts], None
        if kind == ROLE:
            return [self._take_role(xid, *unpack_from("!I4xQ", body), sender)], None
        change = self._decode(kind, body)
        if error := self._refusal(change, sender) or self._objection(*change):
            return [message(wire.ERROR, xid, pack("!HH", *error))], None
        self._change(*change, body, now)
        return [], change

    def listed(self, subject, request):
        """The entries of a multipart reply."""
        if subject == _METER_FEATURES:
            return [pack("!IIIBB2x", self.stated_meters, 2, 15, 1, 0)]
        if subject == _GROUP_FEATURES:
            return [pack("!I16xI16x", 15 * self.can_repair, 1000)]
        if subject == _METERS:
            asked = int.from_bytes(request[8:12])
            meters = (meter for meter in self.meters.values() if asked in (meter.id, _ALL))
            return [pack("!HHIHHII4x", 24, 13, meter.id, 1, 16, *meter[1:]) for meter in meters]
        if subject == _GROUPS:
            return [self._listed_groups[group] for group in self.groups]
        is_for_all_ours = (subject, request[24:40]) == (_FLOWS, pack("!QQ", COOKIE, COOKIE_MASK))
        return list(self._listed_flows.values()) if is_for_all_ours else []

    def is_slave(self, sender):
        return sender in self._slaves

    def _change_flow(self, xid, flow, key, groups, listed, now, sender):
        present, error = self.tables.flows.get(key), None
        change = ("replace" if present else "add", flow) if listed else ("remove", present or flow)
        if listed and flow.meter and flow.meter not in self.meters:
            error = _UNKNOWN_METER
        elif listed and groups and groups - self.groups.keys():
            error = _BAD_GROUP
        if error := self._refusal(change, sender) or error:
            return [message(wire.ERROR, xid, pack("!HH", *error))], None
        self._write(change[1], now, listed)
        return [], tuple.__new__(Change, change)

    def _decode(self, kind, body):
        verb, number = ("add", "replace", "remove")[body[1]], int.from_bytes(body[4:8])
        if kind == METER_MOD:
            return Change(
                verb,
                self.meters.get(number, Meter(number, 0, 0))
                if verb == "remove"
                else Meter(number, *unpack_from("!II", body, 12)),
            )
        assert kind == GROUP_MOD, f"a message of type {kind}"
        return Change(verb, next(wire.decode_groups(pack("!H", len(body)) + body[2:])))

    def _refusal(self, change, sender):
        if sender in self._slaves:
            return _IS_SLAVE
        for error, kind, verbs in map(REFUSALS.get, sorted(self.refuses)) if self.refuses else ():
            if isinstance(change[1], kind) and change[0] in verbs:
                return error
        return None

    def _objection(self, verb, rule):
        if verb == "remove":
            return None
        if isinstance(rule, Meter):
            if (rule.id in self.meters) == (verb == "add"):
                return _METER_EXISTS if verb == "add" else _UNKNOWN_METER
            return _OUT_OF_METERS if verb == "add" and len(self.meters) >= self.most_meters else None
        assert (rule.id in self.groups) == (verb == "replace")
        return None

    def _change(self, verb, rule, body, now):
        is_meter = isinstance(rule, Meter)
        held = self.meters if is_meter else self.groups
        if verb == "remove":
            held.pop(rule.id, None)
            for flow in list(self.flows.values()):
                if flow.meter == rule.id if is_meter else rule.id in _groups_of(flow):
                    self._write(flow, now, None)
        else:
            held[rule.id] = self.stores(rule) if is_meter else rule
        if not is_meter:
            self._listed_groups[rule.id] = pack("!H", len(body)) + body[2:]
            self.tables.forget_outcomes()
        if not (is_meter and verb == "add"):
            self._changed()

    def _write(self, flow, now, listed):
        self.tables.write(flow, now, remove=listed is None)
        if listed:
            self._listed_flows[flow[:3]] = listed
        else:
            self._listed_flows.pop(flow[:3], None)

    def _take_role(self, xid, role, generation, sender):
        if role in (_MASTER, _SLAVE):
            if (generation - self._generation) % 2**64 >= 2**63:
                return message(wire.ERROR, xid, pack("!HH", *_STALE))
            self._generation = generation
            self._slaves.add(self._master if role == _MASTER else sender)
            if role == _MASTER:
                self._master = sender
                self._slaves -= {sender, None}
        role = _SLAVE if sender in self._slaves else _MASTER if sender is self._master else 1
        return message(ROLE + 1, xid, pack("!I4xQ", role, self._generation))

    def _buckets(self, group):
        buckets = self.groups[group].buckets if group in self.groups else ()
        return next((actions for port, actions in buckets if port not in self.dead_ports), ())


def _groups_of(flow):
    return {value for name, value in flow.actions if name in ("group", "write_group")}
