"""A switch's ports, and ways through them. Policies are stated over these."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ..units import Rate

Outlet = tuple[str, int]
"""One direction of a link, as the node and the port that it leaves from. A host's own port is 0."""


@dataclass(frozen=True, slots=True)
class Interface:
    """One port of a switch. `link` is an index into `Network.links`, or None for a host's port.

    `device` is its Linux device, if the network names one.
    """

    name: str
    port: int
    in_bps: Rate
    out_bps: Rate
    peer: str
    peer_port: int
    link: int | None
    device: str = ""

    @property
    def is_local(self) -> bool:
        """Whether a host is at the other end."""
        return self.link is None


class Hop(NamedTuple):
    """A path's way through one switch."""

    switch: str
    in_port: int
    out_port: int


def outlets(hops: Iterable[Hop]) -> list[Outlet]:
    """The links by which these hops leave their switches."""
    return [(hop.switch, hop.out_port) for hop in hops]
