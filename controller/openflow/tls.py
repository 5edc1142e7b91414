"""TLS for the OpenFlow channel. A switch must show a certificate that the given authority has signed."""

import socket
import ssl
import threading
from pathlib import Path
from typing import Any

from ...allocation import InputError


def server_context(certificate: Path, key: Path, authority: Path) -> ssl.SSLContext:
    """A context that demands client certificates."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    load_certificate(context, certificate, key)
    try:
        context.load_verify_locations(authority)
    except OSError as error:
        raise InputError(f"cannot read a PEM certificate from {authority} ({error})") from None
    return context


def load_certificate(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    """Give a context the certificate that it shows. Never asks for a password."""
    try:
        context.load_cert_chain(certificate, key, password=b"")
    except OSError as error:
        raise InputError(
            f"cannot use {certificate} with the key {key}: both must be PEM files that belong together, "
            f"the key without a password ({error})"
        ) from None


class TlsStream:
    """A TLS connection that one thread can read while another writes, unlike `ssl.SSLSocket`."""

    def __init__(self, raw: socket.socket, context: ssl.SSLContext) -> None:
        """Do the handshake. Raises `OSError` if it fails."""
        self._raw = raw
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._lock = threading.Lock()
        while True:
            try:
                self._tls.do_handshake()
                return
            except ssl.SSLWantReadError:
                pass
            finally:
                raw.sendall(self._outgoing.read())
            if not self._fill():
                raise ConnectionError("it hung up")

    def recv(self, size: int) -> bytes:
        """As a socket's."""
        while True:
            try:
                with self._lock:
                    return self._tls.read(size)
            except ssl.SSLWantReadError:
                if not self._fill():
                    return b""

    def sendall(self, data: bytes) -> None:
        """As a socket's, for one thread only."""
        with self._lock:
            self._tls.write(data)
            encrypted = self._outgoing.read()
        self._raw.sendall(encrypted)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def _fill(self) -> bool:
        data = self._raw.recv(2**16)
        with self._lock:
            self._incoming.write(data)
        return bool(data)
