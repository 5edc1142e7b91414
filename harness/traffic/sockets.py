"""The sockets on which hosts send and receive test frames."""

import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress

from ...allocation import InputError, Network
from ...allocation.errors import unknown
from ...allocation.units import check_positive, check_range
from ..addresses import unnamed_port
from ..linux import network_namespace_of, packet_socket
from .streams import MIN_FRAME_BYTES, Stream

_ALL_PROTOCOLS = 3


def check_traffic(network: Network, streams: Sequence[Stream], duration_s: float) -> None:
    """Raise `InputError` unless the network's hosts can send these streams."""
    check_positive("the duration", duration_s)
    for stream in streams:
        for host in (stream.src, stream.dst):
            if host not in network.host_by_name:
                raise InputError(unknown("host", host, network.host_by_name))
        check_range("a stream's frame_bytes", stream.frame_bytes, MIN_FRAME_BYTES, network.max_frame_bytes)


@contextmanager
def host_sockets(
    network: Network, devices: Mapping[str, tuple[int, str]], streams: Sequence[Stream]
) -> Iterator[dict[str, socket.socket]]:
    """A raw socket on each host. `devices` has a process in its namespace, and its interface."""
    used = (each.ports for stream in streams for each in stream.envelopes if each.protocol == "udp")
    udp_ports = {unnamed_port(network), *(ports[1] for ports in used if ports)}
    with ExitStack() as opened:
        sockets = {}
        for host, (pid, device) in devices.items():
            with network_namespace_of(pid):
                sockets[host] = opened.enter_context(packet_socket(device, _ALL_PROTOCOLS))
                # Without a listener, the host would answer test frames with ICMP errors.
                for port in udp_ports:
                    listener = opened.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                    with suppress(OSError):  # A program of the caller's listens already.
                        listener.bind(("", port))
        yield sockets
