"""The flows that get an answer: the kernel's own TCP, and ping. One loop plays both ends of all of them."""

import heapq
import selectors
import socket
import struct
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from operator import sub

from scapy.utils import checksum

from ...allocation import Network
from ..linux import network_namespace_of, punctually
from .description import Flow
from .series import Trace

# How often TCP's counters are read.
_SAMPLE_S = 0.01
# A ping that is not answered this long after the last flow's end is lost.
_ANSWER_S = 2
# From Linux's `struct tcp_info`: the smoothed round trip in microseconds, segments sent again, bytes that
# were acknowledged, and segments of data received and sent.
_TCP_INFO = struct.Struct("68xI28xI16xQ24xII")
_BLOCK = bytes(2**16)
# Type, code, checksum, identifier and sequence number, a longer number, and padding to ping's usual size.
_ECHO = struct.Struct("!BBHHHQ48x")
_REQUEST, _REPLY, _PING_FRAME_BYTES = 8, 0, 98


class _Conversation:
    """`step` is called at the flow's start, and then whenever it asks to be."""

    def __init__(self, flow: Flow, selector: selectors.BaseSelector, zero: float, network: Network) -> None:
        self.flow, self._selector, self._zero = flow, selector, zero
        self._address, self._frame_bytes = network.host_by_name[flow.dst].address, network.max_frame_bytes
        self.trace, self.failure = Trace(), ""

    def now_s(self) -> float:
        return time.time() - self._zero

    def _socket(self, pid: int, kind: int, protocol: int = 0) -> socket.socket:
        with network_namespace_of(pid):
            made = socket.socket(socket.AF_INET, kind | socket.SOCK_NONBLOCK, protocol)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, self.flow.dscp << 2)
        return made


class _Tcp(_Conversation):
    """A transfer that always has more to send. Its acknowledgements have the same DSCP.

    Its segments are all full. They count when they arrive, in order or not: what the receiver can read would
    stop at each loss, and then leap above the link's capacity.
    """

    def open(self, pids: Mapping[str, int]) -> None:
        self._listener = self._socket(pids[self.flow.dst], socket.SOCK_STREAM)
        self._listener.bind((self._address, 0))
        self._listener.listen()
        self._sender = self._socket(pids[self.flow.src], socket.SOCK_STREAM)
        self._sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, self.flow.congestion.encode())
        self._open: list[socket.socket] = []
        self._receiver: socket.socket | None = None
        self._counts, self._sampled_s = (0, 0, 0, 0), self.flow.start_s

    def step(self, due_s: float) -> float | None:
        if due_s == self.flow.start_s:
            self._watch(self._listener, selectors.EVENT_READ, self._accept)
            self._watch(self._sender, selectors.EVENT_WRITE, self._send)
            self._sender.connect_ex(self._listener.getsockname())
        if self._open:
            self._sample()
        if self._open and due_s < self.flow.stop_s:
            return min(due_s + _SAMPLE_S, self.flow.stop_s)
        self._close()
        return None

    def _watch(self, each: socket.socket, events: int, handler: Callable[[], None]) -> None:
        self._selector.register(each, events, partial(self._try, handler))
        self._open.append(each)

    def _close(self) -> None:
        """With a reset, so that what is still unsent never is."""
        while self._open:
            self._selector.unregister(each := self._open.pop())
            each.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            each.close()

    def _accept(self) -> None:
        self._receiver = self._listener.accept()[0]
        self._receiver.setblocking(False)
        self._watch(self._receiver, selectors.EVENT_READ, partial(self._receive, self._receiver))

    def _send(self) -> None:
        self._sender.send(_BLOCK)

    def _receive(self, receiver: socket.socket) -> None:
        self.trace.read_bytes += len(receiver.recv(2**18))

    def _try(self, work: Callable[[], object]) -> None:
        try:
            if self._open:
                work()
        except BlockingIOError:
            pass
        except OSError as error:
            self.failure = f"its connection broke at {self.now_s():.1f} s: {error.strerror}"
            self._close()

    def _sample(self) -> None:
        def info(end: socket.socket) -> tuple[int, ...]:
            return _TCP_INFO.unpack(end.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size))

        round_trip_us, again, acknowledged, _, sent = info(self._sender)
        counts, now_s = (
            (again, acknowledged, info(self._receiver)[3] if self._receiver else 0, sent),
            self.now_s(),
        )
        again, acknowledged, received, sent = map(sub, counts, self._counts)
        at_s, self._counts, self._sampled_s = (self._sampled_s + now_s) / 2, counts, now_s
        if received:
            self.trace.delivered.append((at_s, received * self._frame_bytes))
        if sent:  # A SYN that is sent again is no segment of data.
            self.trace.sent.append((at_s, sent))
            self.trace.lost.append((at_s, min(again, sent)))
        if acknowledged:  # Otherwise the estimate is an old one.
            self.trace.delays.append((at_s, round_trip_us / 1e6))


