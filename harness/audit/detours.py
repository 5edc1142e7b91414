"""What the switches would do with a packet whose link is dead. A detour must get no priority."""

import re
from collections.abc import Iterator, Mapping

from ...allocation import Network, PlannedPath
from ..judging.objections import label
from ..lab import Lab
from .tracing import Journey

_GUARANTEED = "set_queue:1"


def detour_faults(
    lab: Lab, network: Network, honest: Mapping[tuple[PlannedPath, int], Journey]
) -> Iterator[str]:
    """Every group that sends packets round with priority, and every port that gives it back to them.

    `honest` has a journey for each path and version of IP.
    """
    any_group = False
    for switch in network.switch_by_name:
        for group in lab.ofctl(switch, "dump-groups").splitlines():
            for bucket in group.split("bucket=")[2:] if "type=ff" in group else ():
                any_group = True
                if not {"set_queue:0", "set_field:0->ip_dscp"} <= set(bucket.split(",")):
                    yield f"{switch} sends packets round a dead link without making them best effort"
    if not any_group:
        return
    # One packet for each port and version of IP, as it would arrive there after a detour.
    arrivals = {
        (hop.switch, hop.in_port, version): (path, re.sub(r"nw_tos=\d+", "nw_tos=0", packet))
        for (path, version), journey in honest.items()
        for hop, packet in zip(journey.hops[1:], journey.packets[1:], strict=False)
    }
    questions = [(switch, f"in_port={port},{packet}") for (switch, port, _), (_, packet) in arrivals.items()]
    for (switch, _, _), (path, _), trace in zip(
        arrivals, arrivals.values(), lab.trace(questions), strict=True
    ):
        if _GUARANTEED in trace:
            yield f"after a detour, {label(path)} is put in the guaranteed queue again at {switch}"
