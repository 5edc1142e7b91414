"""Switches that nobody can vouch for, and the links that routes must keep off because of them.

A switch is a *stranger* from the start, or from the reload that adds it, until it has been read and admits
nothing in excess. It could hold anything: the meters of an old file, or no flow at all. A switch becomes one
again if all its links are down while it is out of reach, which is what a reboot looks like. Its meters are
still counted then, so a link to it that some hosts cannot do without may be opened again.

A neighbour never opens a port to a stranger, so whatever the stranger sends gets no further, and nothing else
need wait for it. A port that was found open stays open: that stranger was part of the network under an
earlier controller, and has most likely just lost its connection. So the flows on the neighbours are the
record of who may be trusted, and a restart changes nothing.

A switch that is shut out itself may be back from an old file, so its open ports speak for nobody. Or just one
neighbour has lost its record, and those ports are in use. So the ones that lead to strangers within reach are
*spared*: they stay open, and the switch remains a stranger until those too have earned trust.
"""

from collections.abc import Collection, Mapping

from ...allocation import Link, Network
from .opening import End as End
from .opening import Opening
from .progress import SwitchProgress


def link_ends(network: Network, link: Link) -> tuple[End, End]:
    """Both ends of a link."""
    switches = network.switch_by_name
    return (switches[link.a].dpid, link.a_port), (switches[link.b].dpid, link.b_port)


