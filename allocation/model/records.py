"""The parts of a network, as its author states them."""

from dataclasses import dataclass, field
from fractions import Fraction

from ..errors import listed
from ..units import MAX_FRAME_BYTES, Rate
from .frozen import as_pairs
from .policy import Policy, Proportional

# Expedited forwarding for a pair's first path, then the code points that RFC 2474 leaves to local use.
DEFAULT_DSCP = (46, 47, 43, 39, 35, 31, 27, 23, 19, 15, 11, 7, 3, 51, 55, 59)
METRICS = ("hops", "delay", "cost")
TIES = ("lowest", "spread")


class TwoFrames(int):
    """The minimum burst where none is stated: two frames of the default MTU, or of the network's own."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Switch:
    """A switch and its policy. `position` is (longitude, latitude), for drawing only.

    `buffer_bytes` is the most that each of its guaranteed queues can hold, if there is such a limit.
    `domain` names the operator that it goes to when the network is split. `device` is its bridge's name.
    While it is `drained`, only the pairs that have no other way pass through it.
    """

    name: str
    dpid: int = 0
    policy: Policy = field(default_factory=Proportional)
    position: tuple[float, float] | None = None
    buffer_bytes: int | None = None
    domain: str | None = None
    device: str = ""
    drained: bool = False


@dataclass(frozen=True, slots=True)
class BorderPort:
    """What a domain can know in advance of a port that leads to another domain.

    Up to `most_routes` routes lead through it, to prefixes within `accept`. The meters for what comes in have
    `burst_s`, or else the network's burst time.
    """

    most_routes: int
    accept: tuple[str, ...]
    burst_s: Fraction | None = None


@dataclass(frozen=True, slots=True)
class Host:
    """A host on a port of `switch`. Up is towards the switch.

    `address` and `address6` are those of the device on the port, and `prefixes` are further addresses that
    are reached through it. `mac` is where frames for it go until it is seen to use another.
    A host with a `border` stands for another domain, and has no addresses of its own: see `gmanet.domains`.
    `device` is the Linux device of its port, on the switch's machine.
    """

    name: str
    switch: str
    up_bps: Rate
    down_bps: Rate
    port: int = 0
    address: str = ""
    mac: str = ""
    address6: str = ""
    prefixes: tuple[str, ...] = ()
    border: BorderPort | None = None
    device: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "prefixes", listed("the prefixes", self.prefixes))


@dataclass(frozen=True, slots=True)
class Link:
    """A cable between switches `a` and `b`, with a capacity for each direction. `delay_s` is one way.

    `cost` is its length where the paths' metric is "cost". While it is `drained`, only the pairs that have
    no other way use it.
    """

    a: str
    b: str
    ab_bps: Rate
    ba_bps: Rate
    a_port: int = 0
    b_port: int = 0
    name: str | None = None
    delay_s: int | Fraction = 0
    cost: int | Fraction = 1
    a_device: str = ""
    b_device: str = ""
    drained: bool = False


def link_label(link: Link) -> str:
    """What a message calls a link."""
    return link.name or f"{link.a} - {link.b}"


@dataclass(frozen=True, slots=True)
class Service:
    """The packets to or from one port of `protocol`, which is "tcp" or "udp"."""

    protocol: str
    port: int


@dataclass(frozen=True, slots=True)
class Contract:
    """A rate that the meters from host `src` to host `dst` must add up to.

    With `protect`, it must also hold after any one link has failed. A `dedicated` one is a lane: its rate is
    set aside, as the pair's first path. `via` and `backup` pin a lane's routes, as in `PinnedRoute`.

    A lane with a `dscp` or `traffic` of its own runs beside the pair's paths instead. One with `delay_s` is
    an express lane, whose delay bound must be within that. `origin` is its file and line, for messages.
    """

    src: str
    dst: str
    rate_bps: Rate
    protect: bool = False
    dedicated: bool = False
    via: tuple[str, ...] = ()
    backup: tuple[str, ...] = ()
    dscp: int | None = None
    traffic: tuple[Service, ...] = ()
    delay_s: Fraction | None = None
    origin: str = field(default="", compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "traffic", listed("a lane's traffic", self.traffic, Service))
        object.__setattr__(self, "via", listed("a lane's switches", self.via, str))
        object.__setattr__(self, "backup", listed("a backup's switches", self.backup, str))

    @property
    def is_beside(self) -> bool:
        """Whether it is a lane that runs beside its pair's paths."""
        return bool(self.dscp or self.traffic)


