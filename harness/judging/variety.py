"""The kinds of guaranteed traffic that a network has, and those that a measurement showed to arrive."""

from collections.abc import Iterable, Iterator

from ...allocation import Network, Plan
from ...allocation.units import DEFAULT_MTU
from ..addresses import own_address, version_of, versions
from ..traffic.streams import LOST, Envelope, Outcome, Stream


def kinds_in(plan: Plan) -> list[str]:
    """The kinds that the plan's metered paths can carry."""
    network, hosts = plan.network, plan.network.host_by_name
    metered = [path for path in plan.paths if path.meter_kbps]
    kinds = set()
    for ends in {(hosts[path.src], hosts[path.dst]) for path in metered}:
        kinds |= {f"IPv{version}" for version in versions(*ends)}
        with_prefixes = {version_of(prefix) for end in ends for prefix in end.prefixes}
        kinds |= {f"IPv{version} prefixes" for version in with_prefixes.intersection(versions(*ends))}
    named = network.paths.traffic if any(path.dscp == network.paths.dscp[0] for path in metered) else ()
    ports = [_port(way, service.protocol, service.port) for service in named for way in ("to", "from")]
    return [*sorted(kinds), *ports, *([_size(network)] if metered and network.mtu != DEFAULT_MTU else [])]


def kinds_delivered(network: Network, outcomes: Iterable[Outcome]) -> frozenset[str]:
    """The kinds of which at least one frame arrived with its guarantee."""
    kinds: set[str] = set()
    for outcome in outcomes:
        stream = outcome.stream
        arrived = {stream.turn(n) for n, at_s in enumerate(outcome.arrivals_s) if at_s != LOST}
        for turn in arrived:
            kinds.update(_kinds_of(network, stream, stream.envelopes[turn]))
    return frozenset(kinds)


def _kinds_of(network: Network, stream: Stream, envelope: Envelope) -> Iterator[str]:
    yield f"IPv{envelope.version}"
    for name, address in ((stream.src, envelope.src_address), (stream.dst, envelope.dst_address)):
        if address not in (None, own_address(network.host_by_name[name], envelope.version)):
            yield f"IPv{envelope.version} prefixes"
    if envelope.ports and not envelope.marked:
        for way, port in zip(("from", "to"), envelope.ports, strict=True):
            if any(
                (envelope.protocol, port) == (named.protocol, named.port) for named in network.paths.traffic
            ):
                yield _port(way, envelope.protocol, port)
    if stream.frame_bytes == network.max_frame_bytes:
        yield _size(network)


def _port(way: str, protocol: str, port: int) -> str:
    return f"{way} {protocol.upper()} {port}"


def _size(network: Network) -> str:
    return f"frames of {network.max_frame_bytes} bytes"
