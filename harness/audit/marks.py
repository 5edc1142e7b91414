"""What a link's port does with a packet that has no claim to priority, though its route header says so."""

import re
from collections.abc import Iterator, Mapping

from ...allocation import Network, PlannedPath
from ..judging.objections import label
from ..lab import Lab
from .tracing import Journey, follow_from

_SOURCE = re.compile(r"(?<=dl_src=)[^,]+")
# Of a source address: all but the cursor and the first byte.
_MOST_MARK_BITS = 0x00FF_FFFF_FFF0
_UNMARKED, _CURSOR = 0x0267_6D61_0000, 0xF


def mark_faults(
    lab: Lab, network: Network, honest: Mapping[tuple[PlannedPath, int], Journey]
) -> Iterator[str]:
    """Every port that gives priority to another policy's packets, or back to demoted ones.

    `honest` has a journey for each path and version of IP. One packet of each version is tried at each port.
    """
    domain = {switch.name: switch.domain for switch in network.switches}
    arrivals = {
        (hop.switch, hop.in_port, version): (path, packet)
        for (path, version), journey in honest.items()
        for before, hop, packet in zip(journey.hops, journey.hops[1:], journey.packets[1:], strict=False)
        if domain[before.switch] == domain[hop.switch]
    }
    cases = [
        (switch, port, altered, f"{how}, {label(path)}")
        for (switch, port, _), (path, packet) in arrivals.items()
        for how, altered in _without_a_claim(packet)
    ]
    journeys = follow_from(lab, network, [case[:3] for case in cases], most_hops=1)
    for (switch, _, _, what), journey in zip(cases, journeys, strict=True):
        if not journey.hops:
            yield f"{what} is dropped at {switch}"
        elif any(journey.queues) or journey.dscp:
            yield f"{what} is put in the guaranteed queue at {switch}"


def without_marks(packet: str) -> str:
    """A packet on a link, in the form that best effort has."""
    return _with_source(packet, _UNMARKED | _source(packet) & _CURSOR)


def _without_a_claim(packet: str) -> Iterator[tuple[str, str]]:
    yield "after a detour", re.sub(r"nw_tos=\d+", "nw_tos=0", packet)
    yield "with other marks", _with_source(packet, _source(packet) ^ _MOST_MARK_BITS)
    yield "with no marks", without_marks(packet)


def _source(packet: str) -> int:
    return int("".join(_SOURCE.findall(packet)).replace(":", ""), 16)


def _with_source(packet: str, source: int) -> str:
    return _SOURCE.sub(source.to_bytes(6).hex(":"), packet)
