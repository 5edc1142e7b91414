"""What the bits of an OpenFlow port say about its link."""

from collections.abc import Mapping
from typing import Any

_PORT_DOWN, _NO_RECV, _NO_FWD = 1, 4, 32  # Of `config`.
_LINK_DOWN, _BLOCKED, _LIVE = 1, 2, 4  # Of `state`.


class PortReader:
    """Reads the ports of one connection.

    A port that has a carrier and is not `LIVE` has failed a check such as BFD. But a switch need not set that
    bit at all, so its absence counts only once the switch has set it on some port.
    """

    def __init__(self) -> None:
        self._sets_live = False

    def faults(self, ports: Mapping[int, Any]) -> dict[int, str | None]:
        """For each port, a word for why it cannot carry traffic, or None if it can."""
        self._sets_live |= any(port.state & _LIVE for port in ports.values())
        return {number: self._fault(port.config, port.state) for number, port in ports.items()}

    def _fault(self, config: int, state: int) -> str | None:
        causes = (
            ("down", config & _PORT_DOWN or state & _LINK_DOWN),
            ("blocked", state & _BLOCKED),
            ("not forwarding", config & _NO_FWD),
            ("not receiving", config & _NO_RECV),
            ("silent", self._sets_live and not state & _LIVE),
        )
        return next((word for word, found in causes if found), None)
