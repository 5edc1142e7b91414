"""Flows and meters as os-ken's own message objects: the plain twin of the controller's encoder."""

from ipaddress import IPv4Address, IPv6Address

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from gmanet.enforcement import Group, Meter
from gmanet.enforcement.pipeline import COOKIE_MASK
from gmanet.enforcement.rules import EXACT


def _text(name, value):
    if name in ("eth_src", "eth_dst", "arp_sha", "arp_tha", "ipv6_nd_sll", "ipv6_nd_tll"):
        return value.to_bytes(6).hex(":")
    if name in ("ipv6_src", "ipv6_dst", "ipv6_nd_target"):
        return str(IPv6Address(value))
    return str(IPv4Address(value)) if name in ("ipv4_src", "ipv4_dst", "arp_spa", "arp_tpa") else value


def spelled_out(rule):
    """A rule with its addresses as the text that os-ken takes."""
    if isinstance(rule, Meter | Group):
        return rule
    fields = {k: _text(k, v) if mask == EXACT else (_text(k, v), _text(k, mask)) for k, v, mask in rule.match}
    return rule._replace(match=fields, actions=[(name, _text(name, value)) for name, value in rule.actions])


def _action(name, value):
    if name == "output":
        return parser.OFPActionOutput(value, ofp.OFPCML_NO_BUFFER if value == ofp.OFPP_CONTROLLER else 0)
    if name == "pop_vlan":
        return parser.OFPActionPopVlan()
    if name in ("group", "push_vlan"):
        return (parser.OFPActionGroup if name == "group" else parser.OFPActionPushVlan)(value)
    return parser.OFPActionSetQueue(value) if name == "queue" else parser.OFPActionSetField(**{name: value})


def add_message(datapath, rule):
    """The message that adds a spelled-out rule."""
    if isinstance(rule, Meter):
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
        band = parser.OFPMeterBandDrop(rule.rate_kbps, rule.burst_kbit)
        return parser.OFPMeterMod(datapath, ofp.OFPMC_ADD, flags, rule.id, [band])
    if isinstance(rule, Group):
        buckets = [
            parser.OFPBucket(watch_port=port, actions=[_action(*action) for action in actions])
            for port, actions in rule.buckets
        ]
        return parser.OFPGroupMod(datapath, ofp.OFPGC_ADD, ofp.OFPGT_FF, rule.id, buckets)
    steps = [parser.OFPInstructionMeter(rule.meter)] if rule.meter else []
    if applied := [_action(name, value) for name, value in rule.actions if not name.startswith("write_")]:
        steps.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, applied))
    for name, value in rule.actions:
        if name == "write_metadata":
            steps.append(parser.OFPInstructionWriteMetadata(value % 2**64, value >> 64))
        elif name.startswith("write_"):
            later = _action(name.removeprefix("write_"), value)
            steps.append(parser.OFPInstructionActions(ofp.OFPIT_WRITE_ACTIONS, [later]))
    if rule.goto:
        steps.append(parser.OFPInstructionGotoTable(rule.goto))
    return parser.OFPFlowMod(
        datapath,
        rule.cookie,
        COOKIE_MASK,
        rule.table,
        priority=rule.priority,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        match=parser.OFPMatch(**rule.match),
        instructions=steps,
    )
