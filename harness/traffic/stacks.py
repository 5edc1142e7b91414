"""Best effort between the hosts' own IP stacks, which raw test frames go round.

The pairs take turns, so that each host has one errand at a time. A sender forgets its neighbour first, and so
must ask the switch for it. Best effort may be dropped, so an errand that comes to nothing is tried again.
"""

import errno
import os
import selectors
import socket
import struct
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address
from typing import NamedTuple

from ...allocation import Host, Network
from ..addresses import AddressBook, own_address, versions
from ..linux import network_namespace_of, packet_socket, received_frames

KINDS = ("UDP", "UDP of the full size", "TCP", "ping")
# In a larger network, each pair has only the first kind and one of the others.
_MOST_FOR_ALL_KINDS = 8
_TRIES = 3
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_ICMP = {4: (socket.IPPROTO_ICMP, 8, 0), 6: (socket.IPPROTO_ICMPV6, 128, 129)}
_ALL_PROTOCOLS, _DELETE_NEIGHBOUR, _REQUEST, _DESTINATION = 3, 29, 1, 1
_TOKEN_BYTES = 8


class Errand(NamedTuple):
    """One of the `KINDS`, from one host to another."""

    src: Host
    dst: Host
    version: int
    kind: str

    def __str__(self) -> str:
        return f"{self.kind} from {self.src.name} to {self.dst.name} over IPv{self.version}"


class _Stack:
    """The sockets in one host's namespace. Its UDP sockets are bound to free ports."""

    def __init__(self, host: Host, pid: int, device: str, opened: ExitStack) -> None:
        self.pid = pid
        with network_namespace_of(pid):
            self._index = socket.if_nametoindex(device)
            self._netlink = opened.enter_context(socket.socket(socket.AF_NETLINK, socket.SOCK_RAW))
            self.tap = opened.enter_context(packet_socket(device, _ALL_PROTOCOLS))
            self.udp, self.tcp, self.icmp = (
                {n: opened.enter_context(_socket(n, kind)) for n in versions(host)}
                for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM, socket.SOCK_RAW)
            )
        for each in (*self.udp.values(), *self.tcp.values()):
            each.bind(("", 0))
        for each in self.tcp.values():
            each.listen()

    def forget(self, address: str) -> None:
        """Delete a neighbour. All namespaces share one table, which a large lab would overflow."""
        packed = ip_address(address).packed
        entry = struct.pack("=B3xi4x", _FAMILIES[ip_address(address).version], self._index)
        body = entry + struct.pack("=HH", 4 + len(packed), _DESTINATION) + packed
        self._netlink.send(struct.pack("=IHH8x", 16 + len(body), _DELETE_NEIGHBOUR, _REQUEST) + body)
        with suppress(BlockingIOError):  # That it had no such neighbour.
            self._netlink.recv(4096, socket.MSG_DONTWAIT)


