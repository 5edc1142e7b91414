"""The certificates, keys and tokens in force. Their files are read at the start, and again at each reload."""

import logging
import re
import ssl
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

from ..allocation import InputError, Network
from ..allocation.errors import quoted, unknown
from ..allocation.model.names import tidy_name
from .openflow.tls import Trust, load_certificate, server_context
from .settings import Settings
from .web.access import Access, Grant, digest

_log = logging.getLogger(__name__)
_SHORTEST_TOKEN = 16
_TOKEN = re.compile(rf"[\w.~+/=-]{{{_SHORTEST_TOKEN},}}", re.ASCII)
# A name can hold a "#", so no comment can follow one.
_GRANT = re.compile(r"all(?:\s+#.*)?|(host|switch)\s+(.+)")
# As the log, `openssl x509 -serial` and `openssl crl -text` write it.
_SERIAL = re.compile(r"(?:serial(?: number)?[=: ]\s*)?(?:0x)?([0-9a-f]+(?::[0-9a-f]{2})*)", re.IGNORECASE)
_LONGEST_SERIAL_BITS = 160


@dataclass(frozen=True)
class Credentials:
    """What the files said at one moment."""

    switches: Trust | None
    http: Access

    def check_names(self, network: Network) -> None:
        """A token for one that has left the network is no error, or it would hold up that very reload."""
        for kind, name in dict.fromkeys((self.http.tokens or {}).values()):
            known = network.host_by_name if kind == "host" else network.switch_by_name
            if kind != "all" and name not in known:
                _log.warning("--http-tokens: a token reads nothing: %s", unknown(kind, name, known))


class Keyring:
    """Whoever reloads puts what it has `read` in force, once all else is known to be good."""

    def __init__(self, settings: Settings) -> None:
        self._tls, self._guards = settings.tls, settings.guards
        self.in_force = self.read()

    def read(self) -> Credentials:
        """Raises `InputError` if any file is no good."""
        guards, trust, https = self._guards, None, None
        if self._tls:
            revoked = frozenset(_serials(guards.revoked) if guards.revoked else ())
            trust = Trust(server_context(*self._tls), revoked, guards.checks_names)
        if guards.http_tls:
            https = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            load_certificate(https, *guards.http_tls)
        tokens = _tokens(guards.http_tokens) if guards.http_tokens else None
        return Credentials(trust, Access(https, tokens, guards.http_names))


def exposures(settings: Settings, openflow_host: str, http_host: str) -> Iterator[str]:
    """A warning for each thing that is open to other machines, when listening at these addresses."""
    guards = settings.guards
    if not ip_address(openflow_host).is_loopback:
        if not settings.tls:
            yield (
                f"OpenFlow at {openflow_host} has no TLS, so whoever reaches it can pose as a switch: "
                "give --tls-cert, --tls-key, --tls-ca and --tls-check-names"
            )
        elif not guards.checks_names:
            yield "any switch's certificate can claim another's datapath id: give --tls-check-names"
    if not ip_address(http_host).is_loopback:
        if not guards.http_tls:
            yield (
                f"HTTP at {http_host} has no TLS, so others on the way can read and change what it says: "
                "give --http-cert and --http-key"
            )
        if not guards.http_tokens:
            yield f"HTTP at {http_host} shows every host's paths and traffic to all: give --http-tokens"


def _lines(file: Path) -> Iterator[tuple[str, str]]:
    """The place and the text of each line that is neither blank nor a comment."""
    try:
        if not file.is_file():
            raise InputError(f"{file} is missing, or is not a regular file")
        text = file.read_text("utf-8-sig")
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{file} is not text in UTF-8") from None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line and not line.startswith("#"):
            yield f"{file}:{number}", line


def _serials(file: Path) -> Iterator[int]:
    for place, line in _lines(file):
        found = _SERIAL.fullmatch(line.partition("#")[0].strip())
        if not found or (serial := int(found[1].replace(":", ""), 16)).bit_length() > _LONGEST_SERIAL_BITS:
            cure = "`openssl crl -text` lists them" if "CRL" in line else "`openssl x509 -serial` prints it"
            raise InputError(f"{place}: {quoted(line)} is not a serial number in hexadecimal: {cure}")
        yield serial


def _tokens(file: Path) -> dict[bytes, Grant]:
    """No message quotes a line, as it would end up in the log and in the status."""
    tokens: dict[bytes, Grant] = {}
    for place, line in _lines(file):
        token, *rest = line.split(None, 1)
        if not (found := _GRANT.fullmatch("".join(rest))):
            raise InputError(f"{place}: write `TOKEN all`, `TOKEN host NAME` or `TOKEN switch NAME`")
        if not _TOKEN.fullmatch(token):
            raise InputError(
                f"{place}: a token has at least {_SHORTEST_TOKEN} letters, digits or signs of -._~+/= "
                "Make one with `openssl rand -hex 24`"
            )
        if digest(token) in tokens:
            raise InputError(f"{place}: an earlier line has the same token")
        tokens[digest(token)] = Grant(found[1] or "all", tidy_name(found[2] or ""))
    if not tokens:
        raise InputError(f"{file} has no token, so nobody could read anything: add a line `TOKEN all`")
    return tokens
