"""The part of an explanation that lies beyond a domain's border."""

from dataclasses import dataclass
from ipaddress import ip_address, ip_network
from typing import Any

from ...allocation import InputError, MachineError, Network, PlannedPath
from ...allocation.errors import quoted
from ...allocation.units import format_rate
from ...domains import Passage
from .output import echo, print_table

Json = dict[str, Any]


@dataclass(frozen=True)
class Learned:
    """The routes of one entry as its controller has them, each with the `offer` that it is made from."""

    routes: list[Json]

    @staticmethod
    def fetch(http: str, entry: str) -> "Learned":
        """Ask a domain's controller."""
        from ...controller.web.client import fetch

        if "routes" not in (page := fetch(http, "/paths")):
            raise MachineError(f"the controller at {http} is not a domain's")
        offers = {(each["neighbour"], each["prefix"]): each for each in page["offers"]}
        own = (route for route in page["routes"] if route["entry"] == entry)
        return Learned(
            [route | {"offer": offers.get((route["exit"], route["prefixes"][0]))} for route in own]
        )

    def to_address(self, entry: str, address: str) -> "Learned":
        """The one route that an address takes, by longest match."""
        holding = [
            (prefix.prefixlen, n)
            for n, route in enumerate(self.routes)
            for prefix in map(ip_network, route["prefixes"])
            if ip_address(address) in prefix
        ]
        if not holding:
            raise InputError(f"no neighbour has given {quoted(entry)} a route to {address}")
        return Learned([self.routes[max(holding)[1]]])


def border_json(network: Network, path: PlannedPath, learned: Learned | None) -> Json:
    """The path as a passage through the domain, and the routes that go on from it if those are known."""
    passage = Passage.through([*map(network.exact_terms, path.hops)])
    return {
        "allocation_bps": path.allocation_bps,
        "share": float(passage.offer.share),
        "share_of_exit": float(passage.share_of_exit),
        "routes": learned and [route for route in learned.routes if route["exit"] == path.dst],
    }


def print_border(network: Network, path: PlannedPath, border: Json) -> None:
    """What the path means to the neighbour at its start, or what the one at its end makes of it."""
    rate = format_rate(path.allocation_bps)
    if not network.host_by_name[path.dst].border:
        echo(f"{path.src} is offered {rate} for this route, with a share of {border['share']:.3g}.\n")
        return
    echo(
        f"Beyond the border, {path.dst} offers each route an allocation and a share. The route gets\n"
        f"the lesser of {border['share_of_exit']:.3g} times that allocation, and that share of {rate}.\n"
    )
    if border["routes"] is None:
        echo("With --http, the offers that the controller has are listed here.\n")
    elif not border["routes"]:
        echo(f"{path.src} has no route by {path.dst} at the moment.\n")
    else:
        print_table(
            ("prefixes", "AS path", "offered", "share", "gets", "meter"),
            map(_row, border["routes"]),
            "llrrrr",
        )
        echo()


def _row(route: Json) -> tuple[str, ...]:
    offer, more = route["offer"] or {}, len(route["prefixes"]) - 1
    stated = offer.get("allocation_bps") is not None
    return (
        route["prefixes"][0] + f" and {more:,} more" * bool(more),
        " ".join(map(str, route["as_path"])),
        format_rate(offer["allocation_bps"]) if stated else "-",
        f"{offer['share']:.3g}" if stated else "-",
        format_rate(route["allocation_bps"]) if route["meter_kbps"] else "best effort",
        f"{route['meter_kbps']:,} kbps" if route["meter_kbps"] else "-",
    )
