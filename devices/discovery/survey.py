"""What one machine knows of its own bridges, and has heard on their ports. It travels as JSON."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple


class SurveyedPort(NamedTuple):
    """A port. One with an `obstacle` cannot be in a network, and was not listened to.

    `line_bps` is what its driver says, which means nothing if it is `virtual`. `shaped_bps` is tc's limit.
    """

    bridge: str
    device: str
    number: int
    obstacle: str = ""
    mtu: int = 0
    line_bps: int = 0
    virtual: bool = False
    shaped_bps: int = 0


class SurveyedBridge(NamedTuple):
    """A bridge, with the datapath id in use, and the addresses of its own Linux device."""

    name: str
    dpid: int
    userspace: bool = False
    address: str = ""


class Probe(NamedTuple):
    """The probe with this `label` came in on `device`, or if `relayed`, was passed on through it."""

    device: str
    label: str
    relayed: bool = False


class Sighting(NamedTuple):
    """So many `frames` came from `mac` with this IP source. If `claimed`, by ARP or neighbour discovery."""

    device: str
    mac: str
    address: str
    claimed: bool
    frames: int = 1


@dataclass(frozen=True, slots=True)
class Survey:
    """One machine's findings. `token` is random, and tells its probes from all others."""

    machine: str
    token: str
    bridges: tuple[SurveyedBridge, ...]
    ports: tuple[SurveyedPort, ...]
    probes: tuple[Probe, ...] = ()
    sightings: tuple[Sighting, ...] = ()

    def label(self, device: str) -> str:
        """What the probes say that leave through this device."""
        return f"{self.token}/{device}"

    def to_json(self) -> dict[str, Any]:
        """For the machine that asked, which runs the same version."""
        return asdict(self)

    @staticmethod
    def from_json(found: Any) -> "Survey":
        """The reverse of `to_json`."""
        return Survey(
            found["machine"],
            found["token"],
            tuple(SurveyedBridge(*row) for row in found["bridges"]),
            tuple(SurveyedPort(*row) for row in found["ports"]),
            tuple(Probe(*row) for row in found["probes"]),
            tuple(Sighting(*row) for row in found["sightings"]),
        )
