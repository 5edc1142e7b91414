"""Why a call to etcd has failed, in words that lead to the cure."""

import ssl
from collections.abc import Mapping
from typing import Any

NOT_ETCD = "what answers is not etcd"
_LOG_IN = "give --etcd-user and --etcd-password-file, or --etcd-token-file"
_SECURE = "write its URL with https://"
# By a part of what etcd says.
_CURES = {
    "user name is empty": f"it has authentication on, so {_LOG_IN}",
    "CommonName of client": f"with authentication on, use a certificate without a common name, and {_LOG_IN}",
    "permission denied": "the controller must log in as a user with readwrite on the prefix /gmanet/NAME/",
    "database space exceeded": "compact and defragment it, and then run `etcdctl alarm disarm`",
    "HTTP request to an HTTPS server": _SECURE,
}
# By OpenSSL's code: what Python 3.13 and later ask of a certificate, and earlier ones do not.
_LACKS = {
    79: "the authority's certificate lacks basicConstraints=critical,CA:TRUE",
    85: "etcd's certificate lacks authorityKeyIdentifier=keyid",
    86: "the authority's certificate lacks subjectKeyIdentifier=hash",
    89: "the authority's certificate lacks basicConstraints=critical,CA:TRUE",
    92: "the authority's certificate lacks keyUsage=critical,keyCertSign",
}


def refusal_in(answer: Mapping[str, Any]) -> str | None:
    """What etcd refuses with. Versions differ in the key, and a stream has it one level down."""
    said = answer.get("message") or answer.get("error")
    return refusal_in(said) if isinstance(said, dict) else str(said) if said else None


def of_refusal(said: str) -> str:
    """etcd's own words, and the cure if one is known."""
    return f"it says {said!r:.200}" + "".join(f": {cure}" for part, cure in _CURES.items() if part in said)


def of_missing_gateway(version: object) -> str:
    """For a server that does not know the call, and has answered this at /version."""
    if not (isinstance(version, dict) and (number := str(version.get("etcdserver", ""))[:20])):
        return NOT_ETCD
    if number.startswith(("2.", "3.0.", "3.1.", "3.2.", "3.3.")):
        return f"it is etcd {number}, and 3.4 or later is needed"
    return f"etcd {number} has its JSON gateway off: set enable-grpc-gateway to true"


def of_connection(error: OSError, *, secure: bool) -> str:
    """For a call that has got no answer."""
    if isinstance(error, ssl.SSLCertVerificationError):
        lacks = _LACKS.get(error.verify_code)
        cure = f": {lacks}, which Python 3.13 and later require. Make it again with that" * bool(lacks)
        return f"certificate verify failed ({error.verify_message}){cure}"
    if isinstance(error, ssl.SSLEOFError) or getattr(error, "reason", "") == "WRONG_VERSION_NUMBER":
        return "it has broken off TLS: if it serves none, write its URL with http://"
    if isinstance(error, ssl.SSLError) and "CERTIFICATE" in (error.reason or ""):
        return f"it wants a client certificate that it trusts ({error.reason}): see --etcd-cert"
    if isinstance(error, ConnectionResetError) and not secure:
        return f"it has closed the connection: if it serves TLS, {_SECURE}"
    return error.strerror or str(error)
