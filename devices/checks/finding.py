"""What a check of a switch's queues found, and how that reaches the controller.

OpenFlow shows nothing of Linux's queues, so the finding is left on the switch as the cookie of a flow that
matches no packet. A flow has just the right life: it is gone after a reboot, as the queues are, and the
switch tells its age, so no two clocks need agree. The bridge's serial number, which does survive a reboot,
says that a finding is to be expected. That tells a lost finding from a switch that nobody has ever checked.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...allocation import LinkLoad
from ..programs import Command

SERIAL = "gmanet-checked"
TABLE = 253
# "gn", beside the "gm" of the controller's own flows. Then 24 bits of digest, 16 of port and 8 of count.
COOKIE, COOKIE_MASK = 0x676E << 48, 0xFFFF << 48
_MOST_COUNTED = 0xFF


class Finding(NamedTuple):
    """`digest` stands for the queues that were looked for, and `faulty_port` is the first without them, or 0.

    `unwatched` counts the switch's links on which BFD is not in force.
    """

    digest: int
    faulty_port: int = 0
    unwatched: int = 0

    @staticmethod
    def of_cookie(cookie: int) -> "Finding":
        """The finding in a flow's cookie."""
        return Finding(cookie >> 24 & 0xFF_FFFF, cookie >> 8 & 0xFFFF, cookie & _MOST_COUNTED)

    @property
    def cookie(self) -> int:
        """The finding as a cookie."""
        return COOKIE | self.digest << 24 | self.faulty_port << 8 | min(self.unwatched, _MOST_COUNTED)


def queues_digest(ports: Iterable[LinkLoad], dscps: Sequence[int]) -> int:
    """A number that changes with anything that the queues of these ports are made from."""
    sizes = sorted(
        (link.port, int(link.capacity_bps), link.buffer_bytes, link.credit_bytes, link.frame_bytes)
        + ((link.express.dscp, link.express.buffer_bytes, link.express.credit_bytes) if link.express else ())
        for link in ports
    )
    return int.from_bytes(hashlib.sha256(repr((sizes, sorted(dscps))).encode()).digest()[:3])


def leave_command(bridge: str, cookie: str) -> Command:
    """The program that leaves a finding in place of the last one."""
    flow = f"table={TABLE},priority=0,metadata={COOKIE:#x},cookie={cookie},actions=drop"
    return ("ovs-ofctl", "--timeout=60", "-O", "OpenFlow13", "add-flow", bridge, flow)


def expect_command(bridge: str) -> Command:
    """For ovs-vsctl, after the first finding: from now on a bridge without one has lost it."""
    return ("set", "Bridge", bridge, f"other_config:dp-sn={SERIAL}")