def contract_label(contract: Contract) -> str:
    """What a message calls a contract. No other of its network has the same."""
    ports = (f"{each.protocol.upper()} {each.port}" for each in contract.traffic)
    which = f" ({f'DSCP {contract.dscp}' if contract.dscp else next(ports)})" if contract.is_beside else ""
    return f"{contract.src} to {contract.dst}{which}"


@dataclass(frozen=True, slots=True)
class PinnedRoute:
    """The first path from host `src` to host `dst`, for as long as its links are up.

    `via` names its switches in order; the hosts' own may be left out. A link's name picks a parallel one.
    """

    src: str
    dst: str
    via: tuple[str, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "via", listed("a route's switches", self.via, str))


@dataclass(frozen=True, slots=True)
class PathOptions:
    """Which paths get guarantees, how their packets are marked, and how bursty they may be.

    `pairs` lists (source host, destination host); None means all. A lane's pair is added to it.
    A meter's burst is one frame plus `burst_s` seconds of its rate, and at least `min_burst_bytes`, which
    left out is two frames of the network's MTU. `failure_bounds` says whether the buffers are sized for every
    single link failure too; None means yes, unless the network is large. `require` holds the contracts that
    an edit must not break. `traffic` takes a pair's first path without being marked.

    A pair takes its shortest routes by `metric`, one of `METRICS`, unless `routes` has one for it. With
    `ties` "spread", equally short routes share the pairs; with "lowest", the largest allocation wins.

    With `delay_s`, the bursts are shortened until every delay bound is within it. Express lanes have the code
    point `express_dscp`, bursts of `express_burst_s`, and allow `express_lateness_s` at each port.
    """

    k: int = 1
    pairs: tuple[tuple[str, str], ...] | None = None
    dscp: tuple[int, ...] = DEFAULT_DSCP
    burst_s: Fraction = Fraction(1, 10)
    min_burst_bytes: int = TwoFrames(2 * MAX_FRAME_BYTES)
    failure_bounds: bool | None = None
    require: tuple[Contract, ...] = ()
    traffic: tuple[Service, ...] = ()
    metric: str = "hops"
    ties: str = "lowest"
    routes: tuple[PinnedRoute, ...] = ()
    delay_s: Fraction | None = None
    express_dscp: int = 44  # VOICE-ADMIT of RFC 5865: like expedited forwarding, for admitted traffic.
    express_burst_s: Fraction = Fraction(3, 1000)
    express_lateness_s: Fraction = Fraction(1, 1000)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dscp", listed("dscp", self.dscp))
        object.__setattr__(self, "require", listed("the contracts", self.require, Contract))
        object.__setattr__(self, "traffic", listed("the traffic", self.traffic, Service))
        object.__setattr__(self, "routes", listed("the routes", self.routes, PinnedRoute))
        if self.pairs is not None:
            pairs = as_pairs(self.pairs)
            lanes = dict.fromkeys((each.src, each.dst) for each in self.require if each.dedicated)
            for pair in pairs if lanes else ():
                lanes.pop(pair, None)
            object.__setattr__(self, "pairs", (*pairs, *lanes))

    @property
    def dscps_in_use(self) -> tuple[int, ...]:
        """The code points of a pair's `k` paths, and then those that only lanes have."""
        of_lanes = (code for each in self.require if each.dedicated for code in self.dscps_of(each))
        return tuple(dict.fromkeys((*self.dscp[: self.k], *of_lanes)))

    def dscps_of(self, lane: Contract) -> tuple[int, ...]:
        """The code points that choose a lane. Its packets have the first one from their first switch on."""
        own = lane.dscp or (None if lane.traffic else self.dscp[0])
        if lane.delay_s:
            return tuple(dict.fromkeys(filter(None, (self.express_dscp, own))))
        return (own,) if own else self.dscp[self.k :][:1]
