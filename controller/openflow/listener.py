"""Accepts OpenFlow connections, and turns away those that must not become switches."""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

from . import framework
from .channel import Channel, Refusal
from .tls import TlsStream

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
        tls: ssl.SSLContext | None,
        expected: Callable[[], Collection[int]],
        answered: Callable[[Channel, list[bytes]], None],
        refused: Callable[[str, str], None],
    ) -> None:
        self._server, self._tls = server, tls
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

    def claim(self, dpid: int, channel: Channel) -> None:
        """Give a datapath id to the first connection that names it, for as long as that one lasts."""
        with self._lock:
            holder = self._holders.setdefault(dpid, channel)
        if holder is not channel:
            # If the switch has rebooted, this resets its old connection, and its next attempt succeeds.
            holder.send_msg(holder.ofproto_parser.OFPEchoRequest(holder))
            raise Refusal("duplicate", f"datapath id {dpid:#x} is already connected from {holder.address[0]}")

    def _hang_up(self, raw: socket.socket) -> None:
        del self._strangers[raw]
        self._closing.add(raw)
        with suppress(OSError):
            raw.shutdown(socket.SHUT_RDWR)

    def _serve(self, raw: socket.socket, address: Any) -> None:
        channel = None
        try:
            channel = self._channels[raw] = Channel(self._secured(raw), address, self)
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

    def _secured(self, raw: socket.socket) -> socket.socket | TlsStream:
        try:
            return TlsStream(raw, self._tls) if self._tls else raw
        except OSError as error:
            raise Refusal("tls", f"the TLS handshake failed ({error})") from None
