"""Following packets through the lab's switches, by asking Open vSwitch what it would do with each."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...allocation import Hop, Host, Network
from ..lab import Lab

_ACTION = re.compile(r"^ +(meter|set_queue|output|IN_PORT|NORMAL|FLOOD|ALL)\b:?(\d*)", re.MULTILINE)
_FINAL = re.compile(r"^Final flow: (.*)", re.MULTILINE)
# What a switch knows of a packet that is not on the wire, and the second VLAN tag that it lacks.
_METADATA = re.compile(r"\b(skb_priority|pkt_mark|metadata|reg\d+|in_port|vlan_tci1)=[^,]*,?")


@dataclass
class Journey:
    """What became of a packet, switch by switch. `packets` has it as it came, and as each switch left it."""

    packets: list[str]
    hops: list[Hop] = field(default_factory=list)
    queues: list[int] = field(default_factory=list)
    meters: list[tuple[str, int]] = field(default_factory=list)
    reached: str | None = None
    """The host that got it."""
    multiplied: bool = False
    """Whether a switch sent more than one copy, or it went round in a circle."""

    def last(self, name: str) -> str:
        """A field of the packet in the end."""
        found = re.search(rf"\b{name}=([^,]*)", self.packets[-1])
        return found[1] if found else ""

    @property
    def dscp(self) -> int:
        """The packet's code point in the end."""
        return int(self.last("nw_tos") or 0) >> 2


def follow(lab: Lab, network: Network, packets: Sequence[tuple[Host, str]]) -> list[Journey]:
    """The journey of each packet that a host sends. All take a step together, which is much quicker."""
    return follow_from(lab, network, [(host.switch, host.port, packet) for host, packet in packets])


def follow_from(
    lab: Lab, network: Network, arrivals: Sequence[tuple[str, int, str]], most_hops: float = math.inf
) -> list[Journey]:
    """As `follow`, for packets that arrive at some switch and port."""
    journeys = [Journey([packet]) for _, _, packet in arrivals]
    moving = [(journey, switch, port) for journey, (switch, port, _) in zip(journeys, arrivals, strict=True)]
    while moving:
        questions = [(switch, f"in_port={port},{journey.packets[-1]}") for journey, switch, port in moving]
        distinct = list(dict.fromkeys(questions))
        answers = dict(zip(distinct, lab.trace(distinct), strict=True))
        steps = (_step(network, *at, answers[asked]) for at, asked in zip(moving, questions, strict=True))
        moving = [step for step in steps if step and len(step[0].hops) < most_hops]
    return journeys


def _step(
    network: Network, journey: Journey, switch: str, port: int, trace: str
) -> tuple[Journey, str, int] | None:
    """Note what one switch does. Returns where the packet arrives next, if that is at a switch."""
    final = _FINAL.findall(trace)[-1]
    journey.packets.append(journey.packets[-1] if final == "unchanged" else _as_sent(final))
    queue = 0
    outputs: list[tuple[int, int]] = []
    for action, number in _ACTION.findall(trace):
        if action == "set_queue":
            queue = int(number)
        elif action == "meter" and not outputs:
            journey.meters.append((switch, int(number)))
        elif action != "meter":
            outputs.append((int(number) if number else port if action == "IN_PORT" else 0, queue))
    outputs = [(out, queue) for out, queue in outputs if not out or out in network.port_index[switch]]
    if not outputs:
        return None
    out_port, queue = outputs[0]
    if len(outputs) > 1 or not out_port or len(journey.hops) > 2 * len(network.switches):
        journey.multiplied = True
        return None
    journey.hops.append(Hop(switch, port, out_port))
    journey.queues.append(queue)
    out = network.interface(switch, out_port)
    if out.is_local:
        journey.reached = out.peer
        return None
    return journey, out.peer, out.peer_port


def _as_sent(final: str) -> str:
    """The packet at the end of a trace, in words that the next trace takes.

    To those, `tp_src` is TCP's, and `icmp_type` is IPv4's.
    """
    packet = _METADATA.sub("", final)
    if re.search(r"\bicmp6,", packet):
        return packet.replace(",icmp_", ",icmpv6_")
    return packet.replace(",tp_", ",udp_") if re.search(r"\budp6?,", packet) else packet
