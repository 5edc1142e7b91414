"""HOST:PORT."""

from typing import NamedTuple

from ..allocation import InputError

DEFAULT_LISTEN = "127.0.0.1:6653"
DEFAULT_HTTP = "127.0.0.1:9653"


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """`HOST:PORT` or `[IPv6]:PORT`. Without a host it is loopback, never every address."""
    host, _, port = text.strip().rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    host = host[1:-1] if bracketed else host
    proper_host = all(c.isascii() and (c.isalnum() or c in ".-_%" or (c == ":" and bracketed)) for c in host)
    if not (proper_host and port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise InputError(
            f"{text!r} is not an address: write HOST:PORT, such as {DEFAULT_LISTEN} or [::1]:6653"
        )
    return Address(host or "127.0.0.1", int(port))
