"""TLS for the OpenFlow channel. A switch must show a certificate that the given authority has signed."""

import re
import socket
import ssl
import threading
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ...allocation import InputError
from ...allocation.errors import quoted, some

# ovs-pki adds this to each common name, to make it unique.
_OVS_PKI_SUFFIX = re.compile(r" id:[0-9a-f-]{36}$")


class Certificate(NamedTuple):
    """What a switch has shown. `names` are its common and DNS names, and one of `authorities` signed it."""

    names: tuple[str, ...]
    serial: int
    authorities: frozenset[bytes]

    def __str__(self) -> str:
        return f"the certificate of {some(self.names) or 'nobody'} (serial {self.serial:02X})"


@dataclass(frozen=True)
class Trust:
    """Which switches are let in. With `checks_names`, each only as the datapath that it is certified for."""

    context: ssl.SSLContext
    revoked: frozenset[int] = frozenset()
    checks_names: bool = False

    @cached_property
    def authorities(self) -> frozenset[bytes]:
        """Their certificates."""
        return frozenset(self.context.get_ca_certs(binary_form=True))

    def objection(self, shown: Certificate) -> str | None:
        """Why a certificate that passed its handshake is no good, or no longer."""
        if shown.serial in self.revoked:
            return f"{shown} is revoked"
        if not shown.authorities <= self.authorities:
            return f"{shown} must be shown again, as an authority was removed"
        return None

    def objection_to_claim(self, shown: Certificate, dpid: int, name: str | None) -> str | None:
        """Why its holder cannot be this datapath, which has this `name` if it is in the network."""
        if not self.checks_names or name in shown.names or f"{dpid:016x}" in map(str.lower, shown.names):
            return None
        whose = f"is that of {quoted(name)}" if name else "is not in the network"
        return f"{shown} is not for datapath id {dpid:016x}, which {whose}"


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

    def __init__(self, raw: socket.socket, trust: Trust) -> None:
        """Do the handshake. Raises `OSError` if it fails."""
        self._raw = raw
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = trust.context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._lock = threading.Lock()
        while True:
            try:
                self._tls.do_handshake()
                break
            except ssl.SSLWantReadError:
                pass
            finally:
                raw.sendall(self._outgoing.read())
            if not self._fill():
                raise ConnectionError("it hung up")
        shown: Any = self._tls.getpeercert()
        common = (value for part in shown["subject"] for key, value in part if key == "commonName")
        names = [_OVS_PKI_SUFFIX.sub("", name) for name in common]
        names += (value for key, value in shown.get("subjectAltName", ()) if key == "DNS")
        serial = int(shown["serialNumber"], 16)
        self.certificate = Certificate(tuple(dict.fromkeys(names)), serial, trust.authorities)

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
