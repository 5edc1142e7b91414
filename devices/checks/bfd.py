"""BFD on a link's ports, and how it is turned on without taking the link down.

Open vSwitch takes a port for dead from the moment BFD is enabled until the session is up. That lasts a second
if both ends start together, and for as long as the far end has no BFD. But a port that runs both BFD and CFM,
an older check of the same kind, is live while *either* finds no fault (`ofproto/ofproto-dpif.c`). And a new
CFM session finds none for 3.5 of its intervals. So a port goes through three states:

    no BFD  ->  held: BFD, and an idle CFM session that vouches for the port  ->  in force: BFD alone

Each step is one change in the database, so there is no gap, and a reboot keeps the state. The second step is
taken only once the session is up, which proves that the far end runs BFD too. A held port answers the far end
like any other. A port in force needs nothing after a reboot of either end: sessions come up by themselves.

Turning BFD off holds the port again. It also gets a mark, which tells a check that this hold is meant to
stay.
"""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from ...allocation import InputError
from ...allocation.units import exact, is_between
from ..programs import Command
from ..queues import BFD_MAC

# Any id would do. This one tells our hold from a CFM session that somebody means.
HOLD_ID = 7157
# The key in an interface's `external_ids` that says that its BFD was turned off.
OFF_KEY = "gmanet-bfd-off"
# CFM's longest interval. The hold then lasts 35 minutes, unless `pin_command` makes it last.
_HOLD_INTERVAL_MS = 600_000
_FRAME_BYTES = 66
# Open vSwitch shortens each interval at random, by up to a quarter.
_SHORTEST_SHARE = 0.75


@dataclass(frozen=True, slots=True)
class Bfd:
    """A frame goes out every `interval_ms`, and a link is dead once `misses` in a row have not arrived."""

    interval_ms: int
    misses: int = 3

    @staticmethod
    def every(interval_s: float | Fraction) -> "Bfd | None":
        """BFD at an interval that a user gave, or None for 0."""
        if not is_between(interval_s, 0, 60) or exact(interval_s) * 1000 % 1:
            shown = repr(interval_s)
            if isinstance(interval_s, Fraction):  # It may be too large for a float.
                shown = f"{Decimal(interval_s.numerator) / interval_s.denominator:.6g} s"
            raise InputError(
                f"the BFD interval must be whole milliseconds from 1 ms to 60 s, or 0 for no BFD, not {shown}"
            )
        return Bfd(round(interval_s * 1000)) if interval_s else None

    @property
    def detection_s(self) -> float:
        """The longest that a silent link goes unnoticed."""
        return self.interval_ms * self.misses / 1000

    @property
    def rate_bps(self) -> float:
        """The most that BFD sends in each direction."""
        return 8000 * _FRAME_BYTES / (_SHORTEST_SHARE * self.interval_ms)

    @property
    def settings(self) -> dict[str, str]:
        """The `bfd` column of an interface."""
        return {
            "enable": "true",
            "min_tx": str(self.interval_ms),
            "min_rx": str(self.interval_ms),
            "mult": str(self.misses),
            # Or the port would take every host's packet to UDP port 3784 for BFD, and swallow it.
            "bfd_remote_dst_mac": BFD_MAC,
        }

    def command(self, device: str) -> Command:
        """For ovs-vsctl: start a session, or change the pace of one that runs, which keeps it up."""
        return ("set", "Interface", device, *(f'bfd:{key}="{text}"' for key, text in self.settings.items()))


# A stalled switch takes its links for dead, and the userspace datapath stalls whenever the daemon is busy.
DEFAULT_BFD = {"kernel": Bfd(100), "user": Bfd(1000)}


def hold_command(device: str) -> Command:
    """For ovs-vsctl: keep the port live, whatever BFD finds."""
    return (
        "set",
        "Interface",
        device,
        f"cfm_mpid={HOLD_ID}",
        f"other_config:cfm_interval={_HOLD_INTERVAL_MS}",
    )


def mark_command(device: str, *, off: bool) -> Command:
    """For ovs-vsctl: note that a port's BFD was turned off, or take that back."""
    if off:
        return ("set", "Interface", device, f"external_ids:{OFF_KEY}=true")
    return ("remove", "Interface", device, "external_ids", OFF_KEY)


def pin_command(device: str) -> Command:
    """The program that makes a hold last until ovs-vswitchd ends."""
    return ("ovs-appctl", "--timeout=60", "cfm/set-fault", device, "false")


def release_commands(device: str) -> list[Command]:
    """For ovs-vsctl: put a held port's BFD in force."""
    return [
        ("clear", "Interface", device, "cfm_mpid"),
        ("remove", "Interface", device, "other_config", "cfm_interval"),
    ]
