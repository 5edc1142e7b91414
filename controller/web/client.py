"""Asks a running controller what it sees."""

import json
from http.client import HTTPConnection, HTTPException
from typing import Any

from ...allocation import MachineError
from ...devices.address import DEFAULT_HTTP, parse_address

_TIMEOUT_S = 30


def fetch_status(address: str = DEFAULT_HTTP) -> dict[str, Any]:
    """The status of the controller whose HTTP server is at `address` (HOST:PORT, or its URL)."""
    status = fetch(address, "/status")
    if not {"in_sync", "config_hash", "switches"} <= status.keys():
        raise MachineError(f"what answers at {address} is not a gmanet controller")
    return status


def fetch(address: str, page: str) -> dict[str, Any]:
    """One of the controller's JSON pages. Raises `MachineError` if there is no such answer."""
    server = parse_address(address.removeprefix("http://").removesuffix("/"))
    connection = HTTPConnection(*server, timeout=_TIMEOUT_S)
    try:
        connection.request("GET", page)
        found = json.load(connection.getresponse())
    except (HTTPException, ValueError, ConnectionResetError):
        found = None
    except OSError as error:
        raise MachineError(
            f"no controller answers at {address} ({error.strerror or error}). "
            "Start one with `gmanet controller NETWORK`, or give its address with --http"
        ) from None
    finally:
        connection.close()
    if not isinstance(found, dict):
        raise MachineError(
            f"what answers at {address} is not a gmanet controller's HTTP server: "
            "give the address of the controller's --http, not of its --listen"
        )
    return found
