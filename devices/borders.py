"""Pacing a switch's borders to the offers of the domains behind them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..allocation import InputError, MachineError
from ..allocation.errors import quoted
from .bridge import Bridge, BridgePort
from .host import pacer_classes, setup
from .host.following import Follower
from .host.sender import Sender

# Reading a device takes some 50 ms, and a switch can have many borders.
_CHECK_S = 30


def border_followers(
    bridge: Bridge, ask: Callable[[str, str], dict[str, Any]], say: Callable[[str], None]
) -> list[Follower]:
    """One for each border. `ask` gets the neighbour's name and the known version of its page."""
    borders = [port for port in bridge.ports if port.link.border]
    if not borders:
        raise InputError(f"--follow paces borders, and no neighbour is on the switch {quoted(bridge.name)}")
    for port in borders:
        setup.has_pacer(port.device)  # Refuses a machine that cannot have one.
    return [Follower(partial(_ask, ask, port), partial(_pace, port), say, None, _CHECK_S) for port in borders]


def _ask(ask: Callable[[str, str], dict[str, Any]], port: BridgePort, known: str) -> dict[str, Any]:
    page = ask(port.interface, known)
    if str(page.get("error")).startswith("unknown host"):
        raise MachineError(
            f"the controller has no neighbour {quoted(port.interface)}, so {port.device} is not paced to its "
            "offers: start this again with the controller's file"
        )
    return page


def _pace(port: BridgePort, sender: Sender) -> list[str]:
    if pacer_classes.read_queues(port.device).link_bps is None:
        raise MachineError(f"{port.device} lacks its queues: run `gmanet bridge --apply`")
    return setup.apply_pacer(replace(sender.pacer(port.device), border=True))
