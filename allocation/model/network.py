"""The network as frozen records, shared by the planner, the controller and the lab.

Make one with `build_network`, which fills in what is left at its default and checks the whole.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from ..errors import InputError
from ..formulas import Terms
from ..limits import MAX_RATE_BPS, MIN_CAPACITY_BPS
from ..units import MAX_FRAME_BYTES, Rate, exact
from .matrix import Matrix
from .policy import Policy, Proportional

# Expedited forwarding for a pair's first path, then the code points that RFC 2474 leaves to local use.
DEFAULT_DSCP = (46, 47, 43, 39, 35, 31, 27, 23, 19, 15, 11, 7, 3, 51, 55, 59)


@dataclass(frozen=True, slots=True)
class Switch:
    """A switch and its policy. `position` is (longitude, latitude), for drawing only."""

    name: str
    dpid: int = 0
    policy: Policy = field(default_factory=Proportional)
    position: tuple[float, float] | None = None


@dataclass(frozen=True, slots=True)
class Host:
    """A host on a port of `switch`. Up is towards the switch."""

    name: str
    switch: str
    up_bps: Rate
    down_bps: Rate
    port: int = 0
    address: str = ""
    mac: str = ""


@dataclass(frozen=True, slots=True)
class Link:
    """A cable between switches `a` and `b`, with a capacity for each direction."""

    a: str
    b: str
    ab_bps: Rate
    ba_bps: Rate
    a_port: int = 0
    b_port: int = 0
    name: str | None = None


@dataclass(frozen=True, slots=True)
class Interface:
    """One port of a switch. `link` is an index into `Network.links`, or None for a host's port."""

    name: str
    port: int
    in_bps: Rate
    out_bps: Rate
    peer: str
    peer_port: int
    link: int | None

    @property
    def is_local(self) -> bool:
        """Whether a host is at the other end."""
        return self.link is None


class Hop(NamedTuple):
    """A path's way through one switch."""

    switch: str
    in_port: int
    out_port: int


@dataclass(frozen=True, slots=True)
class PathOptions:
    """Which paths get guarantees, how their packets are marked, and how bursty they may be.

    `pairs` lists (source host, destination host); None means all. A meter's burst is one frame plus `burst_s`
    seconds of its rate, and at least `min_burst_bytes`.
    """

    k: int = 1
    pairs: tuple[tuple[str, str], ...] | None = None
    dscp: tuple[int, ...] = DEFAULT_DSCP
    burst_s: Fraction = Fraction(1, 10)
    min_burst_bytes: int = 2 * MAX_FRAME_BYTES


