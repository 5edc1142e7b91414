"""One OpenFlow connection: the framework's `Datapath`, with loops that no peer can stall or flood.

Other applications see an ordinary datapath. They do not see the replies to our own requests, a switch that
was turned away, or more packet-ins than a port is allowed.
"""

import logging
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from struct import unpack_from
from typing import Any, Protocol

from . import counters, framework, roles, wire
from .port_news import MOST_PORTS, PortNews
from .ports import PortReader
from .tls import Certificate

_log = logging.getLogger(__name__)
_Datapath = framework.module("controller.controller").Datapath
_handler = framework.module("controller.handler")
_events = framework.module("controller.ofp_event")
_parser = framework.module("ofproto.ofproto_parser")
_parser.LOG.disabled = True  # It would dump every malformed message. The refusal says enough.

# For each port. Our own probes need one in each sync interval; the rest is room for other applications.
PACKET_INS_PER_S = 200
_ANSWERS = (wire.ERROR, wire.MULTIPART_REPLY, wire.BARRIER_REPLY, roles.REPLY)
# Rules on their way to or from a switch. The listener holds all switches together to the same.
MOST_BUFFERED_BYTES = 256 * 2**20
# What a peer can make us hold unasked: echoes that it does not read, or replies if it is no switch of ours.
MOST_UNASKED_BYTES = 16 * 2**10
# What Python needs to keep one more message, however short.
_OVERHEAD_BYTES = 128
# Switches ask for an echo every few seconds. One that asks without a break must not keep the others waiting.
_ECHO_INTERVAL_S = 0.01
_ECHO_REQUEST = 2


