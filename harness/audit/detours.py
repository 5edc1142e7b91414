"""What the switches would do with a packet whose link is dead. A detour must get no priority."""

from collections.abc import Iterator

from ...allocation import Network
from ..lab import Lab


def detour_faults(lab: Lab, network: Network) -> Iterator[str]:
    """Every group that sends packets round with priority. `marks` has the ports that would give it back."""
    for switch in network.switch_by_name:
        for group in lab.ofctl(switch, "dump-groups").splitlines():
            for bucket in group.split("bucket=")[2:] if "type=ff" in group else ():
                if not {"set_queue:0", "set_field:0->ip_dscp"} <= set(bucket.split(",")):
                    yield f"{switch} sends packets round a dead link without making them best effort"