@dataclass(frozen=True)
class Network:
    """Switches with their policies, hosts, and links. Matrices are worked out on first use."""

    switches: tuple[Switch, ...]
    hosts: tuple[Host, ...]
    links: tuple[Link, ...]
    paths: PathOptions = field(default_factory=PathOptions)

    @cached_property
    def switch_by_name(self) -> Mapping[str, Switch]:
        """Every switch, by name."""
        return {switch.name: switch for switch in self.switches}

    @cached_property
    def host_by_name(self) -> Mapping[str, Host]:
        """Every host, by name."""
        return {host.name: host for host in self.hosts}

    @cached_property
    def interfaces(self) -> Mapping[str, tuple[Interface, ...]]:
        """The interfaces of each switch, in port order."""
        found: dict[str, list[Interface]] = {switch.name: [] for switch in self.switches}
        for host in self.hosts:
            found[host.switch].append(
                Interface(host.name, host.port, host.up_bps, host.down_bps, host.name, 0, None)
            )
        for n, link in enumerate(self.links):
            found[link.a].append(
                Interface(link.name or link.b, link.a_port, link.ba_bps, link.ab_bps, link.b, link.b_port, n)
            )
            found[link.b].append(
                Interface(link.name or link.a, link.b_port, link.ab_bps, link.ba_bps, link.a, link.a_port, n)
            )
        return {name: tuple(sorted(ports, key=lambda i: i.port)) for name, ports in found.items()}

    @cached_property
    def port_index(self) -> Mapping[str, Mapping[int, int]]:
        """For each switch, from port number to the row and column of that interface."""
        return {name: {i.port: n for n, i in enumerate(ports)} for name, ports in self.interfaces.items()}

    def interface(self, switch: str, port: int) -> Interface:
        """The interface with this port number."""
        return self.interfaces[switch][self.port_index[switch][port]]

    def matrix(self, switch: str) -> Matrix[float]:
        """The switch's policy matrix in floats."""
        if switch not in self._matrices:
            self._matrices[switch] = self.switch_by_name[switch].policy.matrix(self.interfaces[switch], float)
        return self._matrices[switch]

    def exact_matrix(self, switch: str) -> Matrix[Fraction]:
        """The switch's policy matrix in fractions."""
        if switch not in self._exact_matrices:
            policy = self.switch_by_name[switch].policy
            self._exact_matrices[switch] = policy.matrix(self.interfaces[switch], Fraction)
        return self._exact_matrices[switch]

    def terms(self, hop: Hop) -> Terms[float]:
        """The divergent, pair allocation and convergent of a hop."""
        matrix, (i, j) = self.matrix(hop.switch), self._cell(hop)
        return Terms(matrix.divergent[i], matrix.entry(i, j), matrix.convergent[j])

    def exact_terms(self, hop: Hop) -> Terms[Fraction]:
        """As `terms`, in fractions."""
        matrix, (i, j) = self.exact_matrix(hop.switch), self._cell(hop)
        return Terms(matrix.divergent[i], matrix.entry(i, j), matrix.convergent[j])

    def scaled(self, scale: float | Fraction) -> Network:
        """This network with every capacity and policy entry multiplied by `scale`."""
        if not 0 < scale < float("inf"):
            raise InputError(f"the scale must be a number above 0, not {scale}")
        x = exact(scale)
        capacities = [rate for h in self.hosts for rate in (h.up_bps, h.down_bps)]
        capacities += [rate for k in self.links for rate in (k.ab_bps, k.ba_bps)]
        if capacities and (min(capacities) * x < MIN_CAPACITY_BPS or max(capacities) * x > MAX_RATE_BPS):
            raise InputError(
                f"a scale of {scale} takes capacities outside the range of "
                f"{float(MIN_CAPACITY_BPS):g} to {MAX_RATE_BPS:g} bit/s"
            )
        return Network(
            tuple(replace(switch, policy=switch.policy.scaled(x)) for switch in self.switches),
            tuple(replace(h, up_bps=exact(h.up_bps * x), down_bps=exact(h.down_bps * x)) for h in self.hosts),
            tuple(replace(k, ab_bps=exact(k.ab_bps * x), ba_bps=exact(k.ba_bps * x)) for k in self.links),
            self.paths,
        )

    def with_paths(self, k: int) -> Network:
        """This network with `k` guaranteed paths for each pair of hosts."""
        if not 1 <= k <= len(self.paths.dscp):
            more = ", or list more under paths.dscp" if k > 1 else ""
            raise InputError(
                f"cannot guarantee {k} paths per pair: each needs a DSCP code point of its own, "
                f"so choose 1 to {len(self.paths.dscp)}{more}"
            )
        return replace(self, paths=replace(self.paths, k=k))

    def adjusted(self, paths: int | None = None, scale: float | None = None) -> Network:
        """This network with `with_paths` and `scaled` applied, each if it is given."""
        network = self if paths is None else self.with_paths(paths)
        return network if scale is None else network.scaled(scale)

    def _cell(self, hop: Hop) -> tuple[int, int]:
        index = self.port_index[hop.switch]
        return index[hop.in_port], index[hop.out_port]

    @cached_property
    def _matrices(self) -> dict[str, Matrix[float]]:
        return {}

    @cached_property
    def _exact_matrices(self) -> dict[str, Matrix[Fraction]]:
        return {}
