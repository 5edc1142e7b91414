"""Lanes as assets/panels.js takes them."""

from ..allocation import Contract, Network, PlannedPath
from .map_data import Data


def lane_words(contract: Contract) -> str:
    """Such as "express lane for UDP 5060". Empty for a contract that is no lane."""
    if not contract.dedicated:
        return ""
    carried = [f"{service.protocol.upper()} {service.port}" for service in contract.traffic]
    carried += [f"DSCP {contract.dscp}"] * bool(contract.dscp)
    return "express " * bool(contract.delay_s) + "lane" + f" for {', '.join(carried)}" * bool(carried)


class LaneData:
    """The lanes of one network."""

    def __init__(self, network: Network) -> None:
        self._lanes = {(lane.contract.src, lane.contract.dst, lane.rank): lane for lane in network.lanes}
        self._switches = {switch.name: n for n, switch in enumerate(network.switches)}

    def of(self, path: PlannedPath) -> Data | None:
        """None unless it is a lane on one of its own routes. `other` is the one that is not in use."""
        lane = self._lanes.get((path.src, path.dst, path.rank))
        if not (lane and path.dedicated):
            return None
        other = next((route for route in lane.routes if route != path.hops), ())
        return {
            "words": lane_words(lane.contract),
            "onBackup": path.hops != lane.routes[0],
            "other": [self._switches[hop.switch] for hop in other],
        }
