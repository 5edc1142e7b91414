"""All that one host must know of a plan, whether it made the plan itself or asked the controller."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from ipaddress import ip_network
from typing import Any

from ...allocation import InputError, Network, Plan, Service
from ...allocation.model.addresses import holes, prefixes_of
from .pacer import MOST_CLASSES, PacedClass, Pacer
from .rules import Ports


@dataclass(frozen=True, slots=True)
class Sender:
    """A host's link, a class for each of its paths with a meter, and the ports that `paths.traffic` names."""

    capacity_bps: float
    frame_bytes: int
    dscps: tuple[int, ...]
    classes: tuple[PacedClass, ...]
    named: tuple[Ports, ...]

    @staticmethod
    def of(plan: Plan, host: str) -> Sender:
        """The part of the plan that starts at this host. Routes to other domains are not in it."""
        from ...allocation.table.lanes import lanes_in
        from ...allocation.table.path_table import crosses_border  # It loads numpy.

        network, table = plan.network, plan.table
        index, nested, classes = table.wiring.host_index, holes(network.hosts), []
        rows = ((table.src == index[host]) & (table.meter_kbps > 0)).nonzero()[0]
        if network.borders:
            rows = rows[~crosses_border(table.take(rows))]
        if len(rows) > MOST_CLASSES:
            raise InputError(f"{host} has {len(rows):,} paths, and Linux can pace {MOST_CLASSES:,}")
        # Numbered by destination where that fits, so that a path that goes does not renumber the others.
        ranks = max([network.paths.k, *(lane.rank + 1 for lane in network.lanes)])
        by_destination, own = len(network.hosts) * ranks <= MOST_CLASSES, table.take(rows)
        lanes = lanes_in(own, rows.argsort())
        for row, path in enumerate(own.planned()):
            paced = PacedClass(
                index[path.dst] * ranks + path.rank if by_destination else row,
                f"path {path.rank + 1} to {path.dst}" if path.rank else f"the path to {path.dst}",
                prefixes_of(network.host_by_name[path.dst]),
                path.dscp,
                1000 * path.meter_kbps,
                125 * path.burst_kbit,
                tuple(nested.get(path.dst, ())),
            )
            if lane := lanes.get(row):
                others = tuple(code for code in network.paths.dscps_of(lane.contract) if code != path.dscp)
                paced = replace(paced, other_dscps=others, ports=lane.contract.traffic, express=path.express)
            classes.append(paced)
        return Sender.with_classes(network, host, classes)

    @staticmethod
    def with_classes(network: Network, host: str, classes: Iterable[PacedClass]) -> Sender:
        """A host of this network, with classes that were made elsewhere."""
        return Sender(
            float(network.host_by_name[host].up_bps),
            network.max_frame_bytes,
            network.paths.dscps_in_use,
            tuple(classes),
            tuple(Ports(each.protocol, each.port, each.port) for each in network.paths.traffic),
        )

    def pacer(self, device: str, demote_excess: bool = False) -> Pacer:
        """The pacer for the host's device."""
        return Pacer(device, self.capacity_bps, self.frame_bytes, self.dscps, self.classes, demote_excess)

    def no_faster_than(self, earlier: Sender) -> Sender:
        """This sender, except that no path that `earlier` has too gets more rate or burst than it had."""
        old = {paced.name: paced for paced in earlier.classes}
        classes = (
            replace(
                paced,
                rate_bps=min(paced.rate_bps, old.get(paced.name, paced).rate_bps),
                burst_bytes=min(paced.burst_bytes, old.get(paced.name, paced).burst_bytes),
            )
            for paced in self.classes
        )
        return replace(self, classes=tuple(classes))

    def to_json(self) -> dict[str, Any]:
        """As the controller's `/pacing` has it."""
        classes = [
            {
                key: getattr(paced, key)
                for key in ("number", "name", "dscp", "rate_bps", "burst_bytes", "queue_bytes")
            }
            | {key: list(map(str, getattr(paced, key))) for key in ("prefixes", "holes")}
            | (
                {"other_dscps": paced.other_dscps, "express": paced.express}
                if paced.other_dscps or paced.express
                else {}
            )
            | ({"ports": [(each.protocol, each.port) for each in paced.ports]} if paced.ports else {})
            for paced in self.classes
        ]
        return asdict(replace(self, classes=())) | {"classes": classes}

    @staticmethod
    def from_json(found: Any) -> Sender:
        """The reverse of `to_json`. Raises `ValueError` unless all is a number, prefix or port in its range.

        It came over a network, and goes into rules that root loads.
        """
        try:
            sender = Sender(
                float(found["capacity_bps"]),
                whole(found["frame_bytes"], 60, 2**17),
                tuple(whole(dscp, 1, 64) for dscp in found["dscps"]),
                tuple(map(_paced_class, found["classes"])),
                tuple(Ports.parse("{}:{}-{}".format(*ports)) for ports in found["named"]),
            )
        except (LookupError, TypeError, OverflowError) as error:
            raise ValueError(repr(error)) from None
        if not (sender.dscps and 0 < sender.capacity_bps < 2**64):
            raise ValueError("no DSCP or no capacity")
        return sender


def _paced_class(found: Any) -> PacedClass:
    return PacedClass(
        whole(found["number"], 0, MOST_CLASSES),
        "".join(filter(str.isprintable, found["name"])),
        tuple(map(ip_network, found["prefixes"])),
        whole(found["dscp"], 1, 64),
        whole(found["rate_bps"], 1, 2**64),
        whole(found["burst_bytes"], 1, 2**64),
        tuple(map(ip_network, found["holes"])),
        whole(found["queue_bytes"], 0, 2**64),
        tuple(whole(dscp, 1, 64) for dscp in found.get("other_dscps", ())),
        tuple(Service(*Ports.parse("{}:{}".format(*port))[:2]) for port in found.get("ports", ())),
        found.get("express") is True,
    )


def whole(value: object, least: int, beyond: int) -> int:
    """A whole number from JSON. Raises `ValueError` unless it is in this range."""
    if type(value) is not int or not least <= value < beyond:
        raise ValueError(f"{value!r} is out of range")
    return value