class Strangers:
    """Decides which ports of `switches` are shut. The rollout keeps that mapping up to date."""

    def __init__(self, switches: Mapping[int, SwitchProgress]) -> None:
        self._switches = switches
        self._gone: set[int] = set()
        self._found_open: dict[int, set[int]] = {}
        self._spared: dict[int, set[int]] = {}
        self._opening = Opening(switches)
        self._last_far_end: dict[End, int] = {}
        self._suspected: dict[End, int] = {}
        self.at_large: list[int] = []
        """The strangers that were never read, and to which a port is open."""
        self.held: dict[End, set[int]] = {}
        """The ports that are shut to a trusted switch, and the switches behind it that each waits for."""
        self.outdated = True
        """Whether `ports_to_shut` could give another answer."""

    @property
    def unexplained(self) -> Collection[End]:
        """The ports that an earlier controller or file left closed, and that still are."""
        return self._opening.unexplained

    def arrived(self, dpid: int) -> None:
        """A switch has come into the network."""
        self._gone.discard(dpid)

    def left(self, dpid: int, *, emptied: bool) -> None:
        """A switch that has left the network is no longer followed."""
        self._found_open.pop(dpid, None)
        self._spared.pop(dpid, None)
        self._opening.left(dpid)
        self._suspected = {end: far for end, far in self._suspected.items() if dpid not in (end[0], far)}
        self._last_far_end = {end: far for end, far in self._last_far_end.items() if end[0] != dpid}
        if not emptied:
            self._gone.add(dpid)

    def recable(self, network: Network) -> None:
        """Give each switch its neighbours in this network."""
        dpids = {switch.name: switch.dpid for switch in network.switches}
        cables = {
            dpids[name]: {out.port: dpids[out.peer] for out in interfaces if not out.is_local}
            for name, interfaces in network.interfaces.items()
        }
        for dpid, switch in self._switches.items():
            if (neighbours := cables.get(dpid, {})) != switch.neighbours:
                same = {port for port, _ in neighbours.items() & switch.neighbours.items()}
                self._keep_only(dpid, same)
                self._opening.added(dpid, neighbours.keys() - same)
                self._last_far_end |= {(dpid, port): far for port, far in neighbours.items()}
                switch.neighbours, self.outdated = neighbours, True

    def read(self, dpid: int, open_ports: Collection[int], *, may_be_outdated: bool, is_empty: bool) -> None:
        """A switch was found to take routed packets from these ports.

        If it is shut out itself, and its flows `may_be_outdated`, they speak for none of its neighbours.
        """
        neighbours, self.outdated = self._switches[dpid].neighbours, True
        if dpid not in self._found_open:
            shut_out = may_be_outdated and any(
                far.neighbours.get(port) == dpid
                for far in map(self._switches.__getitem__, neighbours.values())
                for port in far.shut
            )
            self._found_open[dpid] = set() if shut_out else set(neighbours)
            if shut_out:
                self._spared[dpid] = set(neighbours)
        self._keep_only(dpid, open_ports)
        self._opening.read(dpid, open_ports, is_empty=is_empty)

    def suspect_reboots(self, down: Collection[End], *, policies_changed: bool) -> None:
        """Make strangers of the switches that are out of reach, and have links, all with an end in `down`."""
        for dpid, switch in self._switches.items():
            # With one link it carries nothing for others. Trusting it costs nothing, unless others must wait.
            least_links = 1 if policies_changed and switch.admitted is None else 2
            matters = switch.loose is None and len(switch.neighbours) >= least_links
            if matters and all((dpid, port) in down for port in switch.neighbours):
                for far in switch.neighbours.values():
                    ports = [port for port, near in self._switches[far].neighbours.items() if near == dpid]
                    self._found_open.get(far, set()).difference_update(ports)
                    self._suspected |= {(far, port): dpid for port in ports if switch.trusted}
                switch.trusted, self.outdated = False, True

    def shut_on_suspicion(self) -> set[End]:
        """The ports that lead to a switch which was trusted until it seemed to reboot, and is still away."""
        switches = self._switches
        self._suspected = {
            (dpid, port): far
            for (dpid, port), far in self._suspected.items()
            if switches[far].loose is None and switches[dpid].neighbours.get(port) == far
        }
        return set(self._suspected)

    def reopen(self, ends: Collection[End]) -> None:
        """Have these of the ports that are `shut_on_suspicion` opened."""
        for dpid, port in ends:
            if dpid in self._found_open and port not in self._found_open[dpid]:
                self._found_open[dpid].add(port)
                self.outdated = True

    def ports_to_shut(self, *, policies_changed: bool) -> dict[int, frozenset[int]]:
        """Trust the strangers that have earned it. Returns each switch's shut ports, where they change."""
        switches = self._switches
        self.outdated = bool(self._spared)  # Nothing tells when such a neighbour goes out of reach.
        self._extend_trust()
        shut, open_to = {}, set[int]()
        for dpid, found_open in self._found_open.items():
            switch = switches[dpid]
            to_strangers = {port for port, far in switch.neighbours.items() if not switches[far].trusted}
            shut[dpid] = frozenset(to_strangers.difference(found_open, self._spared.get(dpid, ())))
            open_to.update(switch.neighbours[port] for port in to_strangers & found_open)
        self.at_large = sorted(dpid for dpid in open_to if switches[dpid].admitted is None)
        self.held = self._opening.held_back(shut, self.at_large, policies_changed=policies_changed)
        for dpid, port in self.held:
            shut[dpid] |= {port}
            self.outdated = True
        return {dpid: ports for dpid, ports in shut.items() if ports != switches[dpid].shut}

    def lets_in_the_unknown(self, dpid: int, *, policies_changed: bool) -> bool:
        """Whether a switch still has a port open, against its target, to one whose paths nobody counts."""
        for port in self._switches[dpid].stale_ports:
            far = self._last_far_end.get((dpid, port))
            if far is None or far in self._gone:
                return True
            if policies_changed and far in self._switches and self._switches[far].admitted is None:
                return True
        return False

    def _keep_only(self, dpid: int, ports: Collection[int]) -> None:
        for record in (self._found_open, self._spared):
            record.get(dpid, set()).intersection_update(ports)

    def _extend_trust(self) -> None:
        """Switches that spare ports to each other are trusted together, or not at all."""
        switches, awaited = self._switches, dict[int, set[int]]()
        for dpid, ports in self._spared.items():
            neighbours = switches[dpid].neighbours
            # A port that is given up only now is not yet stale, so its stranger is awaited once more.
            awaited[dpid] = {neighbours[port] for port in ports}
            ports -= {port for port in ports if not _is_mendable_stranger(switches[neighbours[port]])}
        earned = {dpid for dpid, switch in switches.items() if switch.trusted or _has_earned_trust(switch)}
        while waiting := {dpid for dpid in earned & awaited.keys() if not awaited[dpid] <= earned}:
            earned -= waiting
        for dpid in earned:
            switches[dpid].trusted = True
        self._spared = {dpid: ports for dpid, ports in self._spared.items() if ports and dpid not in earned}


def _is_mendable_stranger(switch: SwitchProgress) -> bool:
    return not (switch.trusted or switch.failed) and switch.loose is not None


def _has_earned_trust(switch: SwitchProgress) -> bool:
    return switch.loose is not None and switch.excess == frozenset() and not switch.stale_ports
