"""What has been measured on links, hosts' ports and contracts, as JSON. What has not is null."""

from datetime import UTC, datetime
from typing import Any

from ...allocation import Link
from ..links import End, link_ends
from .diagnosis import contracts
from .snapshot import Snapshot

Json = dict[str, Any]

FATES = ("admitted", "dropped", "unmarked", "delivered")


def timestamp(seconds: float) -> str:
    """A time since the epoch, as all pages write it."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def of_link(seen: Snapshot, link: Link) -> list[Json]:
    """Its two directions. `all` has the ports' own counters, which need not have begun together."""
    a, b = link_ends(seen.network, link)
    found = []
    for near, far, names, capacity_bps in (
        (a, b, (link.a, link.b), link.ab_bps),
        (b, a, (link.b, link.a), link.ba_bps),
    ):
        here, there = seen.measured.ports.get(near), seen.measured.ports.get(far)
        guaranteed = seen.measured.guaranteed.get(near) if here and there else None
        found.append(
            {
                "from": names[0],
                "to": names[1],
                "capacity_bps": float(capacity_bps),
                "load_bps": here and here.sent_bps,
                "guaranteed_bps": here and here.guaranteed_bps,
                "guaranteed": guaranteed and {"sent": guaranteed[0], "received": guaranteed[1]},
                "all": here
                and there
                and {"sent": here.counts.sent_frames, "received": there.counts.received_frames},
            }
        )
    return found


def of_host(seen: Snapshot, end: End) -> Json:
    """The rates of all that a host sends, of its best effort, and of all that it is sent."""
    load = seen.measured.ports.get(end)
    return {
        "sent_bps": load and load.received_bps,
        "unmarked_bps": load and load.unmarked_bps,
        "received_bps": load and load.sent_bps,
    }


def of_contracts(seen: Snapshot) -> list[Json]:
    """Each contract, with its frames and bytes of each of the `FATES`."""
    found = []
    for contract in contracts(seen):
        counted = seen.measured.contracts.get(contract["name"])
        amounts = counted and {fate: getattr(counted, fate)._asdict() for fate in FATES}
        found.append(
            {**contract, "counters": counted and amounts and {"since": timestamp(counted.since), **amounts}}
        )
    return found