class _Ping(_Conversation):
    """Echo requests, which the far host's kernel answers with the same DSCP."""

    _identifiers = count()

    def open(self, pids: Mapping[str, int]) -> None:
        self._raw = self._socket(pids[self.flow.src], socket.SOCK_RAW, socket.IPPROTO_ICMP)
        self._selector.register(self._raw, selectors.EVENT_READ, self._receive)
        self._identifier, self._numbers = next(self._identifiers), count()
        self.unanswered: dict[int, float] = {}

    def step(self, due_s: float) -> float | None:
        self.unanswered[number := next(self._numbers)] = self.now_s()
        rest = self._identifier, number % 2**16, number
        with suppress(OSError):  # The host's own link is full, so the request is lost.
            request = _ECHO.pack(_REQUEST, 0, checksum(_ECHO.pack(_REQUEST, 0, 0, *rest)), *rest)
            self._raw.sendto(request, (self._address, 0))
        next_s = self.flow.start_s + (number + 1) * self.flow.every_s
        return next_s if next_s < self.flow.stop_s - 1e-9 else None

    def _receive(self) -> None:
        packet = self._raw.recv(2**16)
        if len(message := packet[4 * (packet[0] & 15) :]) == _ECHO.size:
            kind, _, _, identifier, _, number = _ECHO.unpack(message)
            if (kind, identifier) == (_REPLY, self._identifier) and number in self.unanswered:
                self.trace.add_packet(self.unanswered.pop(number), self.now_s(), _PING_FRAME_BYTES)


def converse(
    flows: Sequence[Flow], pids: Mapping[str, int], network: Network, zero: float
) -> tuple[dict[str, Trace], dict[str, str], tuple[float, float]]:
    """Play TCP and ping flows, whose times count from the `time.time()` `zero`.

    `pids` has a process in each host's namespace. Returns each flow's trace, why some of them broke off, and
    the longest that this loop was late, and when.
    """
    selector, latest = selectors.DefaultSelector(), (0.0, 0.0)
    talks: list[_Tcp | _Ping] = [
        _Tcp(flow, selector, zero, network) if flow.kind == "tcp" else _Ping(flow, selector, zero, network)
        for flow in flows
    ]
    pings = [each for each in talks if isinstance(each, _Ping)]
    for talk in talks:
        talk.open(pids)

    def serve(until_s: float) -> None:
        for key, _ in selector.select(max(0, zero + until_s - time.time())):
            key.data()

    due = sorted((flow.start_s, number) for number, flow in enumerate(flows))
    with punctually():
        while due:
            due_s, number = due[0]
            serve(due_s)
            if (late_s := time.time() - zero - due_s) >= 0:
                latest = max(latest, (late_s, due_s))
                heapq.heappop(due)
                if (next_s := talks[number].step(due_s)) is not None:
                    heapq.heappush(due, (next_s, number))
        end_s = time.time() - zero + _ANSWER_S
        while any(ping.unanswered for ping in pings) and time.time() - zero < end_s:
            serve(end_s)
    for ping in pings:
        for sent_s in ping.unanswered.values():
            ping.trace.add_packet(sent_s, None, 0)
    failures = {talk.flow.name: talk.failure for talk in talks if talk.failure}
    return {talk.flow.name: talk.trace for talk in talks}, failures, latest
