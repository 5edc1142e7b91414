"""Accepts OpenFlow connections, and turns away those that must not become switches."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from ...enforcement.rollout import SwitchProgress
from . import framework
from .channel import MOST_BUFFERED_BYTES, Channel, Refusal
from .tls import TlsStream, Trust

_log = logging.getLogger(__name__)

HANDSHAKE_TIMEOUT_S = 30
# Connections that are not switches of the network, besides a handshake for each that is.
MOST_STRANGERS = 256
_MOST_CLOSING, _CLOSING_S = 32, 0.001


def most_connections(switches: int) -> int:
    """How many connections can be open: each switch, a handshake for each, and the strangers."""
    return 2 * switches + MOST_STRANGERS + _MOST_CLOSING


class Listener:
    """Serves each connection on a thread of its own. The callbacks are called from those threads."""

    def __init__(
        self,
        server: socket.socket,
        trust: Callable[[], Trust | None],
        expected: Callable[[], Mapping[int, SwitchProgress]],
        answered: Callable[[Channel, list[bytes]], None],
        refused: Callable[[str, str], None],
    ) -> None:
        self._server, self._trust = server, trust
        self._expected, self.answered, self._refused = expected, answered, refused
        self._lock = threading.Lock()
        self._holders: dict[int, Channel] = {}
        self._strangers: dict[socket.socket, float] = {}
        self._closing: set[socket.socket] = set()
        self._channels: dict[socket.socket, Channel] = {}

    def run(self) -> None:
        """Accept connections for ever."""
        while True:
            try:
                raw, address = self._server.accept()
                with self._lock:
                    self._strangers[raw] = time.monotonic()
                self.sweep()
                framework.spawn(partial(self._serve, raw, address))
                # A connection that was hung up on is closed by its own thread, which must get its turn.
                while len(self._closing) > _MOST_CLOSING:
                    time.sleep(_CLOSING_S)
            except (OSError, RuntimeError) as error:
                _log.error("cannot accept a connection: %s", error)
                time.sleep(1)

    def sweep(self) -> None:
        """Hang up on handshakes that take too long, and on the oldest strangers if there are too many."""
        with self._lock:
            for raw, since in list(self._strangers.items()):
                channel = self._channels.get(raw)
                if channel and channel.established:
                    if channel.id in self._expected():
                        del self._strangers[raw]
                elif time.monotonic() > since + HANDSHAKE_TIMEOUT_S:
                    self._hang_up(raw)
            for raw in list(self._strangers)[: -MOST_STRANGERS - len(self._expected())]:
                self._hang_up(raw)

    def review(self) -> None:
        """End the connections that a reload has barred, and the fullest if all together hold too much."""
        channels, trust = list(self._channels.values()), self._trust()
        for channel in channels if trust else ():
            dpid = channel.id if self.expects(channel.id) else None  # One that has left is still emptied.
            if channel.is_active and (objection := self._objection(channel, dpid)):
                self._end(channel, "tls", objection)
        if sum(channel.buffered_bytes for channel in channels if channel.is_active) > MOST_BUFFERED_BYTES:
            fullest = max(channels, key=lambda channel: channel.buffered_bytes * channel.is_active)
            self._end(fullest, "protocol", "all connections hold too much, and this one the most")

    def expects(self, dpid: int) -> bool:
        """Whether this is a switch of the network."""
        return dpid in self._expected()

    def claim(self, dpid: int, channel: Channel) -> None:
        """Give a datapath id to the first connection that may have it, for as long as that one lasts."""
        if objection := self._objection(channel, dpid):
            raise Refusal("tls", objection)
        with self._lock:
            holder = self._holders.setdefault(dpid, channel)
        if holder is not channel:
            # If the switch has rebooted, this resets its old connection, and its next attempt succeeds.
            holder.send_msg(holder.ofproto_parser.OFPEchoRequest(holder))
            raise Refusal(
                "duplicate",
                f"datapath id {dpid:#x} is already connected from {holder.address[0]}"
                + (f"; this one has {channel.certificate}" if channel.certificate else ""),
            )
        if channel.certificate:
            _log.info("datapath id %016x at %s has %s", dpid, channel.peer, channel.certificate)

    def _objection(self, channel: Channel, dpid: int | None) -> str | None:
        if not ((trust := self._trust()) and (shown := channel.certificate)):
            return None
        if (objection := trust.objection(shown)) or dpid is None:
            return objection
        switch = self._expected().get(dpid)
        return trust.objection_to_claim(shown, dpid, switch.target.name if switch else None)

    def _end(self, channel: Channel, reason: str, why: str) -> None:
        channel.abort()
        self._refused(reason, f"ended the connection from {channel.address[0]}: {why}")

    def _hang_up(self, raw: socket.socket) -> None:
        del self._strangers[raw]
        self._closing.add(raw)
        with suppress(OSError):
            raw.shutdown(socket.SHUT_RDWR)

    def _serve(self, raw: socket.socket, address: Any) -> None:
        channel = None
        try:
            channel = self._channels[raw] = self._opened(raw, address)
            if objection := self._objection(channel, None):
                raise Refusal("tls", objection)
            channel.serve()
        except Refusal as refusal:
            self._refused(refusal.reason, f"refused a connection from {address[0]}: {refusal}")
        except OSError as error:
            _log.debug("connection from %s: %s", address[0], error)
        finally:
            with self._lock:
                self._strangers.pop(raw, None)
                self._channels.pop(raw, None)
                self._closing.discard(raw)
                self._holders = {dpid: held for dpid, held in self._holders.items() if held is not channel}
            raw.close()

    def _opened(self, raw: socket.socket, address: Any) -> Channel:
        if not (trust := self._trust()):
            return Channel(raw, address, self)
        try:
            stream = TlsStream(raw, trust)
        except OSError as error:
            raise Refusal("tls", f"the TLS handshake failed ({error})") from None
        return Channel(stream, address, self, stream.certificate)
