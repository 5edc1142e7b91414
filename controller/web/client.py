"""Asks a running controller what it sees.

The environment names the files for a controller that has `--http-cert` or `--http-tokens`, so that every
command and systemd unit finds them alike. They are read when they are needed, and can be replaced meanwhile.
"""

import json
import os
import ssl
from collections.abc import Callable
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from ...allocation import InputError, MachineError
from ...devices.address import DEFAULT_HTTP, Address, parse_address

TOKEN_VARIABLE, CA_VARIABLE = "GMANET_TOKEN_FILE", "GMANET_CA_FILE"

_TIMEOUT_S = 30
# A controller that hangs must not keep a follower from looking after its machine.
_PACING_TIMEOUT_S = 5
# After a reload, the first to ask waits until the buffers of the whole network are worked out.
_PART_TIMEOUT_S = 300
_REFUSALS = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.MISDIRECTED_REQUEST)


def fetch_status(address: str = DEFAULT_HTTP) -> dict[str, Any]:
    """The status of the controller whose HTTP server is at `address` (HOST:PORT, or its URL)."""
    status = fetch(address, "/status")
    if not {"in_sync", "config_hash", "switches"} <= status.keys():
        raise MachineError(f"what answers at {address} is not a gmanet controller")
    return status


def fetch_pacing(address: str, host: str, known: str) -> dict[str, Any]:
    """What a host or border must pace to, unless it has the version `known`."""
    return fetch(address, _pacing_page(host, known), _PACING_TIMEOUT_S)


def follow_pacing(address: str) -> Callable[[str, str], dict[str, Any]]:
    """`fetch_pacing` over one connection, which spares the controller two TLS handshakes a second."""
    client = _Client(address, _PACING_TIMEOUT_S)
    return lambda host, known: client.fetch(_pacing_page(host, known))


def fetch_part(address: str, kind: str, name: str) -> dict[str, Any]:
    """The part of the plan for the "switch" or "host" with this name."""
    part = fetch(address, f"/part?{urlencode({kind: name})}", _PART_TIMEOUT_S)
    if "error" in part:
        raise InputError(f"the controller at {address} says {str(part['error'])!r}")
    return part


def fetch_host(address: str, name: str) -> dict[str, Any]:
    """A host's paths, and why it does not get its guarantee."""
    host = fetch(address, f"/host?{urlencode({'host': name})}")
    if "error" in host:
        raise InputError(f"the controller at {address} says {str(host['error'])!r}")
    return host


def parse_url(address: str) -> Address:
    """The server in HOST:PORT, or in its URL."""
    return parse_address(address.removeprefix("http://").removeprefix("https://").removesuffix("/"))


def fetch(address: str, page: str, timeout_s: float = _TIMEOUT_S) -> dict[str, Any]:
    """One of the controller's JSON pages. Raises `MachineError` if there is no such answer."""
    with closing(_Client(address, timeout_s)) as client:
        return client.fetch(page)


def _pacing_page(host: str, known: str) -> str:
    return f"/pacing?{urlencode({'host': host, 'known': known})}"


class _Client:
    """Keeps its connection between pages, if the controller does."""

    def __init__(self, address: str, timeout_s: float) -> None:
        self._address, self._server, self._timeout_s = address, parse_url(address), timeout_s
        self._is_secure = address.startswith("https://")
        self._connection: HTTPConnection | None = None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def fetch(self, page: str) -> dict[str, Any]:
        try:
            answer = self._ask(page)
            body = answer.read()
        except (HTTPException, OSError) as error:
            self.close()
            raise self._trouble(error) from None
        if answer.status == HTTPStatus.NOT_FOUND and body.startswith(b"the pages are /"):
            raise MachineError(f"the controller at {self._address} is too old for this: upgrade it first")
        with suppress(ValueError):
            if isinstance(found := json.loads(body), dict):
                if answer.status in _REFUSALS:
                    raise self._refusal(answer.status, str(found.get("error")))
                return found
        raise self._trouble(HTTPException())

    def _ask(self, page: str) -> HTTPResponse:
        if self._connection:
            with suppress(ConnectionError, ssl.SSLError):  # The controller may have hung up since.
                return self._request(self._connection, page)
            self.close()
        if self._is_secure:
            self._connection = HTTPSConnection(*self._server, timeout=self._timeout_s, context=_context())
        else:
            self._connection = HTTPConnection(*self._server, timeout=self._timeout_s)
        self._connection.connect()
        self._may_send_token = (
            self._is_secure or ip_address(self._connection.sock.getpeername()[0]).is_loopback
        )
        return self._request(self._connection, page)

    def _request(self, connection: HTTPConnection, page: str) -> HTTPResponse:
        file = os.environ.get(TOKEN_VARIABLE) if self._may_send_token else None
        headers = {"Connection": "keep-alive"} | ({"Authorization": f"Bearer {_token(file)}"} if file else {})
        connection.request("GET", page, headers=headers)
        return connection.getresponse()

    def _refusal(self, code: int, why: str) -> MachineError:
        cure = f". Name the file with your token in {TOKEN_VARIABLE}"
        if not self._may_send_token:
            cure = (
                ". A token goes to another machine only by https://, which needs the controller's --http-cert"
            )
        cure = "" if code == HTTPStatus.MISDIRECTED_REQUEST else cure
        return MachineError(f"the controller at {self._address} says {why!r}{cure}")

    def _trouble(self, error: Exception) -> MachineError:
        if isinstance(error, ssl.SSLCertVerificationError):
            return MachineError(
                f"cannot trust the certificate of {self._address} ({error.verify_message}). Use a name that "
                f"it is made out to, and name its authority's certificate in {CA_VARIABLE}"
            )
        if isinstance(error, HTTPException | ssl.SSLError | ConnectionResetError | BrokenPipeError):
            scheme = "http:// if it has no" if self._is_secure else "https:// if it has"
            return MachineError(
                f"what answers at {self._address} is not a gmanet controller's HTTP server: give the address "
                f"of the controller's --http, not of its --listen, after {scheme} --http-cert"
            )
        return MachineError(
            f"no controller answers at {self._address} ({getattr(error, 'strerror', None) or error}). "
            "Start one with `gmanet controller NETWORK`, or give the address of its --http"
        )


def _context() -> ssl.SSLContext:
    file = os.environ.get(CA_VARIABLE) or None
    try:
        return ssl.create_default_context(cafile=file)
    except OSError as error:
        raise InputError(f"{CA_VARIABLE}: cannot read a PEM certificate from {file} ({error})") from None


def _token(file: str) -> str:
    try:
        token = Path(file).read_text("utf-8-sig", "replace").strip()
    except OSError as error:
        raise InputError(f"{TOKEN_VARIABLE}: {file} cannot be read: {error.strerror}") from None
    if len(token.split()) != 1 or not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE}: {file} must hold one token, and nothing else")
    return token