class Exchange:
    """`places` has each host's process and device. A try gets `patience_s`."""

    def __init__(self, network: Network, places: Mapping[str, tuple[int, str]], patience_s: float) -> None:
        self._network, self._places, self._patience_s = network, places, patience_s
        self._book = AddressBook(network)
        self._sent: dict[bytes, tuple[Errand, bytes]] = {}
        self._arrived: set[bytes] = set()
        self._left: set[Errand] = set()
        self._faults: list[str] = []

    def faults(self, pairs: Collection[tuple[str, str]]) -> list[str]:
        """What went wrong between these pairs, in the first turn in which anything did."""
        with ExitStack() as opened, selectors.DefaultSelector() as self._selector:
            hosts = self._network.hosts
            self._stacks = {host.name: _Stack(host, *self._places[host.name], opened) for host in hosts}
            for name, stack in self._stacks.items():
                self._watch(stack.tap, self._tapped, name)
                for sockets, read in (
                    (stack.udp, self._datagram),
                    (stack.tcp, _hang_up),
                    (stack.icmp, self._echo),
                ):
                    for each in sockets.values():
                        self._watch(each, read, name)
            for errands in _turns(hosts, pairs):
                self._run(errands)
                if self._faults:
                    break
        return self._faults

    def _watch(self, watched: socket.socket, read: Callable[[socket.socket, str], None], host: str) -> None:
        self._selector.register(watched, selectors.EVENT_READ, lambda: read(watched, host))

    def _run(self, errands: Sequence[Errand]) -> None:
        self._left = set(errands)
        for _ in range(_TRIES):
            with ExitStack() as connections:
                due = [each for each in errands if each in self._left]
                # All forget first: a deleted neighbour takes with it the packets that wait for its address.
                for errand in due:
                    self._forget(errand)
                for errand in due:
                    with suppress(OSError):  # No route, or the host's own link is full or down.
                        self._start(errand, connections)
                deadline = time.monotonic() + self._patience_s
                while self._left and (left_s := deadline - time.monotonic()) > 0:
                    self._read(left_s)
        self._read(0)
        self._faults += (f"{each} does not get through" for each in errands if each in self._left)
        for errand in errands:
            self._forget(errand)

    def _read(self, timeout_s: float) -> None:
        for key, _ in self._selector.select(timeout_s):
            key.data()

    def _forget(self, errand: Errand) -> None:
        for host, other in ((errand.src, errand.dst), (errand.dst, errand.src)):
            self._stacks[host.name].forget(own_address(other, errand.version))

    def _start(self, errand: Errand, connections: ExitStack) -> None:
        src, dst, version = self._stacks[errand.src.name], self._stacks[errand.dst.name], errand.version
        address = own_address(errand.dst, version)
        if errand.kind == "TCP":
            with network_namespace_of(src.pid):
                client = connections.enter_context(_socket(version, socket.SOCK_STREAM))
            client.connect_ex((address, dst.tcp[version].getsockname()[1]))
            self._selector.register(client, selectors.EVENT_WRITE, lambda: self._connected(client, errand))
            connections.callback(self._unwatch, client)
            return
        most_bytes = self._network.mtu - (28 if version == 4 else 48)
        payload = os.urandom(most_bytes if errand.kind == KINDS[1] else 2 * _TOKEN_BYTES)
        self._sent[payload[:_TOKEN_BYTES]] = errand, payload
        if errand.kind == "ping":
            # Linux fills in the checksum of ICMPv6. That of ICMP is the negated sum of its 16-bit words.
            request = bytes([_ICMP[version][1], 0])
            checksum = -int.from_bytes(request + payload) % 0xFFFF
            src.icmp[version].sendto(request + checksum.to_bytes(2) + bytes(4) + payload, (address, 0))
        else:
            src.udp[version].sendto(payload, (address, dst.udp[version].getsockname()[1]))

    def _unwatch(self, client: socket.socket) -> None:
        with suppress(KeyError):
            self._selector.unregister(client)

    def _connected(self, client: socket.socket, errand: Errand) -> None:
        self._unwatch(client)
        # The far end's reset shows as well that the handshake was done.
        if client.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) in (0, errno.ECONNRESET, errno.EPIPE):
            self._left.discard(errand)

    def _datagram(self, udp: socket.socket, host: str) -> None:
        with suppress(BlockingIOError):  # Linux checks the checksum only now.
            payload, sender = udp.recvfrom(2**16)
            errand, _ = self._sent.get(payload[:_TOKEN_BYTES], (None, None))
            if errand and errand.dst.name == host:
                port = self._stacks[errand.src.name].udp[errand.version].getsockname()[1]
                source = ip_address(own_address(errand.src, errand.version)), port
                self._take(payload, is_intact=(ip_address(sender[0]), sender[1]) == source)

    def _echo(self, icmp: socket.socket, host: str) -> None:
        version = 4 if icmp.family == socket.AF_INET else 6
        with suppress(BlockingIOError):
            message = icmp.recv(2**16)[20 if version == 4 else 0 :]
            errand, _ = self._sent.get(message[8 : 8 + _TOKEN_BYTES], (None, None))
            if errand and errand.src.name == host and message[0] == _ICMP[version][2]:
                self._take(message[8:], is_intact=True)

    def _take(self, payload: bytes, *, is_intact: bool) -> None:
        errand, sent = self._sent[token := payload[:_TOKEN_BYTES]]
        if token in self._arrived or payload != sent or not is_intact:
            self._faults.append(f"{errand} arrives {'twice' if token in self._arrived else 'altered'}")
        self._arrived.add(token)
        self._left.discard(errand)

    def _tapped(self, tap: socket.socket, host: str) -> None:
        for frame, _ in received_frames(tap):
            target = {b"\x08\x00": frame[30:34], b"\x86\xdd": frame[38:54]}.get(frame[12:14], b"")
            owner = self._book.owner(str(ip_address(target))) if len(target) in (4, 16) else None
            if owner not in (None, host):
                self._faults.append(f"{host} gets packets that are for {owner}")


def _socket(version: int, kind: socket.SocketKind) -> socket.socket:
    made = socket.socket(_FAMILIES[version], kind, _ICMP[version][0] if kind == socket.SOCK_RAW else 0)
    made.setblocking(False)
    if kind == socket.SOCK_STREAM:  # A connection ends with one reset, and leaves nothing to send later.
        made.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    return made


def _hang_up(listener: socket.socket, _: str) -> None:
    with suppress(BlockingIOError, ConnectionAbortedError):
        listener.accept()[0].close()


def _turns(hosts: Sequence[Host], pairs: Collection[tuple[str, str]]) -> Iterator[list[Errand]]:
    for shift in range(1, len(hosts)):
        ends = zip(hosts, (*hosts[shift:], *hosts[:shift]), strict=True)
        chosen = [(src, dst) for src, dst in ends if (src.name, dst.name) in pairs]
        others = KINDS[1:] if len(hosts) <= _MOST_FOR_ALL_KINDS else [KINDS[1 + shift % len(KINDS[1:])]]
        for kind in (KINDS[0], *others):
            for version in _FAMILIES:
                yield [Errand(*pair, version, kind) for pair in chosen if version in versions(*pair)]