class Refusal(Exception):
    """Why a connection is closed on our side. `reason` is the word for it in the metrics."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Owner(Protocol):
    """Who a channel reports to, from its own thread."""

    def claim(self, dpid: int, channel: "Channel") -> None:
        """Take a datapath id for this channel, or raise `Refusal`."""

    def expects(self, dpid: int) -> bool:
        """Whether this is a switch of the network."""

    def answered(self, channel: "Channel", replies: list[bytes]) -> None:
        """The replies to our messages, up to their closing barrier."""


class Channel(_Datapath):  # type: ignore[misc,valid-type]
    """A connected peer. `serve` runs until it is gone."""

    def __init__(
        self, stream: Any, address: Any, owner: Owner, certificate: Certificate | None = None
    ) -> None:
        self._owner, self.certificate = owner, certificate
        self._outgoing = framework.module("lib.hub").Queue()
        self._port_news = PortNews()
        self.counters = counters.Inbox()
        self.heard_at = 0.0
        """When the last piece of an answer to our own requests arrived, by `time.monotonic`."""
        self._queued_bytes = self._sent_bytes = self._reply_bytes = self._echo_bytes = 0
        self._echoed_at = 0.0
        self._replies: list[bytes] = []
        self._asked: set[tuple[int, int | None]] = set()
        self._packet_ins: dict[int, int] = {}
        self._packet_in_second = 0
        super().__init__(stream, address)
        self._port_reader = PortReader()
        self.socket.settimeout(None)
        self.set_version(wire.VERSION)

    @property
    def peer(self) -> str:
        """The peer's address and port."""
        return f"{self.address[0]}:{self.address[1]}"

    @property
    def established(self) -> bool:
        """Whether the handshake is over and the connection still stands."""
        return bool(self.state == _handler.MAIN_DISPATCHER)

    @property
    def buffered_bytes(self) -> int:
        """What waits to be sent, and the answers that are arriving."""
        return self._queued_bytes - self._sent_bytes + self._reply_bytes + self.counters.received_bytes

    def port_faults(self) -> dict[int, str | None]:
        """For each port that the switch has, why it cannot carry traffic, or None."""
        return self._port_reader.faults(dict(self.ports))

    def send(self, buf: bytes, close_socket: bool = False) -> bool:
        """Queue bytes without ever waiting, so that a switch which does not read holds up no other."""
        if self.buffered_bytes > MOST_BUFFERED_BYTES:
            self.abort()
        if not self.is_active:
            return False
        self._queued_bytes += len(buf)
        self._outgoing.put((buf, close_socket))
        return True

    def send_msg(self, msg: Any, close_socket: bool = False) -> bool:
        """Queue a message of the framework or of another application."""
        self._asked.add((msg.cls_msg_type, getattr(msg, "cls_stats_type", None)))
        return bool(super().send_msg(msg, close_socket))

    def set_xid(self, msg: Any) -> int:
        """Number another application's message, below our own range."""
        self.xid: int = (self.xid + 1) % wire.OWN_XID
        msg.set_xid(self.xid)
        return self.xid

    def abort(self) -> None:
        """End the connection now. Safe from any thread."""
        self.is_active = False
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def serve(self) -> None:
        """Exchange messages until the connection ends. Raises `Refusal` if the peer misbehaves."""
        framework.spawn(self._write)
        self.send_msg(self.ofproto_parser.OFPHello(self))
        try:
            with suppress(OSError):
                for kind, xid, message in self._messages():
                    self._receive(kind, xid, message)
        finally:
            self.abort()
            self._outgoing.put((b"", True))
            self.set_state(_handler.DEAD_DISPATCHER)

    def _write(self) -> None:
        last = False
        with suppress(OSError):
            while not last:
                data, last = self._outgoing.get()
                self.socket.sendall(data)
                self._sent_bytes += len(data)
                del data  # Or each switch's thread would hold its last batch while it waits for the next.
        self.abort()

    def _messages(self) -> Iterator[tuple[int, int, bytes]]:
        pending = b""
        while self.is_active and (received := self.socket.recv(2**16)):
            pending += received
            start = 0
            while len(pending) - start >= wire.HEADER.size:
                version, kind, length, xid = wire.HEADER.unpack_from(pending, start)
                greeting = self.state == _handler.HANDSHAKE_DISPATCHER
                proper = (
                    kind == wire.HELLO and version >= wire.VERSION if greeting else version == wire.VERSION
                )
                if not proper or length < wire.HEADER.size:
                    raise Refusal("protocol", "it does not speak OpenFlow 1.3")
                if len(pending) - start < length:
                    break
                yield kind, xid, pending[start : start + length]
                start += length
            pending, received = pending[start:], b""
            framework.give_way()

    def _receive(self, kind: int, xid: int, message: bytes) -> None:
        try:
            if xid in counters.XIDS and kind in _ANSWERS:
                if self._owner.expects(self.id):
                    self.counters.put(kind, xid, message)
            elif xid >= wire.OWN_XID and kind in _ANSWERS:
                self._collect(kind, xid, message)
            elif kind == _ECHO_REQUEST:
                self._admit_echo(message)
                self._dispatch(kind, xid, message)
            elif kind == wire.PORT_STATUS:
                self._port_news.announced(message, hold=not self.established)
                self._announce([message] if self.established else [])
            elif kind != wire.PACKET_IN or self._admits_packet_in(message):
                self._dispatch(kind, xid, message)
                if kind == wire.MULTIPART_REPLY and self.established:
                    self._announce(self._port_news.release())
        except Refusal:
            raise
        except Exception as error:
            _log.debug("cannot handle a message from %s", self.peer, exc_info=True)
            raise Refusal("protocol", f"it sent a malformed message of type {kind} ({error!r})") from None

    def _announce(self, port_statuses: list[bytes]) -> None:
        for message in port_statuses:
            self._dispatch(wire.PORT_STATUS, 0, message)

    def _collect(self, kind: int, xid: int, message: bytes) -> None:
        self._reply_bytes += len(message) + _OVERHEAD_BYTES
        most = MOST_BUFFERED_BYTES if self._owner.expects(self.id) else MOST_UNASKED_BYTES
        if self._reply_bytes > most or not self.established:
            raise Refusal("protocol", "it sends replies that nobody asked for")
        self.heard_at = time.monotonic()
        if kind == wire.MULTIPART_REPLY and int.from_bytes(message[8:10]) == wire.PORTS:
            self._announce(self._port_news.listed(message, self.ports))
        elif kind != wire.BARRIER_REPLY:
            self._replies.append(message)
        elif xid == wire.LAST_XID:
            replies, self._replies, self._reply_bytes = self._replies, [], 0
            self._owner.answered(self, replies)

    def _admit_echo(self, message: bytes) -> None:
        if (pause_s := self._echoed_at + _ECHO_INTERVAL_S - time.monotonic()) > 0:
            time.sleep(pause_s)
        if self._queued_bytes == self._sent_bytes:
            self._echo_bytes = 0
        if self._echo_bytes > MOST_UNASKED_BYTES:
            raise Refusal("protocol", "it asks for echoes, and does not read them")
        self._echo_bytes += len(message) + _OVERHEAD_BYTES
        self._echoed_at = time.monotonic()

    def _admits_packet_in(self, message: bytes) -> bool:
        if (second := int(time.monotonic())) != self._packet_in_second:
            self._packet_in_second, self._packet_ins = second, {}
        # Switches put in_port first in the match.
        port = int.from_bytes(message[32:36]) % MOST_PORTS
        self._packet_ins[port] = self._packet_ins.get(port, 0) + 1
        return self._packet_ins[port] <= PACKET_INS_PER_S

    def _dispatch(self, kind: int, xid: int, message: bytes) -> None:
        if kind == wire.FEATURES_REPLY and self.state == _handler.CONFIG_DISPATCHER:
            dpid, self.tables = unpack_from("!Q4xB", message, wire.HEADER.size)
            self._owner.claim(dpid, self)
        # The frameworks' parsers loop for ever on a list entry of length 0. So they get a HELLO without its
        # list, and the other messages with lists only when an application has asked for them.
        if kind == wire.HELLO:
            message = message[: wire.HEADER.size]
        elif kind in (wire.MULTIPART_REPLY, wire.QUEUES_REPLY):
            subject = int.from_bytes(message[8:10]) if kind == wire.MULTIPART_REPLY else None
            if (kind - 1, subject) not in self._asked:
                raise Refusal("protocol", "it sends replies that nobody asked for")
        msg = _parser.msg(self, wire.VERSION, kind, len(message), xid, bytearray(message))
        if msg is None:
            raise ValueError("it cannot be parsed")
        event = _events.ofp_msg_to_ev(msg)
        self.ofp_brick.send_event_to_observers(event, self.state)
        for handler in list(self.ofp_brick.get_handlers(event, self.state)):
            handler(event)
