"""Asks a running controller what it sees."""

import json
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlencode

from ...allocation import InputError, MachineError
from ...devices.address import DEFAULT_HTTP, Address, parse_address

_TIMEOUT_S = 30
# A controller that hangs must not keep a follower from looking after its machine.
_PACING_TIMEOUT_S = 5
# After a reload, the first to ask waits until the buffers of the whole network are worked out.
_PART_TIMEOUT_S = 300


def fetch_status(address: str = DEFAULT_HTTP) -> dict[str, Any]:
    """The status of the controller whose HTTP server is at `address` (HOST:PORT, or its URL)."""
    status = fetch(address, "/status")
    if not {"in_sync", "config_hash", "switches"} <= status.keys():
        raise MachineError(f"what answers at {address} is not a gmanet controller")
    return status


def fetch_pacing(address: str, host: str, known: str) -> dict[str, Any]:
    """What a host or border must pace to, unless it has the version `known`."""
    return fetch(address, f"/pacing?{urlencode({'host': host, 'known': known})}", _PACING_TIMEOUT_S)


def fetch_part(address: str, kind: str, name: str) -> dict[str, Any]:
    """The part of the plan for the "switch" or "host" with this name."""
    part = fetch(address, f"/part?{urlencode({kind: name})}", _PART_TIMEOUT_S)
    if "error" in part:
        raise InputError(f"the controller at {address} says {str(part['error'])!r}")
    return part


def parse_url(address: str) -> Address:
    """The server in HOST:PORT, or in its URL."""
    return parse_address(address.removeprefix("http://").removesuffix("/"))


def fetch(address: str, page: str, timeout_s: float = _TIMEOUT_S) -> dict[str, Any]:
    """One of the controller's JSON pages. Raises `MachineError` if there is no such answer."""
    connection = HTTPConnection(*parse_url(address), timeout=timeout_s)
    try:
        connection.request("GET", page)
        answer = connection.getresponse()
        if answer.status == HTTPStatus.NOT_FOUND and answer.peek().startswith(b"the pages are /"):
            raise MachineError(f"the controller at {address} is too old for this: upgrade it first")
        found = json.load(answer)
    except (HTTPException, ValueError, ConnectionResetError):
        found = None
    except OSError as error:
        raise MachineError(
            f"no controller answers at {address} ({error.strerror or error}). "
            "Start one with `gmanet controller NETWORK`, or give the address of its --http"
        ) from None
    finally:
        connection.close()
    if not isinstance(found, dict):
        raise MachineError(
            f"what answers at {address} is not a gmanet controller's HTTP server: "
            "give the address of the controller's --http, not of its --listen"
        )
    return found
