"""A limit on the ARP and neighbour discovery that each host can send into the kernel datapath.

The kernel cannot rewrite those frames, so it passes each up to ovs-vswitchd, in the queue that BFD takes.
An OpenFlow meter is no help: ovs-vswitchd applies all of such a flow's actions, once the frame has come up.
So nftables drops the excess as it enters the port. tc could too, but Open vSwitch deletes a port's ingress
qdisc. The userspace datapath reads its frames before either sees them.

A bridge works without the limit, so a machine that cannot have it gets a warning and no error.
"""

import shutil
from collections.abc import Callable, Iterator

from ..allocation import MachineError
from .bridge import Bridge
from .nftables import Table, deletion, identity, read_tables, replacement
from .programs import run, search_path

# For each port, in a second and at once. A host finds the most neighbours that it can have, 999, within
# Linux's three tries.
REQUESTS = 500
_KINDS = "meta protocol arp", "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert }"
_UNLIMITED = "the hosts' ARP and neighbour discovery have no limit, so a storm of them can crowd out BFD"


def limit_script(bridge: Bridge) -> list[str]:
    """The lines of a shell script that set the limit."""
    if not (table := _table(bridge)).parts:
        return []
    return [
        "",
        "# Limit each host's ARP and neighbour discovery.",
        f"nft -f - <<'END' || echo \"warning: {_UNLIMITED}\" >&2",
        f"{replacement(_subject(bridge), table)}END",
    ]


def set_limit(bridge: Bridge, warn: Callable[[str], None], dry_run: bool = False) -> Iterator[str]:
    """Bring the limit up to date, and yield a line if that is a change."""
    table = _table(bridge)
    try:
        if rules := _update(_subject(bridge), table):
            run("nft", *(["--check"] if dry_run else []), "-f", "-", text=rules)
            yield f"{bridge.name}: {'would update' if dry_run else 'updated'} the limit on hosts' requests"
    except MachineError as error:
        if table.parts:
            warn(f"{_UNLIMITED}: {error}")


def check_limit(bridge: Bridge, warn: Callable[[str], None]) -> None:
    """Warn unless the limit is in place. Reloading a firewall can take it away."""
    if _table(bridge).parts and any(set_limit(bridge, warn, dry_run=True)):
        warn(f"{_UNLIMITED}: run this with --apply")


def _update(subject: str, table: Table) -> str:
    """The input for nft that is still needed."""
    if not shutil.which("nft", path=search_path()):
        raise MachineError("it needs nft. Run: sudo apt-get install nftables")
    found = read_tables(subject).get(table.family)
    if not table.parts:
        return deletion(table.family, subject) if found else ""
    return "" if found == identity(table) else replacement(subject, table)


def _subject(bridge: Bridge) -> str:
    """No device's name has a slash, so no pacer's table has this name."""
    return f"{bridge.name}/hosts"


def _table(bridge: Bridge) -> Table:
    parts = {}
    for port in bridge.ports:
        if bridge.datapath == "kernel" and not port.link.joins_switches:
            limit = f"limit{port.number}"
            parts[f"chain {limit}"] = [
                f"limit rate over {REQUESTS}/second burst {REQUESTS} packets counter drop"
            ]
            parts[f"chain port{port.number}"] = [
                f'type filter hook ingress device "{port.device}" priority 0;',
                *(f"{kind} goto {limit}" for kind in _KINDS),
            ]
    return Table("netdev", parts)
