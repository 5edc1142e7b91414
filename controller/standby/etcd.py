"""The few calls that an election needs of etcd, over the JSON gateway that etcd 3.4 and later serve."""

import json
import ssl
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from contextlib import suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ...allocation import InputError
from ..openflow.tls import load_certificate
from . import etcd_causes as causes

# A member that has gone silent costs one of these, and the next must still renew the lease in time.
TIMEOUT_S = 1
_PORT = 2379
_MOST_BYTES = 2**20
# Parts of the refusals that a first or another token can cure. Over TLS the gateway shows etcd a certificate,
# so a call without a token is denied and not nameless.
_NEEDS_LOGIN = (
    "user name is empty",
    "permission denied",
    "invalid auth token",
    "revision of auth store is old",
)


class EtcdError(Exception):
    """etcd did not answer, or refused."""


class Member(NamedTuple):
    """Where one member of an etcd cluster serves its clients."""

    url: str
    host: str
    port: int
    secure: bool


class Entry(NamedTuple):
    """A key's value, the revision that created the key, and its lease or 0."""

    value: bytes
    created: int
    lease: int


class Lease(NamedTuple):
    """A lease, and how long it lasts. etcd grants no less than its own elections may take."""

    id: int
    seconds: int


class Login(NamedTuple):
    """A `user` whose password is in `file`. Without a user, the file holds a token."""

    user: str | None
    file: Path

    def secret(self) -> str:
        """Read anew each time, so that it can be replaced while the controller runs."""
        what = f"--etcd-{'password' if self.user else 'token'}-file: {self.file}"
        try:
            if not self.file.is_file():
                raise InputError(f"{what} is not a regular file")
            text = self.file.read_text("utf-8-sig").rstrip("\n")
        except OSError as error:
            raise InputError(f"{what} cannot be read: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"{what} is not text in UTF-8") from None
        if not (text.strip() and text.isprintable() and (self.user or text.isascii())):
            raise InputError(f"{what} must hold one line, and nothing else")
        return text if self.user else text.strip()


def parse_members(text: str) -> tuple[Member, ...]:
    """The members in a list of URLs with commas between them."""
    if "@" in text:
        raise InputError(
            "etcd's URL cannot hold a user or password: use --etcd-user and --etcd-password-file"
        )
    members = []
    for url in map(str.strip, text.split(",")):
        try:
            parts = urlsplit(url)
            plain = parts.path in ("", "/") and not (parts.query or parts.fragment) and " " not in url
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port
        except ValueError:
            plain = False
        if not (plain and url.isprintable() and parts.scheme in ("http", "https") and host and port != 0):
            raise InputError(f"{url!r} is not the URL of an etcd: write one such as http://127.0.0.1:{_PORT}")
        members.append(Member(url, host, port or _PORT, parts.scheme == "https"))
    return tuple(members)


def client_context(authority: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    """For https. Without an `authority`, those of the system are trusted."""
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"--etcd-ca: cannot read a PEM certificate from {authority} ({error})") from None
    try:
        if certificate:
            load_certificate(context, certificate, key)
    except InputError as error:
        raise InputError(f"--etcd-cert: {error}") from None
    return context


class Etcd:
    """Talks to one member at a time, and after an `EtcdError` to the next. For one thread only."""

    def __init__(
        self, members: Sequence[Member], tls: ssl.SSLContext | None = None, login: Login | None = None
    ) -> None:
        self._members, self._tls, self._login = list(members), tls, login
        self._connection: HTTPConnection | None = None
        self._token = ""

    def grant(self, seconds: int) -> Lease:
        """A new lease, of at least this long."""
        granted = self._call("lease/grant", {"TTL": seconds}, "ID")
        return Lease(int(granted["ID"]), int(granted["TTL"]))

    def renew(self, lease: int) -> bool:
        """Start a lease's time anew. False if it has run out."""
        return int(self._call("lease/keepalive", {"ID": str(lease)}, "result")["result"].get("TTL", 0)) > 0

    def revoke(self, lease: int) -> None:
        """End a lease, and so delete its keys."""
        self._call("lease/revoke", {"ID": str(lease)})

    def read(self, folder: str) -> dict[str, Entry]:
        """The keys that begin with `folder` and a slash, at one moment and as a majority has them."""
        found = self._call("kv/range", {"key": _text(f"{folder}/"), "range_end": _text(f"{folder}0")})
        return {
            b64decode(entry["key"]).decode(errors="replace"): Entry(
                b64decode(entry.get("value", "")), int(entry["create_revision"]), int(entry.get("lease", 0))
            )
            for entry in found.get("kvs", ())
        }

    def write_if(self, key: str, created: int, values: Mapping[str, tuple[str, int]]) -> None:
        """Write each value with its lease, if `key` was created in that revision, or with 0 is absent."""
        condition = {
            "key": _text(key),
            "target": "CREATE",
            "result": "EQUAL",
            "create_revision": str(created),
        }
        writes = [
            {"request_put": {"key": _text(name), "value": _text(value), "lease": str(lease)}}
            for name, (value, lease) in values.items()
        ]
        self._call("kv/txn", {"compare": [condition], "success": writes})

    def _call(self, method: str, request: object, needed: str = "header") -> dict[str, Any]:
        """Logs in only once etcd asks for it, so that authentication can be turned on at any time."""
        member = self._members[0]
        try:
            try:
                return self._post(method, request, needed)
            except EtcdError as error:
                if not (self._login and any(part in str(error) for part in _NEEDS_LOGIN)):
                    raise
                self._log_in(self._login)
                return self._post(method, request, needed)
        except (EtcdError, InputError) as error:
            cause = str(error)
        except OSError as error:
            # An etcd that was rebuilt or restored does not refuse an older token: it never answers.
            cause, self._token = causes.of_connection(error, secure=member.secure), ""
        except HTTPException:
            cause = causes.NOT_ETCD
        if self._connection:
            self._connection.close()
        self._connection, self._members = None, [*self._members[1:], member]
        raise EtcdError(f"{member.url}: {cause}")

    def _log_in(self, login: Login) -> None:
        self._token, secret = "", login.secret()
        if login.user:
            secret = self._post("auth/authenticate", {"name": login.user, "password": secret}, "token")[
                "token"
            ]
        self._token = secret

    def _post(self, method: str, request: object, needed: str) -> dict[str, Any]:
        status, answer = self._ask("POST", f"/v3/{method}", json.dumps(request).encode())
        if isinstance(answer, dict) and needed in answer:
            return answer
        if status == HTTPStatus.NOT_FOUND and not isinstance(answer, dict):
            raise EtcdError(causes.of_missing_gateway(self._ask("GET", "/version")[1]))
        if isinstance(answer, dict) and (said := causes.refusal_in(answer)):
            raise EtcdError(causes.of_refusal(said))
        if status == HTTPStatus.BAD_REQUEST and isinstance(answer, str):
            raise EtcdError(causes.of_refusal(answer.strip()))
        raise EtcdError(f"{causes.NOT_ETCD} (HTTP status {status})")

    def _ask(self, verb: str, path: str, body: bytes | None = None) -> tuple[int, object]:
        """The status, and the answer as JSON or else as text."""
        member = self._members[0]
        if self._connection is None:
            self._connection = (
                HTTPSConnection(member.host, member.port, timeout=TIMEOUT_S, context=self._tls)
                if member.secure
                else HTTPConnection(member.host, member.port, timeout=TIMEOUT_S)
            )
        self._connection.request(verb, path, body, {"Authorization": self._token} if self._token else {})
        response = self._connection.getresponse()
        text = response.read(_MOST_BYTES).decode(errors="replace")
        with suppress(ValueError):
            return response.status, json.loads(text)
        return response.status, text


def _text(plain: str) -> str:
    return b64encode(plain.encode()).decode()
