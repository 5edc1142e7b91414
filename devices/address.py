"""HOST:PORT."""

import re
from typing import NamedTuple

from ..allocation import InputError

DEFAULT_LISTEN = "127.0.0.1:6653"
DEFAULT_HTTP = "127.0.0.1:9653"

_ADDRESS = re.compile(
    r"(((?P<name>[\w-]{1,63}(\.[\w-]{1,63})*)|\[(?P<ipv6>[\da-fA-F:.]+(%[\w.-]+)?)\])?:)?(?P<port>\d{1,5})",
    re.ASCII,
)


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """`HOST:PORT` or `[IPv6]:PORT`. Without a host it is loopback, never every address."""
    found = _ADDRESS.fullmatch(text.strip())
    if not found or int(found["port"]) >= 2**16:
        raise InputError(f"{text!r} is not an address: write HOST:PORT, as in 127.0.0.1:PORT or [::1]:PORT")
    return Address(found["name"] or found["ipv6"] or "127.0.0.1", int(found["port"]))
