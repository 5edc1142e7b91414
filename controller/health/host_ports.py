"""What the counters of hosts' ports say about who is plugged in there.

A host on another's port is cut off, as all that it sends is refused. So a port is *suspect* while it refuses
source addresses, is down, or has fallen quiet although its host is asked for its MAC address every few
seconds. Suspect ports are asked for each other's hosts. One host alone cannot fake the result: whom it claims
to be must be missing from their own port too.
"""

from collections.abc import Collection, Iterator, Mapping
from ipaddress import IPv4Address

from ...allocation import Host, Network
from ...enforcement.pipeline import Cause
from ..links import End
from .problems import Kind, Place, Problem

# Over two syncs, which bring the counts of refusals.
_RECENT_S = 20
# Three questions for the MAC address.
_QUIET_S = 12
_ANSWER_LASTS_S = 6
_MOST_QUESTIONS = 256
_REFUSED = {Cause.SOURCE: "from a wrong source address", Cause.VLAN: "with a VLAN tag"}
# Every host sends some multicast and other protocols.
WATCHED_CAUSES = *_REFUSED, Cause.DESTINATION, Cause.NEIGHBOUR


class HostPorts:
    """Hosts go by the `End` that the network gives them. `follow` must be called first."""

    def __init__(self) -> None:
        self._counts: dict[tuple[End, Cause | None], int] = {}
        """The frames that each port has refused for a cause, and with None all that it has received."""
        self._rose_at: dict[tuple[End, Cause | None], float] = {}
        self._quiet: set[End] = set()
        self._answers: dict[End, tuple[str, float]] = {}
        self._shift = 0

    def follow(self, network: Network) -> None:
        """Take the network in force."""
        switches = network.switch_by_name
        self._hosts = {
            (switches[each.switch].dpid, each.port): each for each in network.hosts if not each.border
        }
        self._by_address = {host.address: end for end, host in self._hosts.items()}

    def refused(self, end: End, cause: Cause, frames: int, now: float) -> None:
        """A port's count of refusals, as of its switch's last sync."""
        if frames > self._counts.get((end, cause), frames):
            self._rose_at[end, cause] = now
        self._counts[end, cause] = frames

    def received(self, end: End, frames: int, now: float) -> None:
        """A port's count of all frames, just read."""
        if frames != self._counts.get((end, None), 0):
            self._rose_at[end, None], self._counts[end, None] = now, frames
            self._quiet.discard(end)
        elif frames and now > self._rose_at[end, None] + _QUIET_S:
            self._quiet.add(end)

    def answered(self, addresses: Mapping[End, int], now: float) -> None:
        """At these ports, somebody has answered for an IPv4 address that is not theirs."""
        self._answers |= {end: (str(IPv4Address(address)), now) for end, address in addresses.items()}

    def questions(self, down: Collection[End], now: float) -> list[tuple[End, Host]]:
        """Which port to ask for which host in this round. Many suspects take turns."""
        suspects = self._suspects(down, now)
        found = {(end, self._hosts[home]) for end, home in self._visitors(suspects, now)}
        others = len(suspects) - 1
        for _ in range(min(others, max(1, _MOST_QUESTIONS // max(1, others)))):
            self._shift = self._shift % others + 1
            homes = suspects[self._shift :] + suspects[: self._shift]
            found.update(zip(suspects, map(self._hosts.__getitem__, homes), strict=True))
        return [(end, host) for end, host in found if end not in down]

    def problems(self, down: Collection[End], now: float) -> Iterator[Problem]:
        """Hosts on the wrong port, those whose frames are refused, and those that send to nowhere."""
        for end, home in self._visitors(self._suspects(down, now), now) if self._answers else ():
            owner, host = self._hosts[end], self._hosts[home]
            text = (
                f"{host.name} answers at {owner.switch} port {owner.port}, which is for {owner.name}, and is "
                f"cut off there: plug it into {host.switch} port {host.port}, or change the network file"
            )
            yield Problem(Kind.HOST_MISPLACED, text, Place(owner.switch, owner.port, host=host.name))
        for end, host in self._hosts.items():
            place = Place(host.switch, host.port, host=host.name)
            if found := [words for cause, words in _REFUSED.items() if self._is_rising(end, cause, now)]:
                text = (
                    f"{host.switch} port {host.port} drops frames of {host.name} {' and '.join(found)}: it "
                    f"takes only untagged ones from the host's addresses in the file, such as {host.address}"
                )
                yield Problem(Kind.HOST_REFUSED, text, place)
            if any(self._is_rising(end, cause, now) for cause in (Cause.DESTINATION, Cause.NEIGHBOUR)):
                text = f"{host.name} sends frames for an address that no host has, or whose host is cut off"
                yield Problem(Kind.UNREACHABLE, text, place)

    def _is_rising(self, end: End, cause: Cause, now: float) -> bool:
        return (end, cause) in self._rose_at and now < self._rose_at[end, cause] + _RECENT_S

    def _suspects(self, down: Collection[End], now: float) -> list[End]:
        return [
            end
            for end in self._hosts
            if end in down or end in self._quiet or self._is_rising(end, Cause.SOURCE, now)
        ]

    def _visitors(self, suspects: Collection[End], now: float) -> Iterator[tuple[End, End]]:
        """Each port where another host has just answered, with that host's own."""
        for end, (address, at) in self._answers.items():
            home = self._by_address.get(address)
            if (
                home
                and home != end
                and home in suspects
                and end in self._hosts
                and now < at + _ANSWER_LASTS_S
            ):
                yield end, home
