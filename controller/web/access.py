"""Who may read which page."""

import json
import re
import ssl
from base64 import b64decode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl

from ...allocation import InputError, Network
from ...allocation.errors import quoted
from ...devices.parts import find_sender
from .connections import JSON, Page, Request

# A browser then asks for a user and a password, and sends them with each request of the live page.
_CHALLENGE = ("WWW-Authenticate", 'Basic realm="gmanet: any user name, and a token as the password"')


class Grant(NamedTuple):
    """What a token reads: "all", or what the "host" or "switch" with this name needs."""

    kind: str
    name: str


def digest(token: str) -> bytes:
    """Tokens are looked up by this, so that the time of a look-up tells nothing about them."""
    return sha256(token.encode()).digest()


@dataclass(frozen=True)
class Access:
    """Without `tokens` none is needed, and without `names` the `Host` header may say anything."""

    tls: ssl.SSLContext | None = None
    tokens: Mapping[bytes, Grant] | None = None
    names: frozenset[str] = frozenset()

    def refusal(self, request: Request, network: Network) -> Page | None:
        """The answer for one who may not ask this. It tells nothing about the network."""
        host = re.sub(r":\d*$", "", request.host).strip("[]").lower().removesuffix(".")
        if self.names and host not in {*self.names, request.arrived_at.removeprefix("::ffff:")}:
            return _refused(HTTPStatus.MISDIRECTED_REQUEST, f"no --http-name is {quoted(host)}")
        if self.tokens is None:
            return None
        token = _token(request.authorization)
        if not (grant := self.tokens.get(digest(token))):
            why = "the token is not in --http-tokens" if token else "a token is needed"
            return _refused(HTTPStatus.UNAUTHORIZED, why)._replace(headers=(_CHALLENGE,))
        if not _covers(grant, request, network):
            why = f"the token reads only the part and pacing of the {grant.kind} {quoted(grant.name)}"
            return _refused(HTTPStatus.FORBIDDEN, why)
        return None


def _refused(code: HTTPStatus, why: str) -> Page:
    return Page(code, JSON, [json.dumps({"error": why}) + "\n"])


def _token(authorization: str) -> str:
    scheme, _, given = authorization.partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "basic":
            return b64decode(given).decode().partition(":")[2]
    return given.strip() if scheme.lower() == "bearer" else ""


def _covers(grant: Grant, request: Request, network: Network) -> bool:
    """Reads the query just as the pages do."""
    asked = dict(parse_qsl(request.query))
    match grant.kind, request.path:
        case "all", _:
            return True
        case "host", "/pacing":
            return asked.get("host") == grant.name and grant.name in network.host_by_name
        case "host", "/part":
            with suppress(InputError):
                return "host" in asked and find_sender(network, asked["host"]) == grant.name
        case "switch", "/pacing":
            border = network.host_by_name.get(asked.get("host", ""))
            return bool(border and border.border and border.switch == grant.name)
        case "switch", "/part":
            is_own = asked.get("switch") == grant.name and grant.name in network.switch_by_name
            return is_own and "host" not in asked
    return False
