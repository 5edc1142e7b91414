"""The few calls that an election needs of etcd, over the JSON gateway that etcd 3.4 and later serve."""

import json
import ssl
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from ...allocation import InputError
from ..openflow.tls import load_certificate

# A member that has gone silent costs one of these, and the next must still renew the lease in time.
TIMEOUT_S = 1
_PORT = 2379
_MOST_BYTES = 2**20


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


def parse_members(text: str) -> tuple[Member, ...]:
    """The members in a list of URLs with commas between them."""
    members = []
    for url in map(str.strip, text.split(",")):
        if "@" in url:
            raise InputError("etcd's URL cannot hold a user or password: use --etcd-cert and --etcd-key")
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

    def __init__(self, members: Sequence[Member], tls: ssl.SSLContext | None = None) -> None:
        self._members, self._tls = list(members), tls
        self._connection: HTTPConnection | None = None

    def grant(self, seconds: int) -> int:
        """A new lease."""
        return int(self._call("lease/grant", {"TTL": seconds}, "ID")["ID"])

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
        member = self._members[0]
        if self._connection is None:
            self._connection = (
                HTTPSConnection(member.host, member.port, timeout=TIMEOUT_S, context=self._tls)
                if member.secure
                else HTTPConnection(member.host, member.port, timeout=TIMEOUT_S)
            )
        cause = "what answers is not etcd 3.4 or later"
        try:
            self._connection.request("POST", f"/v3/{method}", json.dumps(request).encode())
            answer = json.loads(self._connection.getresponse().read(_MOST_BYTES))
            if isinstance(answer, dict) and needed in answer:
                return answer
            if isinstance(answer, dict) and "error" in answer:
                cause = f"it says {answer['error']!r:.200}"
        except OSError as error:
            cause = error.strerror or str(error)
        except (HTTPException, ValueError):
            pass
        self._connection.close()
        self._connection, self._members = None, [*self._members[1:], member]
        raise EtcdError(f"{member.url}: {cause}")


def _text(plain: str) -> str:
    return b64encode(plain.encode()).decode()
