"""The queues that the lab can give a link, as `LabOptions.queues` names them."""

from collections.abc import Iterable
from dataclasses import replace

from ...allocation import LinkLoad
from ...devices.queues import BEST_EFFORT_HANDLE, best_effort_frames, guaranteed_bytes, tc_commands
from ..options import LabOptions

_LEAST_FRAMES = 2


def needed_bytes(link: LinkLoad) -> int:
    """The most that the plan needs of one of the link's queues."""
    return max(guaranteed_bytes(link), link.express.buffer_bytes if link.express else 0)


def queue_frames(link: LinkLoad, buffer_s: float | None) -> int:
    """The full frames that an equal or plain queue holds: `buffer_s`, or as the largest planned queue."""
    if buffer_s is None:
        return max(-(-needed_bytes(link) // link.frame_bytes), best_effort_frames(link))
    return max(_LEAST_FRAMES, round(link.capacity_bps * buffer_s / 8 / link.frame_bytes))


def queue_commands(device: str, link: LinkLoad, dscps: Iterable[int], options: LabOptions) -> list[str]:
    """As `tc_commands`, for any kind of queues. All have the same shaper, which BFD and ARP go past."""
    if options.queue_kind == "planned":
        return tc_commands(device, link, dscps)
    frames = queue_frames(link, options.buffer_s)
    size = frames * link.frame_bytes
    link = replace(link, buffer_bytes=size, express=link.express and replace(link.express, buffer_bytes=size))
    lower = f"dev {device} parent 1:1 handle {BEST_EFFORT_HANDLE}"
    if options.queue_kind == "equal":
        return [*tc_commands(device, link, dscps), f"qdisc change {lower} pfifo_head_drop limit {frames}"]
    # With its class gone, a packet that `set_queue` meant for the guaranteed queue takes the only one.
    return [
        *tc_commands(device, replace(link, express=None), ()),
        f"class del dev {device} classid 1:2",
        f"qdisc del {lower}",
        f"qdisc add {lower} bfifo limit {guaranteed_bytes(link)}",
    ]
